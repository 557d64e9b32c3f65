"""What workbooks of every format share: the choice of a sheet, and its cells as a grid."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.tables.formats import limits
from solvjax.tables.layout.cells import Cells, Grid

Columns = dict[int, dict[int, object]]
"""The values that a sheet holds, by column and then by row, both counted from 0."""
Span = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of a range's first cell, and of its last."""
FIRST_ROWS = 100


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _holds_a_table(rows: Iterable[Sequence[object]]) -> bool:
    """Whether several rows have a number, which a cover sheet's do not."""
    texts = ([_text(value) for value in row if value is not None] for row in rows)
    return sum(bool(Cells.of(row).numeric().any()) for row in texts if row) >= 3


def choose_sheet(
    is_visible: Mapping[str, bool],
    first_rows: Callable[[str], Iterable[Sequence[object]]],
    wanted: str | None,
    name: str,
) -> tuple[str, list[str]]:
    """The title of the sheet that is wanted, or else of the only visible one with a table; and a note on the others."""
    titles = list(is_visible)
    if wanted is not None:
        found = [title for title in titles if title.strip().lower() == wanted.strip().lower()]
        found = found or [title for number, title in enumerate(titles, 1) if wanted == str(number)]
        if not found:
            raise InputError(f"{name} has no sheet {wanted!r}. Give --sheet one of: {listing(titles, 30)}.")
        return found[0], []
    shown = [title for title in titles if is_visible[title]] or titles
    tables = shown if len(shown) == 1 else [title for title in shown if _holds_a_table(first_rows(title))] or shown
    if len(tables) > 1:
        raise InputError(f"{name} has several sheets. Choose with --sheet, from: {listing(tables, 30)}.")
    others = [title for title in titles if title != tables[0]]
    return tables[0], [f"These sheets of {name} were not read: {listing(others)}."] if others else []


def _fill_merged(columns: Columns, merged: Iterable[Span], height: int) -> None:
    """Give each merged cell its range's value. A title, which is text alone in its row, is not spread sideways."""
    in_row = Counter(row for values in columns.values() for row in values)
    for (top, left), (bottom, right) in merged:
        if (value := columns.get(left, {}).get(top)) is not None:
            is_title = isinstance(value, str) and in_row[top] == 1
            for place in [left] if is_title else [place for place in columns if left <= place <= right]:
                columns[place].update(dict.fromkeys(range(top, min(bottom + 1, height)), value))


def _as_cells(values: dict[int, object], height: int) -> Cells:
    text = [""] * height
    stored = np.full(height, np.nan)
    for row, value in values.items():
        if isinstance(value, int | float) and not isinstance(value, bool):
            stored[row] = value
        else:
            text[row] = _text(value)
    return Cells.of(text, stored)


def as_grid(columns: Columns, merged: Sequence[Span], title: str, notes: list[str], name: str) -> Grid:
    """A sheet's cells."""
    height = 1 + max((max(values) for values in columns.values()), default=0)
    limits.check_table(name, height, len(columns))
    if merged:
        _fill_merged(columns, merged, height)
    return Grid([_as_cells(columns[place], height) for place in sorted(columns)], {"sheet": title}, None, notes)
