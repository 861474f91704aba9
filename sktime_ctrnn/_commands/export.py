"""``sktime-ctrnn export``."""

from argparse import Namespace
from pathlib import Path

from .._checks import check_int
from .._files import write_files
from ..data._csv import csv_text, file_bytes
from ..estimators import load_model
from ..hardware import build_table, export_c, export_spice
from ._shared import check_outputs
from .predict import windows_for


def run(arguments: Namespace) -> None:
    """Write a model as C, as a netlist, or as a table of parts."""
    if arguments.data is not None and arguments.format != "spice":
        raise ValueError("--window is for --format spice, where it adds a test bench.")
    if arguments.format != "c":
        check_outputs([arguments.out], [arguments.model, arguments.data])
    clf = load_model(arguments.model)
    written = [Path(arguments.out)]
    if arguments.format == "c":
        written = export_c(clf, arguments.out, arguments.name)
    elif arguments.format == "spice":
        window = None
        if arguments.data is not None:
            windows, _ = windows_for(clf, arguments)
            check_int("--index", arguments.index, 0, len(windows) - 1)
            window = windows.X[arguments.index]
        export_spice(
            clf, arguments.out, window, name=arguments.name, sample_period=arguments.sample_period
        )
    else:
        table = build_table(clf, sample_period=arguments.sample_period)
        write_files({written[0]: file_bytes(csv_text(table.reset_index()))})
        counts = "{cells} cells, {couplings} couplings into them, {head_weights} head weights."
        print(counts.format(**table.attrs))
    print(f"Wrote {', '.join(map(str, written))}.")
