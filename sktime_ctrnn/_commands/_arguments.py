"""The command line's arguments. Nothing heavy is imported here, so that --help is quick."""

import argparse
import ast
import re
import sys
import textwrap
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NoReturn

from .. import __version__

_DATA = (
    "logs (CSV, TSV, Parquet, JSON or text, also as .gz), folders or zips of them, or one .npz or "
    "sktime .ts file of windows"
)
_PUBLIC = "wisdm, wisdm-2019, uci-har, hapt, utd-mhad, myo or weda-fall"


class _Formatter(argparse.HelpFormatter):
    """Keeps names such as cnn-attention on one line."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=_Formatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sktime-ctrnn: error: {message} (see {self.prog} --help)\n")


def _value(text: str) -> Any:
    """Read a Python literal. Anything else is text."""
    if text.lower() in ("true", "false", "none"):
        text = text.capitalize()
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _numbers(text: str) -> float | tuple[float, ...]:
    """Read one number or several, which may be fractions such as 1/2048."""
    try:
        values = tuple(float(Fraction(item)) for item in _list(text.strip("()[],")))
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"expected a number or A,B,C, got {text!r}") from None
    return values[0] if len(values) == 1 else values


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    return name.strip().replace("-", "_"), _value(value.strip())


def _list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _positions(text: str) -> list[int]:
    return [int(item) for item in _list(text)]


def _column(text: str) -> str | bool:
    return False if text.lower() == "none" else text


def _delimiter(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


# The arguments of read_recordings: their types, placeholders and help.
READER_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "time": (_column, "COLUMN", "the time column, or none"),
    "subject": (_column, "COLUMN", "the subject column, or none, :file or :folder"),
    "label": (_column, "COLUMN", "the label column, likewise"),
    "trial": (_column, "COLUMN", "the trial column, likewise"),
    "channels": (_list, "A,B,C", "the sensor columns"),
    "time_unit": (str, "UNIT", "s, ms, us, ns, min, h or d, for times that are numbers"),
    "time_format": (str, "FORMAT", "a strptime format, for dates such as 01/02/2024"),
    "sample_rate": (float, "HZ", "the rate at which the samples were taken"),
    "max_gap": (float, "SECONDS", "the longest step within a recording (default: 5 periods)"),
    "delimiter": (_delimiter, "CHAR", "the field separator, or tab"),
    "decimal": (str, "CHAR", "the decimal mark"),
    "encoding": (str, "NAME", "the text's encoding"),
    "header": (int, "LINE", "the header's line number"),
    "names": (_list, "A,B,C", "the columns' names, for a file without a header"),
    "errors": (str, "WHAT", "raise (default), or missing to read bad cells as missing"),
    "pattern": (
        str,
        "PATTERN",
        "pick files, and take fields from their paths: '{label}/{subject}_{trial}_{sensor}.csv'",
    ),
    "annotations": (
        lambda text: [text],
        "FILE",
        "labels for spans of time: a table, or from Audacity, ELAN or Label Studio",
    ),
    "span_label": (str, "LABEL", "the label of spans that have none"),
    "between_label": (str, "LABEL", "the label of the time outside the spans"),
}


def _add_data_options(parser: argparse.ArgumentParser, training: bool) -> None:
    windows = parser.add_argument_group("windows")
    length, step = (
        ("2.5s, or 50 samples if the rate is unknown", "half the length")
        if training
        else ("the model's",) * 2
    )
    windows.add_argument(
        "--length", type=_value, help=f"samples, or a time such as 4s (default: {length})"
    )
    windows.add_argument("--step", type=_value, help=f"likewise (default: {step})")
    if training:
        windows.add_argument(
            "--min-purity",
            type=float,
            metavar="SHARE",
            help="how much of a window one label must fill (default: 0.7)",
        )
        windows.add_argument(
            "--resample", type=float, metavar="HZ", help="first resample to this steady rate"
        )
    _add_reader_options(parser)


def _add_reader_options(parser: argparse.ArgumentParser) -> None:
    reading = parser.add_argument_group("reading tables (each is worked out unless given)")
    for name, (kind, placeholder, text) in READER_OPTIONS.items():
        reading.add_argument(
            f"--{name.replace('_', '-')}", type=kind, metavar=placeholder, help=text
        )


def _add_settings(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        dest="settings",
        help=text,
    )
    parser.add_argument(
        "--sensors",
        type=_positions,
        action="append",
        metavar="0,1,2",
        help="one device's 3-axis channels, by position, for rotation and features; repeat "
        "for more",
    )


def _add_events(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("monitors, which report segments of whole recordings")
    group.add_argument("--events", type=_list, metavar="A,B", help="short events, such as fall")
    group.add_argument(
        "--false-alarms-per-hour",
        type=float,
        metavar="RATE",
        help="set the events' threshold for this rate, on held-out training subjects",
    )
    return group


def _add_public_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help=f"{_PUBLIC}; or {_DATA}")
    parser.add_argument(
        "--data-dir",
        metavar="FOLDER",
        help="where the public sets are (default: $SKTIME_CTRNN_DATA, else a download)",
    )


def _add_inspect(commands: Any) -> None:
    parser = commands.add_parser(
        "inspect",
        help="show how data is read, before training on it",
        description="Print the channels, the rate, the subjects and the classes, and all that "
        "reading skipped or assumed.",
        epilog="example: sktime-ctrnn inspect logs --pattern '{label}/{subject}_{sensor}.csv' "
        "--plot logs.png",
    )
    _add_public_data(parser)
    parser.add_argument(
        "--plot", metavar="PICTURE", help="draw the signals under their labels: .png, .svg or .pdf"
    )
    _add_reader_options(parser)


def _add_fit(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="train a model, score it on held-out subjects, and save it",
        description="Train a model, score it on held-out subjects (or on held-out time if "
        "there is one subject), and save it with its windowing.",
        epilog="example: sktime-ctrnn fit walks.csv --out walks.safetensors --cells 32 --tau 0.1,1",
    )
    parser.add_argument(
        "--model",
        help="resonant-ctrnn (recommended), ctrnn, mems, rnn, blstm, cnn-attention or mlp "
        "(default: ctrnn, and for a monitor resonant-ctrnn)",
    )
    parser.add_argument(
        "--from", dest="start", metavar="MODEL", help="adapt this model file to the data instead"
    )
    _add_events(parser).add_argument(
        "--monitor", action="store_true", help="fit a monitor even without events"
    )
    parser.add_argument("--out", required=True, metavar="MODEL", help="the model file to write")
    _add_settings(
        parser,
        "any parameter of the model, such as cells=32 or augment__gain=0.1; --NAME VALUE works too",
    )
    parser.add_argument(
        "--paper", metavar="NAME", help="start from a paper's settings, such as g-ctrnn"
    )
    parser.add_argument(
        "--test-fraction",
        type=float,
        default=0.25,
        metavar="SHARE",
        help="the share to hold out; 0 for none (default: 0.25)",
    )
    parser.add_argument(
        "--refit", action="store_true", help="after scoring, train on everything and save that"
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="for the split and the model (default: 0)"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    parser.add_argument("data", nargs="+", metavar="DATA", help=_DATA)
    _add_data_options(parser, training=True)


def _add_predict(commands: Any) -> None:
    parser = commands.add_parser(
        "predict",
        help="label each window of new recordings",
        description="Write a CSV with each window's start, end, label and probabilities, "
        "or with a monitor's segments. Recordings at another rate are resampled to the model's.",
        epilog="example: sktime-ctrnn predict walks.safetensors monday.csv --out labels.csv "
        "--timeline monday.png",
    )
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument("--out", metavar="CSV", help="the file to write (default: standard output)")
    parser.add_argument(
        "--timeline",
        metavar="PICTURE",
        help="also draw a timeline with any true labels: .png, .svg or .pdf",
    )
    parser.add_argument("data", nargs="+", metavar="DATA", help=_DATA)
    _add_data_options(parser, training=False)


def _add_score(commands: Any) -> None:
    parser = commands.add_parser(
        "score",
        help="score a model on labelled recordings",
        description="Print a model's scores on labelled data: in all, by class and by person. A "
        "monitor's events are scored by their recall and their false alarms.",
        epilog="example: sktime-ctrnn score walks.safetensors tuesday.csv",
    )
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument("data", nargs="+", metavar="DATA", help=_DATA)
    parser.set_defaults(min_purity=None)
    _add_data_options(parser, training=False)


def _add_benchmark(commands: Any) -> None:
    parser = commands.add_parser(
        "benchmark",
        help="compare models on unseen subjects, and write a report",
        description="Compare models on the same folds, and write results.csv and "
        "report.html. Run it again with the same --out to resume.",
        epilog="example: sktime-ctrnn benchmark walks.csv --models ctrnn,forest-features "
        "--set cells=32",
    )
    _add_public_data(parser)
    parser.add_argument(
        "--out", default="benchmark", metavar="FOLDER", help="where to write (default: benchmark)"
    )
    parser.add_argument(
        "--models",
        type=_list,
        metavar="A,B",
        help="of ctrnn, resonant-ctrnn, mems, rnn, blstm, cnn-attention, mlp, knn, forest, svm, "
        "tree, adaboost, the last six also with -features, knn-dtw, minirocket, minirocket-10000 "
        "and echo-state (default: "
        "ctrnn, knn, forest, svm, forest-features, svm-features)",
    )
    _add_settings(
        parser, "a parameter of our models, such as cells=32, or of one model, such as svm.C=1"
    )
    parser.add_argument(
        "--split",
        choices=("subject", "trial", "time"),
        help="what to hold out (default: subject, or time if there is only one)",
    )
    parser.add_argument(
        "--folds", type=int, help="the most folds to make (default: 5, and with events 3)"
    )
    parser.add_argument(
        "--seeds", type=int, help="the number of random seeds (default: 3, and with events 1)"
    )
    _add_events(parser)
    parser.add_argument("--dopri5", action="store_true", help="score CTRNNs in continuous time too")
    parser.add_argument("--jobs", type=int, help="parallel fits; -1 for one per core")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a dask.distributed scheduler to run on"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress bar")
    _add_data_options(parser, training=True)


def _add_export(commands: Any) -> None:
    parser = commands.add_parser(
        "export",
        help="write a model as C, an Arduino library, ONNX, a SPICE netlist or a table of parts",
        description="Write a fitted model as C99, as an Arduino and PlatformIO library, or as "
        "ONNX; or a CTRNN as a SPICE netlist, or as a table of its cells' parts.",
        epilog="example: sktime-ctrnn export falls.safetensors --format c --dtype int16 "
        "--scale 0.0024 --calibration logs --out firmware",
    )
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "--format", required=True, choices=("c", "arduino", "onnx", "spice", "table")
    )
    parser.add_argument(
        "--out", required=True, metavar="PATH", help="a folder for c and arduino, else a file"
    )
    parser.add_argument(
        "--supply",
        type=float,
        metavar="VOLTS",
        help="for spice: a board of op amps on this supply, scaled for --calibration, with its "
        "bill of materials and block diagram",
    )
    integers = parser.add_argument_group("for c and arduino")
    integers.add_argument("--dtype", choices=("float32", "int16"), help="(default: float32)")
    integers.add_argument(
        "--calibration",
        nargs="+",
        metavar="DATA",
        help="for int16 and --supply: data to scale it for",
    )
    integers.add_argument(
        "--scale",
        type=_numbers,
        help="for int16: one raw count in the data's units, such as 1/2048, or A,B,C by channel",
    )
    integers.add_argument("--offset", type=_numbers, help="likewise, the value at a count of 0")
    parser.add_argument(
        "--name", default="ctrnn", help="of the functions or the subcircuit (default: ctrnn)"
    )
    parser.add_argument(
        "--sample-period",
        type=float,
        metavar="SECONDS",
        help="for spice and table (default: the model's)",
    )
    parser.add_argument(
        "--window",
        dest="data",
        nargs=1,
        metavar="DATA",
        help="for spice: add a test bench that plays a window of this data",
    )
    parser.add_argument(
        "--index", type=int, default=0, help="which window, counting from 0 (default: 0)"
    )
    _add_data_options(parser, training=False)


def parsers() -> tuple[argparse.ArgumentParser, dict[str, Any]]:
    """Return the parser, and each command's own."""
    parser = _Parser(
        prog="sktime-ctrnn",
        description="Classify sensor recordings with continuous-time RNNs and other models.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    demo = "train on bundled smartwatch recordings, and score beside kNN, a forest and an SVM"
    commands.add_parser("demo", help=demo, description=f"T{demo[1:]}.")
    for add in (_add_inspect, _add_fit, _add_predict, _add_score, _add_benchmark, _add_export):
        add(commands)
    return parser, commands.choices


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse a command line. ``reader`` gathers the options of ``read_recordings``."""
    parser, commands = parsers()
    # Listing the models' parameters would take torch's import, so any --NAME VALUE is one.
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["fit"]:
        words = _as_settings(words, set(re.findall(r"--[\w-]+", commands["fit"].format_usage())))
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        advice = "; a model's parameter is --set NAME=VALUE" if words[0] == "benchmark" else ""
        commands[arguments.command].error(f"unrecognized arguments: {' '.join(unknown)}{advice}")
    given = {name: getattr(arguments, name, None) for name in READER_OPTIONS}
    arguments.reader = {name: value for name, value in given.items() if value is not None}
    return arguments


def _as_settings(words: list[str], known: set[str]) -> list[str]:
    """Rewrite each unknown ``--NAME VALUE`` as ``--set NAME=VALUE``; without a value it is True."""
    rewritten, rest = [], words[::-1]
    while rest:
        word = rest.pop()
        if word.startswith("--") and word.partition("=")[0] not in {*known, "--help", "--"}:
            if "=" not in word:
                word += f"={rest.pop() if rest and not rest[-1].startswith('--') else True}"
            word = f"--set={word[2:]}"
        rewritten.append(word)
    return rewritten
