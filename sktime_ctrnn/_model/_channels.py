"""Matching the channels of new windows to those of a model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._panel import Panel
from ..data import names_a_clock


def matched_channels(
    panel: Panel, names: Sequence[str] | None, channels: int
) -> tuple[Panel, str | None]:
    """Put the channels in the model's order. Also return anything that the user should know."""
    if names is None:
        notice = None
        if panel.names is not None and channels > 1:
            notice = (
                f"The model knows no channel names, so it takes {list(panel.names)} by position. "
                "Fit it on Windows or DataFrames to have them matched by name."
            )
        return panel.matched(None, channels), notice
    if panel.names == names or (panel.names is None and panel.values.shape[1] == channels):
        return panel, None

    # The reader leaves out clocks, on which a stored model may have been trained.
    present = None if panel.names is None else {name.lower() for name in panel.names}
    absent = [
        n for n in names if names_a_clock(n) and (present is None or n.lower() not in present)
    ]
    kept = [name for name in names if name not in absent]
    if not absent or not kept or (present is None and panel.values.shape[1] != len(kept)):
        return panel.matched(names, channels), None
    panel = panel.matched(kept, len(kept))
    values = np.full((len(panel), channels, panel.values.shape[2]), np.nan)
    values[:, [names.index(name) for name in kept]] = np.asarray(panel.values)
    notice = f"{trained_on_clocks(absent)} X lacks it, so its training mean is used."
    return replace(panel, values=values, names=tuple(names)), notice


def trained_on_clocks(names: Sequence[str]) -> str:
    """Say that some of a model's channels are no measurements."""
    return (
        f"The model was trained on {', '.join(map(repr, names))}, which looks like a clock, a "
        "counter or a status and can give the label away. Fit it again without that."
    )
