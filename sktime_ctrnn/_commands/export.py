"""``sktime-ctrnn export``."""

import inspect
from argparse import Namespace

from .._checks import check_int
from ..estimators import fitted_model, load_model
from ..hardware import EXPORTS, build_table
from ._data import data_for, windows_for
from ._outputs import check_outputs


def run(arguments: Namespace) -> None:
    """Write a model in one of the exports' forms."""
    export = EXPORTS[arguments.format]
    takes = inspect.signature(export.write).parameters
    if arguments.data is not None and "window" not in takes:
        raise ValueError("--window is for --format spice, where it adds a test bench.")
    if not export.writes_folder:
        check_outputs([arguments.out], [arguments.model, *(arguments.data or ())])
    clf = load_model(arguments.model)
    options = {name: value for name, value in vars(arguments).items() if name in takes}
    if arguments.data is not None:
        windows = windows_for(clf, data_for(fitted_model(clf), arguments, label=False), arguments)
        check_int("--index", arguments.index, 0, len(windows) - 1)
        options["window"] = windows.X[arguments.index]
    written = export.write(clf, arguments.out, **options)
    if arguments.format == "table":
        counts = "{cells} cells, {couplings} couplings into them, {head_weights} head weights."
        print(counts.format(**build_table(clf, sample_period=1).attrs))
    print(f"Wrote {', '.join(map(str, written if isinstance(written, list) else [written]))}.")
