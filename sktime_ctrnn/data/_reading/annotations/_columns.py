"""What each column of a table of annotations holds, by its name and its cells."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from .._dates import DATE_ALONE
from .._names import key_of, role_of
from .._ticks import day_zero
from ..formats import FORMATS, is_number
from ._spans import names_remarks, rank_as_labels

# The first that fits a column's name gives its role.
_ROLES = {
    "start": re.compile(r"start|begin|onset|(^|_)(from|t0|first)(_|$)"),
    "end": re.compile(r"(^|_|[a-z]{4})end|stop|finish|offset|(^|_)(to|until|t1|last)(_|$)"),
    "duration": re.compile(r"duration|length|^dur(_|$)"),
    "video": re.compile(r"^(media|video|movie|image)(_file)?(_name|_path|_id)?$"),
    "file": re.compile(r"(?<!pro)file|path|^csv(_?(name|id))?$"),
    "observation": re.compile(r"^(observation|source|recording|record|log)(_?(name|id))?$"),
    "tier": re.compile(r"^tier(_?(name|id))?$"),
    "mark": re.compile(r"time|stamp|elapsed|^(t|ts|s|ms|secs?|seconds|sample|frame|index|row)$"),
}
TIME_ROLES = "start", "end", "duration", "mark"
_OF_THE_WHOLE = re.compile(r"total|media|video|movie|file|observation|coding|recording|session")
_VIDEO = re.compile(r"(?i)\.(mp4|m4v|avi|mov|mkv|mpe?g|m2?ts|wmv|webm|wav|mp3|jpe?g|png|eaf)\b")
_SORT = re.compile("type|category")
_BEHAVIOUR = re.compile("behaviou?r")
_NOBODY = "", "na", "n/a", "no focal subject"
# What a row is, by the word that a tool has for it.
_KINDS = {
    "start": "start(s|ed)?|begin(s|ning)?|onset|on",
    "stop": "stop(s|ped)?|end(s|ed)?|finish(ed)?|offset|off",
    "point": "point|instant(aneous)?|marker",
    "span": "state|event|interval|range|region|span|duration",
}


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table of annotations."""

    name: str
    cells: list[str]
    role: str | None  # a key of _ROLES, "date", "subject", "trial", "label" or "kind"

    @property
    def varies(self) -> bool:
        """Whether its cells differ."""
        return len(set(self.cells)) > 1

    @property
    def holds_numbers(self) -> bool:
        """Whether each cell is a number or empty."""
        return all(map(is_number, filter(None, self.cells)))


def is_time(cell: str) -> bool:
    """Tell whether a cell may be a time."""
    return is_number(cell) or bool(re.search(r"\d:\d\d", cell) or re.match(DATE_ALONE, cell))


def role_by_name(name: str) -> str | None:
    """Tell what a column of this name usually holds."""
    role = next((role for role, words in _ROLES.items() if words.search(key_of(name))), None)
    if role is None and role_of(name) in ("subject", "trial", "label"):
        return role_of(name)
    return role


def kind_of_row(cell: str) -> str | None:
    """Tell which key of ``_KINDS`` a cell such as "STOP" or "Point event" stands for."""
    for kind, words in _KINDS.items():
        if re.fullmatch(rf"(state_|event_)?({words})(_event)?", key_of(cell)):
            return kind
    return None


def columns_of(header: list[str], rows: list[list[str]]) -> list[Column]:
    """Give each column its role."""
    columns = [
        _column(name, [row[k] if k < len(row) else "" for row in rows])
        for k, name in enumerate(header)
    ]
    columns = [column for column in columns if not _is_about_the_whole(column, columns)]
    columns = [c for c in columns if not _counts_frames_beside_a_clock(c, columns)]
    if with_role(columns, "end"):
        return [_as_kinds(column, columns) for column in columns]
    return [part for column in columns for part in _split_kinds(_as_kinds(column, columns))]


def with_role(columns: list[Column], *roles: str | None) -> list[Column]:
    """Return the columns that have one of the roles."""
    return [column for column in columns if column.role in roles]


def label_column(columns: list[Column], has_default: bool) -> Column | None:
    """Find the labels. With a default for them, remarks are not meant as classes."""
    candidates = with_role(columns, "label") + [
        column
        for column in with_role(columns, None)
        if column.name and any(column.cells) and not (has_default and names_remarks(column.name))
        if not (column.holds_numbers and _is_no_code(column))
    ]
    # A tool may repeat what holds for the whole observation, such as the task, in every row.
    behaviours = [c for c in candidates if _BEHAVIOUR.fullmatch(key_of(c.name))]
    if behaviours and with_role(columns, "observation"):
        candidates = [c for c in candidates if c in behaviours or key_of(c.name) == "label"]
    # A type that is the same in every row says what kind of thing the names are.
    if any(key_of(c.name) in ("name", "value") and c.varies for c in candidates):
        candidates = [c for c in candidates if c.varies or not _SORT.search(key_of(c.name))]
    if not candidates:
        return None
    best = min(rank_as_labels(column.name) for column in candidates)
    equals = [column for column in candidates if rank_as_labels(column.name) == best]
    if len(equals) > 1 and best == rank_as_labels(""):
        raise ValueError(
            f"The labels may be in any of the columns {[column.name for column in equals]}. Name "
            "one of them label."
        )
    return equals[0]


def _is_no_code(column: Column) -> bool:
    """Tell numbers that count the rows or measure something from the codes of classes."""
    counts_rows = key_of(column.name).endswith("id") and len(set(column.cells)) == len(column.cells)
    return counts_rows or rank_as_labels(column.name) >= rank_as_labels("")


def _column(name: str, cells: list[str]) -> Column:
    role, key = role_by_name(name), key_of(name)
    are_dates = all(re.match(DATE_ALONE, cell) and not cell.isdigit() for cell in cells)
    are_serial_dates = all(cell.isdecimal() and day_zero(int(cell)) for cell in cells)
    if are_dates or (are_serial_dates and re.search(r"(^|_)(date|day)$", key)):
        role = "date"
    elif role in TIME_ROLES and not any(map(is_time, cells)):
        role = None  # such as "gender", or "start" for a kind of event
    elif role in ("video", "file", "observation", "subject"):
        cells = ["" if cell.lower() in _NOBODY else cell for cell in cells]
        if any(map(_VIDEO.search, cells)):
            role = "video"
        elif role == "observation" and any(c.lower().endswith(tuple(FORMATS)) for c in cells):
            role = "file"
    return Column(name, cells, role)


def _is_about_the_whole(column: Column, columns: list[Column]) -> bool:
    """Tell a time that belongs to the video or the observation, such as its length."""
    key = key_of(column.name)
    if column.role == "duration":
        return _OF_THE_WHOLE.search(key) is not None
    if key == "time_offset":
        return not any("onset" in key_of(other.name) for other in columns)
    if column.role in ("start", "mark"):
        return not column.varies and any(c.varies for c in with_role(columns, "start", "mark"))
    return False


def _counts_frames_beside_a_clock(column: Column, columns: list[Column]) -> bool:
    """Tell the numbers of a video's frames, which are no samples of the log."""
    clocks = with_role(columns, "start", "mark")
    has_clock = any(not re.search("frame|image", key_of(clock.name)) for clock in clocks)
    is_frame = re.search("frame|image", key_of(column.name)) is not None
    return column.role in TIME_ROLES and is_frame and has_clock


def _as_kinds(column: Column, columns: list[Column]) -> Column:
    """Recognise a column that says what each row is, as "START" or "POINT" does."""
    if column.role not in (None, "label") or not any(column.cells):
        return column
    if _switches_labels(column, columns):
        cells = ["start" if cell.lower() in ("1", "true") else "stop" for cell in column.cells]
        return Column(column.name, cells, "kind")
    words = set(map(key_of, filter(None, column.cells)))
    if not all(map(kind_of_row, words)) or _BEHAVIOUR.fullmatch(key_of(column.name)):
        return column
    has_other_labels = any(
        other is not column and not other.holds_numbers and not names_remarks(other.name)
        for other in with_role(columns, None, "label")
    )
    # Where nothing else names a class, "on" and "off" are classes, and so is a lone "point".
    are_edges = {"start", "stop"} <= set(map(kind_of_row, words - {"on", "off"}))
    is_about_rows = are_edges and not with_role(columns, "end", "duration")
    if is_about_rows or (has_other_labels and key_of(column.name) != "label"):
        return replace(column, role="kind")
    return column


def _switches_labels(column: Column, columns: list[Column]) -> bool:
    """Tell a column in which each label has 1 and 0 by turns, for its starts and its stops."""
    words = [cell.lower() for cell in column.cells]
    if column.role == "label" or set(words) not in ({"0", "1"}, {"false", "true"}):
        return False
    if with_role(columns, "end", "duration"):
        return False
    for other in with_role(columns, None, "label"):
        turns: dict[str, str] = defaultdict(str)
        for label, word in zip(other.cells, words, strict=True):
            turns[label] += "1" if word in ("1", "true") else "0"
        is_text = not (other.holds_numbers or names_remarks(other.name))
        if is_text and all(re.fullmatch("(10)+", own) for own in turns.values()):
            return True
    return False


def _split_kinds(column: Column) -> list[Column]:
    """Split cells such as "walk start" and "walk_end" into a label and a kind."""
    if column.role not in (None, "label") or names_remarks(column.name):
        return [column]
    edge = f"{_KINDS['start']}|{_KINDS['stop']}"
    gap = r"(?:[ _:-]+|(?-i:(?<=[a-z])(?=[A-Z])))"
    forms = (
        rf"(?i)(?P<label>.+?){gap}(?P<kind>{edge})",
        rf"(?i)(?P<kind>{edge}){gap}(of )?(?P<label>.+)",
    )
    labels, kinds = [], []
    for cell in column.cells:
        found = re.fullmatch(forms[0], cell) or re.fullmatch(forms[1], cell)
        labels.append(found["label"] if found else cell)
        kinds.append(found["kind"] if found else "point")
    rows = list(zip(labels, map(kind_of_row, kinds), strict=True))
    started = {label.casefold() for label, kind in rows if kind == "start"}
    stopped = {label.casefold() for label, kind in rows if kind == "stop"}
    # "Lights on" and "lights off" are two states, and one such pair may stand among marks.
    are_states = {kind.lower() for kind in kinds} <= {"on", "off", "point"}
    if are_states or not started & stopped or 2 * kinds.count("point") >= len(kinds):
        return [column]
    return [replace(column, cells=labels), Column("", kinds, "kind")]
