"""Reading sensor logs."""

import csv
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._checks import check_choice, check_int, check_positive
from ..._files import PathLike
from .._recordings import (
    Recording,
    Recordings,
    Report,
    add_note,
    count_repaired,
    count_skipped,
    part_of,
    warn_of_counts,
)
from ._cells import Codes, Parser, find_decimal, holds_plain_numbers, is_text
from ._folders import table_files
from ._names import unit_in
from ._roles import FROM_PATH, Roles, assign_roles
from ._timing import TICKS_A_SECOND, infer_unit, split_at_breaks, usual_step
from .formats import EMPTY_ROWS, NOT_SAMPLES, Chunk, Table, TextOptions, open_frame, open_table

_IDENTITIES = "subject", "trial", "label"


def read_recordings(
    source: PathLike | pd.DataFrame,
    *,
    time: str | bool | None = None,
    subject: str | bool | None = None,
    label: str | bool | None = None,
    trial: str | bool | None = None,
    channels: Sequence[str] | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    sample_rate: float | None = None,
    max_gap: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    errors: str = "raise",
) -> Recordings:
    """Read a long table, with one row a sample, into recordings.

    A new recording starts with each file, at a change of subject or trial, at a gap, and
    where time runs backwards. Whatever is not given is worked out from the file. Headers are
    matched, and channels named, in lower case.

    Parameters
    ----------
    source : path or DataFrame
        A CSV, TSV or Parquet file, a folder of them, or a table in memory.
    time, subject, label, trial : str or False, optional
        The column that holds each; False if there is none. For the last three, ":file" and
        ":folder" take the name of each file, or of the folder that it is in.
    channels : sequence of str, optional
        The sensor columns, in the order wanted. By default all other columns of numbers.
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of numeric times.
    time_format : str, optional
        A ``strptime`` format, for times that are text but not ISO.
    sample_rate : float, optional
        The rate in hertz, for a table without times.
    max_gap : float, optional
        The longest step within a recording, in seconds. By default five sample periods.
    delimiter, decimal, encoding : str, optional
        The text's field separator, its decimal mark, and its encoding.
    header : int, optional
        The header's line number, counting from one.
    names : sequence of str, optional
        The columns' names, for a file without a header or in place of its own.
    errors : {"raise", "missing"}, default="raise"
        What becomes of a cell that is not a number or a time where one is due.

    Returns
    -------
    Recordings
        Its ``report`` counts the rows that were skipped or repaired.

    Raises
    ------
    ValueError
        If the table is ambiguous or malformed, or has over 4,096 columns or a line of over
        131,072 characters. The message names the file, the cause and the remedy.
    """
    time_unit = "us" if time_unit in ("\N{MICRO SIGN}s", "μs") else time_unit
    check_choice("time_unit", time_unit, (*TICKS_A_SECOND, None))
    check_choice("decimal", decimal, (".", ",", None))
    check_choice("errors", errors, ("raise", "missing"))
    if sample_rate is not None:
        check_positive("sample_rate", sample_rate)
    if max_gap is not None and max_gap != np.inf:
        check_positive("max_gap", max_gap)
    if header is not None:
        check_int("header", header, 1, 10_000)
    if delimiter is not None and (
        len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n'
    ):
        raise ValueError(f"delimiter must be one ASCII character, got {delimiter!r}.")
    if isinstance(channels, str) or isinstance(names, str):
        raise ValueError("channels and names must be lists of names, not one string.")

    told = {"time": time, "subject": subject, "label": label, "trial": trial}
    reader = Reader(
        told, None if channels is None else list(channels), time_unit, sample_rate, max_gap
    )
    report = reader.report
    files = [None] if isinstance(source, pd.DataFrame) else table_files(source, report)
    options = TextOptions(encoding, delimiter, header, names)
    for file in files:
        parser = Parser(report, decimal, time_format, errors)
        try:
            table = open_frame(source) if file is None else open_table(file, report, options)
            if not table.delimiter:
                parser.place = "Row"
            reader.read(table, parser, file)
        except (ValueError, LookupError, csv.Error, pa.ArrowException) as error:
            raise ValueError(f"Cannot read {file or 'the DataFrame'}. {error}") from error
    return reader.finish()


@dataclass
class Reader:
    """Gathers the recordings of one or more tables."""

    told: dict[str, Any]
    channels: list[str] | None = None
    time_unit: str | None = None
    sample_rate: float | None = None
    max_gap: float | None = None
    report: Report = field(default_factory=Report)
    codes: dict[str, Codes] = field(default_factory=lambda: {role: Codes() for role in _IDENTITIES})
    # Their subjects, trials and labels are still codes.
    found: list[Recording] = field(default_factory=list)
    channel_names: tuple[str, ...] = ()
    dated: bool = False

    def read(self, table: Table, parser: Parser, path: Path | None) -> None:
        """Add a table's recordings."""
        chunks = (c for chunk in table.chunks if len((c := self._samples_only(chunk, table)).lines))
        first = next(chunks, None)
        if first is None:
            raise ValueError("It holds no rows of samples.")
        roles = assign_roles(table.names, first.columns, self.told, self.channels, self.report)
        self.channel_names = self.channel_names or tuple(roles.channels)
        if set(roles.channels) != set(self.channel_names):
            raise ValueError(
                f"It has the channels {list(roles.channels)}, but earlier files have "
                f"{list(self.channel_names)}. Name those to read with channels=."
            )

        if table.plain_numbers is not None and parser.decimal != ",":
            measured = [
                *roles.channels.values(),
                *(k for r, k in roles.special.items() if r == "time" and not parser.time_format),
            ]
            table.plain_numbers.update(k for k in measured if holds_plain_numbers(first.columns[k]))

        parts: dict[str, list[Any]] = {}
        for chunk in chain([first], chunks):
            for key, array in self._parse(chunk, table, roles, parser):
                parts.setdefault(key, []).append(array)
        kinds = set(parts.pop("kind", ()))
        # One column at a time, so that only one of them is ever held twice.
        columns = {key: np.concatenate(parts.pop(key), axis=-1) for key in list(parts)}
        size = columns["values"].shape[1]
        if not size:
            raise ValueError("None of its rows has a time. To ignore that column, give time=False.")
        for role in _IDENTITIES:
            if self.told[role] in FROM_PATH:
                if path is None:
                    raise ValueError(f"{role}={self.told[role]!r} needs files.")
                name = path.stem if self.told[role] == ":file" else path.resolve().parent.name
                columns[role] = np.full(size, self.codes[role].code(name), np.int32)
        if "time" in columns:
            self._to_seconds(columns["time"], kinds, table.names[roles.special["time"]])
        self.found.extend(self._recordings(columns, "" if path is None else path.name))

    def finish(self) -> Recordings:
        """Put the subjects, trials and labels in place of their codes."""
        subjects, trials, labels = (self.codes[role].values() for role in _IDENTITIES)
        if subjects and any(item.subject is None for item in self.found):
            raise ValueError(
                "Only some of the files name their subject. Add the column, or give "
                "subject=':file'."
            )
        if not subjects:
            add_note(
                self.report,
                "found no subject column, so all rows count as one subject; subject= names one",
            )
        dtype = pd.CategoricalDtype(labels)
        items = [
            replace(
                item,
                subject=subjects[item.subject] if subjects else 0,
                trial=None if item.trial is None else trials[item.trial],
                labels=None
                if item.labels is None or not labels
                else pd.Categorical.from_codes(item.labels, dtype=dtype),
            )
            for item in self.found
        ]
        warn_of_counts(self.report, harmless=(EMPTY_ROWS, NOT_SAMPLES))
        return Recordings(items, self.channel_names, self.report, self.dated)

    def _samples_only(self, chunk: Chunk, table: Table) -> Chunk:
        """Drop rows of empty cells, and the headers that joining files leaves behind."""
        if not table.delimiter or not all(map(is_text, chunk.columns)):
            return chunk  # a parsed number is neither
        dropped = np.zeros(len(chunk.lines), bool)
        trimmed = functools.cache(lambda k: pc.ascii_trim_whitespace(chunk.columns[k]))
        for cause, cells in ((EMPTY_ROWS, [""] * len(table.names)), (NOT_SAMPLES, table.names)):
            same = np.ones_like(dropped)
            for k, cell in enumerate(cells):
                if same.any():
                    same &= pc.equal(trimmed(k), cell).to_numpy(zero_copy_only=False)
            count_skipped(self.report, cause, same.sum())
            dropped |= same
        return chunk.filtered(~dropped)

    def _parse(
        self, chunk: Chunk, table: Table, roles: Roles, parser: Parser
    ) -> Iterator[tuple[str, Any]]:
        time = roles.special.get("time")
        if parser.decimal is None:
            numeric = [*roles.channels.values(), *([] if time is None else [time])]
            texts = [chunk.columns[k] for k in numeric if is_text(chunk.columns[k])]
            parser.decimal = find_decimal(texts, chunk.lines, table.delimiter)
        if time is not None:
            times, kind = parser.times(chunk.columns[time], table.names[time], chunk.lines)
            timed = ~np.isnan(times)
            count_skipped(self.report, "rows without a time", np.count_nonzero(~timed))
            chunk = chunk.filtered(timed)
            yield "time", times[timed]
            if timed.any():
                yield "kind", kind
        columns, lines = chunk
        values = np.array(
            [
                parser.numbers(columns[roles.channels[name]], name, lines)
                for name in self.channel_names
            ],
            np.float32,
        )
        if np.isnan(values).any():
            count_repaired(self.report, "missing samples, kept as NaN", np.isnan(values).sum())
        yield "values", values
        for role in set(_IDENTITIES) & set(roles.special):
            k = roles.special[role]
            codes = self.codes[role].encode(columns[k], table.names[k])
            if role != "label" and (codes < 0).any():
                raise ValueError(
                    f"{parser.place} {lines[codes.argmin()]} has no {role}. Fill it in, or ignore "
                    f"that column with {role}=False."
                )
            yield role, codes.astype(np.min_scalar_type(-len(self.codes[role].known) - 1))

    def _to_seconds(self, times: Any, kinds: set[str | None], name: str) -> None:
        if len(kinds) > 1:
            raise ValueError(
                f"Column {name!r} mixes numbers and dates. Write its times in one way."
            )
        if len(times) > 1:
            usual_step(times)
        self.dated = "date" in kinds
        if None in kinds:
            unit = self.time_unit or unit_in(name)
            if unit is None:
                unit = infer_unit(times, self.sample_rate)
                add_note(self.report, f"took the times to be in {unit}; time_unit= changes that")
            times /= TICKS_A_SECOND[unit]

    def _recordings(self, columns: dict[str, Any], source: str) -> Iterator[Recording]:
        size = columns["values"].shape[1]
        dt = None if self.sample_rate is None else 1 / self.sample_rate
        whole = Recording(
            columns["values"], columns.get("time"), columns.get("label"), source=source, dt=dt
        )
        changes = np.zeros(size - 1, bool)
        for role in {"subject", "trial"} & set(columns):
            changes |= columns[role][1:] != columns[role][:-1]
        if changes.sum() > max(size / 2, 1000):
            raise ValueError(
                "Its subject or trial changes on most rows. Sort it by subject, then by time."
            )
        for start, stop in pairwise([0, *np.flatnonzero(changes) + 1, size]):
            who = {
                role: int(columns[role][start]) if role in columns else None
                for role in ("subject", "trial")
            }
            run = part_of(whole, slice(start, stop), **who)
            yield from (
                [run] if run.times is None else split_at_breaks(run, self.max_gap, self.report)
            )
