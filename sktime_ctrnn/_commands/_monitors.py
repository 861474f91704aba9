"""What the commands share for models that are monitors."""

from argparse import Namespace
from typing import Any

import pandas as pd

from .._model import FittedModel
from ..data import Recordings, Windows
from ..estimators import fitted_model
from ..monitoring import Monitor, score_events, seconds_by_label, watch_of

_EVENT_LINE = (
    "{event}: found {found} of {events} ({recall:.1%}), with {false_alarms} false alarm(s) in "
    "{hours:.2f} hours: {false_alarms_per_hour:.1f} an hour. Median delay {delay:.1f} s."
)


def model_in(loaded: Any) -> FittedModel:
    """Return what a loaded classifier, or the one in a loaded monitor, has learned."""
    return fitted_model(loaded.estimator_ if isinstance(loaded, Monitor) else loaded)


def whole_recordings_only(data: Recordings | Windows, arguments: Namespace) -> Recordings:
    """Refuse ready-cut windows."""
    if isinstance(data, Windows):
        raise ValueError(f"A monitor needs whole recordings, and {arguments.data[0]} has windows.")
    return data


def refuse_windowing(arguments: Namespace) -> None:
    """Refuse flags that would change the windows of a fitted monitor."""
    for name in ("length", "step", "resample"):
        if getattr(arguments, name, None) is not None:
            raise ValueError(f"A fitted monitor keeps its windows, so --{name} does not apply.")


def monitor_options(arguments: Namespace) -> dict[str, Any]:
    """Return the parameters of ``Monitor`` that flags have set, but for the events."""
    given = {
        "length": arguments.length,
        "step": arguments.step,
        "sample_rate": arguments.resample,
        "false_alarms_per_hour": arguments.false_alarms_per_hour,
    }
    return {name: value for name, value in given.items() if value is not None}


def monitor_scores(monitor: Monitor, recordings: Recordings, by_subject: bool) -> str:
    """Describe how a monitor does on labelled recordings."""
    found, events = monitor.predict(recordings), watch_of(monitor).events
    parts = []
    for event in events:
        scores = score_events(found, recordings, event)
        parts.append(_EVENT_LINE.format(event=event, **scores))
        if by_subject:
            columns = ["events", "found", "false_alarms", "hours", "false_alarms_per_hour", "delay"]
            parts.append(table_text(scores["by_subject"][columns]))
    seconds = seconds_by_label(found, recordings)
    lasting = seconds[~seconds["true"].isin(events)]
    if lasting["true"].nunique() > 1 or (len(lasting) and not events):
        lasting = lasting.assign(right=lasting["seconds"] * (lasting["true"] == lasting["found"]))
        share = lasting["right"].sum() / lasting["seconds"].sum()
        parts.append(
            f"Lasting activities: {share:.1%} of their time is right, in {len(found):,} segments."
        )
        for key in ("true", "subject") if by_subject else ():
            sums = lasting.groupby(key)[["seconds", "right"]].sum()
            table = sums.assign(right=sums["right"] / sums["seconds"])
            parts.append(table_text(table.rename_axis("class" if key == "true" else key)))
    return ("\n\n" if by_subject else "\n").join(parts)


def table_text(table: pd.DataFrame) -> str:
    """Show a table, with its index as the first column."""
    return table.reset_index().to_string(index=False, float_format="{:.3f}".format, na_rep="-")
