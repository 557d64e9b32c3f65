"""What every result can do: describe itself in words and tables, for any medium to show."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from solvjax.numerics.record import Record

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 79


def figure(value: Any, digits: int = 5) -> str:
    """A cell as text: numbers to ``digits`` significant digits, and a dash for what is absent."""
    if value is None or isinstance(value, str):
        return "-" if value is None else value
    if isinstance(value, int):
        return f"{value:,}"
    number = float(value)
    if not math.isfinite(number):
        return "-" if math.isnan(number) else "infinite" if number > 0 else "-infinite"
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e12 else f"{number + 0.0:,.{digits}g}"


def percent(share: Any, digits: int = 4) -> str:
    """A share as a percentage."""
    return f"{figure(100 * float(share), digits)}%"


def frame(data: Any, **options: Any) -> "pd.DataFrame":
    """A pandas frame. Importing pandas only here keeps ``import solvjax`` quick."""
    import pandas as pd

    return pd.DataFrame(data, **options)


class Table(NamedTuple):
    """A titled table whose first column names the rows."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def cells(self) -> list[list[str]]:
        """The header and the rows as text."""
        return [list(self.header), *([figure(cell) for cell in row] for row in self.rows)]

    def lines(self) -> list[str]:
        """Aligned lines. Columns that do not fit the width continue in a block below."""
        columns = list(zip(*self.cells(), strict=True))
        widths = [max(map(len, column)) for column in columns]
        names = [name.ljust(widths[0]) for name in columns[0]]
        blocks = [names]
        for column, width in zip(columns[1:], widths[1:], strict=True):
            if blocks[-1] is not names and len(blocks[-1][0]) + 2 + width > WIDTH:
                blocks.append(names)
            blocks[-1] = [f"{line}  {cell:>{width}}" for line, cell in zip(blocks[-1], column, strict=True)]
        return [line.rstrip() for block in blocks for line in ("", *block)][1:]

    def to_frame(self) -> "pd.DataFrame":
        """The table with its numbers unrounded."""
        return frame(list(self.rows), columns=list(self.header)).set_index(self.header[0])


class Summary(NamedTuple):
    """A result for reading: the answer in words, its warnings, then the tables."""

    title: str
    answer: Sequence[str] = ()
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()

    def __str__(self) -> str:
        parts = [textwrap.fill(text, WIDTH) for text in (self.title, *self.answer)]
        for table in self.tables:
            parts.append("\n".join([*filter(None, [table.title]), *table.lines(), *textwrap.wrap(table.note, WIDTH)]))
        parts += [textwrap.fill(f"Warning: {warning}", WIDTH) for warning in self.warnings]
        return "\n\n".join(parts)


class Result(Record):
    """An immutable result that prints as its summary."""

    def summary(self) -> Summary:
        """The result in words and tables."""
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """The main table as a pandas frame."""
        return self.summary().tables[0].to_frame()

    def __repr__(self) -> str:
        return str(self.summary())
