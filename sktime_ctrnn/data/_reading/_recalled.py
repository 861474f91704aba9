"""Reading new logs as a model's training logs were read, as far as they are alike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..._layout import FROM_PATH, Layout, RememberedLayout, options_of
from .._recordings import Report, add_note
from ._names import role_of, tidy
from ._options import IDENTITIES, ReadingOptions
from ._selection import (
    FileEntry,
    Match,
    by_pattern,
    fitting_files,
    list_files,
    select,
    tables_among,
    without_choices,
)
from .formats import File, Table, open_file, sheets_of


def recalled_for(
    named: list[File],
    found: list[File],
    layout: RememberedLayout,
    given: Mapping[str, Any],
    report: Report,
) -> dict[str, Any]:
    """Return the options of a model's layout that hold for some files."""
    has_paths = all(file.frame is None for file in named) and "pattern" not in given
    matches = _matches(layout.pattern, named + found) if has_paths and layout.pattern else {}
    logs = list(matches) or named + tables_among(found)
    if not logs:
        return {}
    table = _first_table(_largest(logs), layout) if layout.columns else None
    own = [] if table is None else table.own_names
    names = [] if table is None else list(map(tidy, table.names))
    is_alike = set(layout.columns) <= set(names)
    if layout.names is not None:
        is_alike = tuple(map(tidy, own)) == layout.columns
    options = {
        name: value
        for name, value in options_of(layout).items()
        if name in ("relabel", "scale") or is_alike
    }
    # New logs often lack the labels or the subject.
    for role in (*IDENTITIES, "class_columns"):
        wanted = options.get(role) or []
        if wanted in FROM_PATH:
            # Any file has a name, so a column of the log's own says more.
            holds = has_paths and role not in map(role_of, names)
        else:
            holds = set(map(tidy, [wanted] if role in IDENTITIES else wanted)) <= set(names)
        if not holds:
            options.pop(role, None)
    options.pop("pattern", None)
    if matches:
        options["pattern"] = layout.pattern
    if options:
        add_note(report, f"took from the model's layout: {', '.join(options)}")
    unused = options_of(layout).keys() - {*options, *IDENTITIES, "class_columns", "pattern"}
    if unused:
        add_note(
            report, f"the logs differ from the model's, so these do not apply: {sorted(unused)}"
        )
    return options


def select_as_recalled(
    named: list[File], found: list[File], options: ReadingOptions, report: Report
) -> list[list[FileEntry]]:
    """Select by a model's pattern. Unlike a given one, it also takes the logs it does not fit."""
    assert options.pattern is not None
    matches = _matches(options.pattern, named + found)
    if not matches:
        return select(named, found, replace(options, pattern=None), report)
    columns = _columns(_largest(list(matches)), options)
    roles = [role for role in IDENTITIES if role not in map(role_of, columns)]
    entries = [
        FileEntry(file, {r: fields[r] for r in roles if r in fields}, fields.get("sensor"))
        for file, (fields, _) in matches.items()
    ]
    groups = by_pattern(entries, matches, options)

    # A folder may also hold notes, and the sensors that the model was not trained on.
    any_sensor = without_choices(options.pattern, [*IDENTITIES, "sensor"])
    taken = {*matches, *fitting_files(any_sensor, found)}
    channels = {name for name in columns if role_of(name) is None} - set(options.targets)
    others = [file for file in named if file not in matches]
    others += [
        file
        for file in tables_among(found)
        if file not in taken and channels <= set(_columns(file, options))
    ]
    read = {*matches, *others}
    left_out = [file for file in found if file not in read]
    list_files(report, "that the model's pattern does not fit", left_out)
    for group in select(others, [], replace(options, pattern=None), report):
        # If the others name their subject, this one must not be taken for any of them.
        file = group[0].file
        if "subject" in entries[0].fields and not _has_subject_column(file, options):
            fields = {"subject": file.stem} | group[0].fields
            group = [replace(entry, fields=fields) for entry in group]
        groups.append(group)
    return groups


def _matches(pattern: str, files: list[File]) -> dict[File, Match]:
    """Match any subject and trial, and any label as long as some path has one of the model's."""
    if not fitting_files(without_choices(pattern, ["subject", "trial"]), files):
        return {}
    # The choices still show where one field ends and the next begins.
    with_any_values = fitting_files(without_choices(pattern, IDENTITIES), files)
    return with_any_values | fitting_files(pattern, files)


def _largest(files: list[File]) -> File:
    return max(files, key=lambda file: file.size)


def _first_table(file: File, layout: Layout) -> Table | None:
    try:
        tables = open_file(sheets_of(file)[0], Report(), layout)
    except ValueError:
        return None
    return next((table for table in tables if isinstance(table, Table)), None)


def _columns(file: File, layout: Layout) -> list[str]:
    table = _first_table(file, layout)
    return [] if table is None else [tidy(name) for name in table.names]


def _has_subject_column(file: File, layout: Layout) -> bool:
    return any(role_of(name) == "subject" for name in _columns(file, layout))
