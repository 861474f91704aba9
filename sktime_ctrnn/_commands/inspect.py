"""``sktime-ctrnn inspect``."""

import textwrap
from argparse import Namespace

from .._files import Output, write_files
from ..data import Recordings, summary
from ._data import read_data
from ._outputs import check_outputs, check_picture, picture_output


def run(arguments: Namespace) -> None:
    """Print what the data holds and what reading it took, and on request draw it."""
    check_outputs(arguments, arguments.plot, arguments.save_layout)
    check_picture("--plot", arguments.plot)
    data = read_data(arguments, quiet=True)
    print(summary(data))
    if data.layout is not None:
        print(f"Layout:\n{textwrap.indent(str(data.layout), '  ')}", end="")
    elif arguments.save_layout:
        raise ValueError(f"{arguments.data[0]} is no log, so it has no layout to save.")
    for line in str(data.report).splitlines():
        kind = "warning" if line in data.report.cautions else "note"
        print(f"{kind}: {line}")
    outputs = []
    if arguments.save_layout:
        text = (
            f"# A layout for sktime-ctrnn. Delete an option to have it worked out.\n\n{data.layout}"
        )
        outputs.append(Output(arguments.save_layout, "layout", text.encode()))
    if arguments.plot:
        if not isinstance(data, Recordings):
            raise ValueError("--plot draws recordings, and this file holds ready-cut windows.")
        from .._plotting import plot_recordings

        outputs.append(picture_output(plot_recordings(data), arguments.plot))
    write_files(outputs, overwrite=arguments.overwrite)
    for output in outputs:
        print(f"Wrote {output.path}.")
