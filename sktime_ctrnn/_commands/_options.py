"""The groups of flags that several commands share."""

import argparse
from collections.abc import Callable

from .._layout import OPTIONS
from . import _values as values

DATA_HELP = (
    "logs (text, Parquet, JSON, Excel, .cwa, .bin, .gt3x, EDF or WFDB), folders or zips of them, "
    "or one .npz or sktime .ts file of windows"
)
_PUBLIC_SETS = "wisdm, wisdm-2019, uci-har, hapt, utd-mhad, myo or weda-fall"

READER_OPTIONS = "layout", *OPTIONS
# How a reading option is parsed, by the form that it declares. Any other is text.
_PARSERS: dict[str, Callable[[str], object]] = {
    "A,B,C": values.strings,
    "CHAR": values.delimiter,
    "COLUMN": values.column,
    "FILE": lambda text: [text],
    "LINE": int,
    "TRUE|FALSE": values.literal,
    **dict.fromkeys(("HZ", "SECONDS", "NUMBER"), float),
    **dict.fromkeys(("COLUMN=VALUE", "OLD=NEW", "CHANNEL=FACTOR", "CHANNEL=UNIT"), values.pairs),
}


def add_data_options(parser: argparse.ArgumentParser, training: bool) -> None:
    """Add the flags for reading data and cutting it into windows."""
    windows = parser.add_argument_group("windows")
    length, step = (
        ("2.5s, or 50 samples if the rate is unknown", "half the length")
        if training
        else ("the model's",) * 2
    )
    windows.add_argument(
        "--length", type=values.literal, help=f"samples, or a time such as 4s (default: {length})"
    )
    windows.add_argument("--step", type=values.literal, help=f"likewise (default: {step})")
    windows.add_argument(
        "--max-bytes",
        type=values.count,
        metavar="BYTES",
        help="the most memory for them (default: 8 GiB)",
    )
    if training:
        windows.add_argument(
            "--min-purity",
            type=float,
            metavar="SHARE",
            help="how much of a window one label must fill (default: 0.7)",
        )
        windows.add_argument(
            "--aggregate",
            choices=("mean", "last", "sum"),
            help="what a window's --target is, of the values within it (default: mean)",
        )
        windows.add_argument(
            "--resample", type=float, metavar="HZ", help="first resample to this steady rate"
        )
    add_reader_options(parser)


def add_reader_options(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each of ``READER_OPTIONS``."""
    reading = parser.add_argument_group("reading tables (each is worked out unless given)")
    reading.add_argument(
        "--layout", metavar="TOML", help="a file of these options (default: a model's own)"
    )
    for name, option in OPTIONS.items():
        if name == "scale" and parser.prog.endswith("export"):
            continue  # which has a --scale of its own, for the sensor's counts
        form, text = option["form"], option["help"].replace("False", "none").replace("None", "none")
        reading.add_argument(
            f"--{name.replace('_', '-')}",
            type=_PARSERS.get(form, str),
            action="extend" if "=" in form else "store",
            metavar=form,
            help=text[0].lower() + text[1:-1],
        )


def add_settings(parser: argparse.ArgumentParser, text: str) -> None:
    """Add ``--set``, with ``text`` as its help, and ``--sensors``."""
    parser.add_argument(
        "--set",
        type=values.setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        dest="settings",
        help=text,
    )
    parser.add_argument(
        "--sensors",
        type=values.integers,
        action="append",
        metavar="0,1,2",
        help="one device's 3-axis channels, by position, for rotation and features; repeat "
        "for more",
    )


def add_events(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Add the flags of monitors, and return their group."""
    group = parser.add_argument_group("monitors, which report segments of whole recordings")
    group.add_argument(
        "--events", type=values.strings, metavar="A,B", help="short events, such as fall"
    )
    group.add_argument(
        "--false-alarms-per-hour",
        type=float,
        metavar="RATE",
        help="set the events' threshold for this rate, on held-out training subjects",
    )
    group.add_argument(
        "--specificity",
        type=float,
        metavar="SHARE",
        help="likewise, for this share of the time between events to be free of alarms",
    )
    return group


def add_public_data(parser: argparse.ArgumentParser) -> None:
    """Add a DATA argument that may also name a public set."""
    parser.add_argument("data", nargs="+", metavar="DATA", help=f"{_PUBLIC_SETS}; or {DATA_HELP}")
    parser.add_argument(
        "--data-dir",
        metavar="FOLDER",
        help="where the public sets are (default: $SKTIME_CTRNN_DATA, else a download)",
    )
