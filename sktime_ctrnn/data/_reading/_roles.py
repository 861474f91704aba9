"""Deciding which of a table's columns is which."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from .._recordings import Report, add_note
from ._cells import is_text, matches, present
from ._names import role_of, tidy
from .formats import MAX_COLUMNS

FROM_PATH = ":file", ":folder"


class Roles(NamedTuple):
    """Column positions."""

    special: dict[str, int]  # of "time", "subject", "label" and "trial", where present
    channels: dict[str, int]  # by tidied name


def assign_roles(
    header: Sequence[str],
    sample: list[pa.Array],
    told: Mapping[str, Any],
    channels: Sequence[str] | None,
    report: Report,
) -> Roles:
    """Follow what the user said, and go by the usual names for the rest."""
    if len(header) > MAX_COLUMNS:
        raise ValueError(f"It has more columns than the limit of {MAX_COLUMNS:,}.")
    names = [tidy(name) for name in header]
    usual = [role_of(name) for name in names]
    special = {
        role: _position(names, name, role)
        for role, name in told.items()
        if name is not None and name is not False and name not in FROM_PATH
    }
    chosen = [_position(names, name, "channels") for name in channels or ()]
    taken = {*special.values(), *chosen}
    for role, name in told.items():
        found = [k for k in range(len(names)) if usual[k] == role and k not in taken]
        if name is None and len(found) > 1:
            raise ValueError(
                f"The {role} may be in any of the columns {[names[k] for k in found]}. "
                f"Name one with {role}=."
            )
        if name is None and found:
            special[role] = found[0]

    if channels is None:
        for k in sorted(set(range(len(names))) - set(special.values())):
            if (reason := _reason_to_leave_out(names[k], usual[k], sample[k])) is None:
                chosen.append(k)
            else:
                add_note(report, f"left out column {names[k]!r}: {reason}")
    if not chosen:
        raise ValueError(
            f"None of its columns {names} is a channel of numbers. Name them with channels=."
        )
    for k in chosen:
        _position(names, names[k], "channels")
    return Roles(special, {names[k]: k for k in chosen})


def _position(names: list[str], name: Any, option: str) -> int:
    count = names.count(tidy(name))
    if count > 1:
        raise ValueError(f"It has {count} columns named {name!r}. Rename them, or give names=.")
    if not count:
        raise ValueError(
            f"It has no column {name!r}, which {option}= asks for. Its columns are {names}."
        )
    return names.index(tidy(name))


def _reason_to_leave_out(name: str, role: str | None, sample: pa.Array) -> str | None:
    if is_text(sample):
        cells = present(sample[:2000]).drop_null()
        if 2 * matches(cells, r"^\D?[.,]?\d[\d.,]*([eE][-+]?\d+)?$").sum() < len(cells):
            return "it holds text"
    elif not any(
        test(sample.type)
        for test in (
            pa.types.is_integer,
            pa.types.is_floating,
            pa.types.is_boolean,
            pa.types.is_decimal,
        )
    ):
        return f"it holds {sample.type}"
    if role == "counter":
        numbers = pd.to_numeric(sample[:2000].to_pandas(), errors="coerce").dropna()
        if len(numbers) > 1 and np.mean(np.diff(numbers) == 1) < 0.5:
            raise ValueError(
                f"Column {name!r} does not count the rows, so it may be a subject, a trial or a "
                "channel. Name it with subject= or trial=, or list the channels with channels=."
            )
    if role in ("index", "counter"):
        return "it numbers the rows" if name else "it has no name"
    return None if role is None else f"it looks like a {role} column"
