"""``sktime-ctrnn summarise``."""

from argparse import Namespace
from pathlib import Path

from .._csv import csv_text, file_bytes
from .._files import Output, write_files
from ..monitoring import Monitor, summarise, zone_of
from ._data import data_for
from ._models import model_in, open_model, refuse_windowing, whole_recordings_only
from ._outputs import check_outputs, print_csv


def run(arguments: Namespace) -> None:
    """Write what a monitor finds, added up for each person and each day or hour."""
    check_outputs(arguments, arguments.out, arguments.report)
    monitor = open_model(arguments.model, arguments)
    if not isinstance(monitor, Monitor):
        raise ValueError(f"{arguments.model} is no monitor. Fit one with --monitor or --events.")
    refuse_windowing(arguments)
    data = whole_recordings_only(data_for(model_in(monitor), arguments, label=False), arguments)
    zone = zone_of(data, arguments.timezone)
    found = monitor.predict(data)
    table = summarise(found, data, arguments.per, timezone=zone)
    text = csv_text(table.round({name: 4 for name in table if "minutes" in name}))
    files = [Output(arguments.out, "summary", file_bytes(text))] if arguments.out else []
    if arguments.report:
        from ..evaluation import days_report_bytes, plot_days

        picture = plot_days(found, data, timezone=zone)
        title = f"Summary of {Path(arguments.data[0]).name}"
        files.append(Output(arguments.report, "report", days_report_bytes(table, picture, title)))
    write_files(files, overwrite=arguments.overwrite)
    if not arguments.out:
        print_csv(text)
