"""What every result can do: describe itself in words and tables, for any medium to show."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from solvjax.core.record import Record
from solvjax.core.text import aligned, figure, fill
from solvjax.core.types import PyTree

if TYPE_CHECKING:
    import pandas as pd

_ROUGH = re.compile(r"(std |standard_|gradient_|bias_)error$|p.value$|^bias$")
"""Columns whose own uncertainty makes more than three digits meaningless."""


def frame(data: PyTree, **options: Any) -> pd.DataFrame:
    """A pandas frame. Importing pandas only here keeps ``import solvjax`` quick."""
    import pandas as pd

    return pd.DataFrame(data, **options)


def tagged(tag: str, texts: Iterable[str], attributes: str = "") -> str:
    """An HTML element for each text, which stays text."""
    return "".join(f"<{tag}{attributes}>{escape(text)}</{tag}>" for text in texts)


class Table(NamedTuple):
    """A titled table whose first column names the rows."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""

    def cells(self) -> list[list[str]]:
        """The header and the rows as text."""
        digits = [3 if _ROUGH.search(name) else 5 for name in self.header]
        return [list(self.header), *(list(map(figure, row, digits)) for row in self.rows)]

    def __str__(self) -> str:
        return "\n".join(filter(None, [fill(self.title), "\n".join(aligned(self.cells())), fill(self.note)]))

    def html(self) -> str:
        """The table as a section of a page."""
        header, *rows = self.cells()
        body = "".join(f"<tr>{tagged('th', row[:1], ' scope=row')}{tagged('td', row[1:])}</tr>" for row in rows)
        table = f"<table><thead><tr>{tagged('th', header, ' scope=col')}</tr></thead><tbody>{body}</tbody></table>"
        title = tagged("h3", filter(None, [self.title]))
        note = tagged("small", filter(None, [self.note]))
        return f'<div class="table">{title}<div style="overflow-x: auto">{table}</div>{note}</div>\n'

    def to_frame(self) -> pd.DataFrame:
        """The table with its numbers unrounded."""
        return frame(list(self.rows), columns=list(self.header)).set_index(self.header[0])


class Summary(NamedTuple):
    """A result for reading: the answer in words, its warnings, then the tables."""

    title: str
    answer: Sequence[str] = ()
    tables: Sequence[Table] = ()
    warnings: Sequence[str] = ()

    def reworded(self, change: Callable[[str], str]) -> Summary:
        """The summary with a change to each of its sentences and notes."""
        tables = [table._replace(note=change(table.note)) for table in self.tables]
        return Summary(self.title, list(map(change, self.answer)), tables, list(map(change, self.warnings)))

    def __str__(self) -> str:
        warnings = (fill(f"Warning: {warning}") for warning in self.warnings)
        return "\n\n".join([*map(fill, (self.title, *self.answer)), *map(str, self.tables), *warnings])


class Result(Record):
    """The base class of results: immutable records that print as their summary, and show as HTML in a notebook.

    Examples:
        >>> import solvjax as sj
        >>> result = sj.tail_diagnostics([1.0, 2.0, 4.0, 8.0, 16.0], k=2)
        >>> isinstance(result, sj.Result), result.summary().title
        (True, 'Tail diagnostics around k = 2')
    """

    def summary(self) -> Summary:
        """The result in words and tables.

        Returns:
            Its ``title``, the sentences of its ``answer``, its ``tables`` and its ``warnings``.
        """
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The main table, for further work.

        Returns:
            A pandas frame, with the numbers unrounded.
        """
        return self.summary().tables[0].to_frame()

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        title, answer, tables, warnings = self.summary()
        warned = tagged(
            "p", (f"Warning: {text}" for text in warnings), ' style="border-left: solid #D55E00; padding: 0 .6em"'
        )
        parts = tagged("h2", [title]), tagged("p", answer), warned, *(table.html() for table in tables)
        # These classes keep a notebook from reading the dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
