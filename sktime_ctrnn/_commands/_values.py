"""From the text of a flag to its value."""

import argparse
import ast
import re
from fractions import Fraction


def literal(text: str) -> object:
    """Read a Python literal. Anything else is text."""
    if text.lower() in ("true", "false", "none"):
        text = text.capitalize()
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def numbers(text: str) -> float | tuple[float, ...]:
    """Read one number or several, which may be fractions such as 1/2048."""
    _refuse_decimal_comma(text)
    try:
        values = tuple(float(Fraction(item)) for item in strings(text.strip("()[],")))
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"expected a number or A,B,C, got {text!r}") from None
    return values[0] if len(values) == 1 else values


def count(text: str) -> int:
    """Read a whole number, which may be written as 16e9."""
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"expected a number, got {text!r}") from None


def setting(text: str) -> tuple[str, object]:
    """Read NAME=VALUE."""
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    name = name.strip().replace("-", "_")
    # Of the settings, only tau may be either a fraction or a pair.
    if name.rpartition(".")[2] == "tau":
        _refuse_decimal_comma(value)
    return name, literal(value.strip())


def _refuse_decimal_comma(text: str) -> None:
    """Refuse a list of numbers that reads as well with each comma as a decimal mark."""
    is_pair = re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", text)
    has_leading_zero = re.search(r"\d,0\d", text)
    if is_pair or has_leading_zero:
        raise argparse.ArgumentTypeError(
            f"the comma in {text!r} may be a decimal mark. Write a fraction with a point, as 0.5, "
            "and a pair of whole numbers with points too, as 1.0,5.0"
        )


def strings(text: str) -> list[str]:
    """Read A,B,C."""
    return [item.strip() for item in text.split(",")]


def integers(text: str) -> list[int]:
    """Read 0,1,2."""
    return [int(item) for item in strings(text)]


def column(text: str) -> str | bool:
    """Read a column's name, or "none" as False."""
    return False if text.lower() == "none" else text


def delimiter(text: str) -> str:
    """Read a character, or "tab"."""
    return "\t" if text in ("tab", r"\t") else text


def pairs(text: str) -> list[tuple[str, str]]:
    """Read A=1,B=2. A comma that no further NAME= follows is part of a value."""
    items = [item.partition("=") for item in re.split(r",(?=[^,]*=)", text)]
    if not all(equals for _, equals, _ in items):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    return [(name.strip(), value.strip()) for name, _, value in items]
