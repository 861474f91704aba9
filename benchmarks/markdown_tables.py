"""Stored results as Markdown tables."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"
FITS = RESULTS / "comparison.jsonl"


def results(name: str) -> dict[str, Any]:
    return json.loads((RESULTS / f"{name}.json").read_text())


def stored_fits(path: Path = FITS) -> list[dict[str, Any]]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    first, *rest = (f"| {' | '.join(map(str, line))} |\n" for line in (header, *rows))
    return "".join([first, "|---" * len(header), "|\n", *rest])


def listing(title: str, figures: dict[str, Any]) -> str:
    return table([title, ""], figures.items())


def columns(figures: dict[str, dict[str, Any]]) -> str:
    names = dict.fromkeys(name for column in figures.values() for name in column)
    return table(
        ["", *figures],
        ([name, *(c.get(name, "") for c in figures.values())] for name in names),
    )


def rows_of(figures: dict[str, dict[str, Any]]) -> str:
    names = dict.fromkeys(name for row in figures.values() for name in row)
    return table(
        ["", *names],
        ([title, *(row.get(name, "") for name in names)] for title, row in figures.items()),
    )


def timed_rows(timed: dict[str, Any]) -> str:
    """Show timed figures, and under them the processor on which they were taken."""
    return f"{rows_of(timed['figures'])}\nProcessor: {timed['processor']}.\n"


def score(entry: dict[str, Any] | None, metric: str = "accuracy") -> str:
    """Show a mean, and with several fits their spread and number."""
    if entry is None or "error" in entry:
        return "" if entry is None else "failed"
    spread = f" ± {entry[metric + '_std']:.1f} ({entry['fits']})" if entry["fits"] > 1 else ""
    return f"{entry[metric]:.1f}{spread}"
