"""Numbers and tables as text that fits a terminal."""

import itertools
import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import Self, SupportsFloat

WIDTH = 79
_CELL_WIDTH = 38
_FILLER = "\ue000"
"""Stands for the second column of a wide letter while lengths are counted."""


class Rounded(str):
    """A number as it is shown, which keeps its ``value`` for files."""

    value: float

    @classmethod
    def of(cls, value: SupportsFloat, text: str) -> Self:
        """From a number and its text."""
        shown = cls(text)
        shown.value = float(value)
        return shown


class Approximate(float):
    """A number that is shown to only so many significant ``digits``, since no more mean anything."""

    digits: int

    @classmethod
    def of(cls, value: SupportsFloat | None, digits: int = 3) -> Self | None:
        """From a number, or None from None."""
        if value is None:
            return None
        number = cls(value)
        number.digits = digits
        return number


def figure(value: object, digits: int = 5) -> str:
    """A cell as text: numbers to ``digits`` significant digits, and a dash for what is absent."""
    if value is None or isinstance(value, str):
        return "-" if value is None else value
    if isinstance(value, int):
        return f"{value:,}"
    number = float(value)  # type: ignore[arg-type]
    if not math.isfinite(number):
        return "-" if math.isnan(number) else "infinite" if number > 0 else "-infinite"
    if isinstance(value, Approximate):
        digits = value.digits
        number = float(f"{number:.{digits}g}")
    digits = min(digits, 3) if abs(number) < 1e-4 else digits
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e12 else f"{number + 0.0:,.{digits}g}"


def about(value: SupportsFloat | None, digits: int = 3) -> str:
    """An estimate as text, with zeros in place of any further digits."""
    return figure(Approximate.of(value, digits))


def rounded(value: SupportsFloat, digits: int) -> str:
    """A number to few digits, such as a standard error."""
    return Rounded.of(value, figure(value, digits))


def percent(share: SupportsFloat, digits: int = 4) -> str:
    """A share as a percentage."""
    text = figure(100 * float(share), digits)
    return Rounded.of(share, f"{text}%" if math.isfinite(share) else text)


def decimals(value: SupportsFloat, spelling: str, absent: str = "-") -> str:
    """A number in a fixed format, such as ``.3f``."""
    return absent if math.isnan(value) else Rounded.of(value, format(value, spelling))


def amount_in(text: str | None) -> float | None:
    """The number in a text such as ``250000``, ``2e6``, ``250k`` or ``2m``; None if it holds none."""
    found = re.fullmatch(r" *(-?\d*\.?\d+\.?(?:e\+?\d+)?) ?(k|m|bn|) *", (text or "").lower())
    return float(found[1]) * {"": 1, "k": 1e3, "m": 1e6, "bn": 1e9}[found[2]] if found else None


def printable(text: str) -> str:
    """Text from a user's file, which must not steer a terminal or break a file."""
    return "".join(letter if letter.isprintable() or letter in "\n\xa0" else "?" for letter in text)


def _measured(text: str) -> str:
    if text.isascii():
        return text
    return "".join(letter + _FILLER * (unicodedata.east_asian_width(letter) in "WF") for letter in text)


def width(text: str) -> int:
    """The columns that a text takes."""
    return len(_measured(text))


def fill(text: str) -> str:
    """A paragraph."""
    return textwrap.fill(_measured(text), WIDTH, break_on_hyphens=False).replace(_FILLER, "")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines. Long cells wrap, and columns that do not fit continue in a block below."""

    def wrapped(cell: str) -> list[str]:
        return textwrap.wrap(cell, _CELL_WIDTH) if len(cell) > _CELL_WIDTH or "\n" in cell else [cell]

    lines = [
        line for row in rows for line in itertools.zip_longest(*(wrapped(_measured(x)) for x in row), fillvalue="")
    ]
    columns = list(zip(*lines, strict=True))
    widths = [max(map(len, column)) for column in columns]
    names = [name.ljust(widths[0]) for name in columns[0]]
    blocks = [names]
    for column, width in zip(columns[1:], widths[1:], strict=True):
        if blocks[-1] is not names and len(blocks[-1][0]) + 2 + width > WIDTH:
            blocks.append(names)
        blocks[-1] = [f"{line}  {cell:>{width}}" for line, cell in zip(blocks[-1], column, strict=True)]
    shown = [[line.rstrip().replace(_FILLER, "") for line in block if line.strip()] for block in blocks]
    return [line for block in shown for line in ("", *block)][1:]
