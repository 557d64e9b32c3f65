"""One sheet of an Excel workbook."""

import contextlib
import datetime
import io
import itertools
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.tables import limits
from solvjax.tables.cells import Cells, Grid

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, IndexError, OSError, SyntaxError, TypeError, ValueError


def _rows(sheet: "Worksheet") -> Iterator[tuple["Cell", ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
    return sheet.iter_rows()


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _holds_a_table(sheet: "Worksheet") -> bool:
    """Whether several of its first rows have a number, which a cover sheet's do not."""
    rows = (
        [_text(cell.value) for cell in row if cell.value is not None] for row in itertools.islice(_rows(sheet), 100)
    )
    return sum(bool(Cells.of(row).numeric().any()) for row in rows if row) >= 3


def _choose(book: "Workbook", wanted: str | None, name: str) -> tuple["Worksheet", list[str]]:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        places = [at for at, title in enumerate(titles) if title.strip().lower() == wanted.strip().lower()]
        places = places or [at for at in range(len(titles)) if wanted == str(at + 1)]
        if not places:
            raise InputError(f"{name} has no sheet {wanted!r}. Give --sheet one of: {listing(titles, 30)}.")
        return book.worksheets[places[0]], []
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets
    tables = shown if len(shown) == 1 else [sheet for sheet in shown if _holds_a_table(sheet)] or shown
    if len(tables) > 1:
        names = listing([sheet.title for sheet in tables], 30)
        raise InputError(f"{name} has several sheets. Choose with --sheet, from: {names}.")
    others = [title for title in titles if title != tables[0].title]
    return tables[0], [f"These sheets of {name} were not read: {listing(others)}."] if others else []


def _as_cells(values: dict[int, object], height: int) -> Cells:
    text = [""] * height
    stored = np.full(height, np.nan)
    for row, value in values.items():
        if isinstance(value, int | float) and not isinstance(value, bool):
            stored[row] = value
        else:
            text[row] = _text(value)
    return Cells.of(text, stored)


def _read(content: bytes, name: str, wanted: str | None) -> Grid:
    import openpyxl
    from openpyxl.cell.read_only import EMPTY_CELL

    def opened(values: bool) -> contextlib.closing["Workbook"]:
        return contextlib.closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values))

    limits.check(
        name, "bytes when unpacked", sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist)
    )
    columns: dict[int, dict[int, object]] = defaultdict(dict)
    valueless = set()
    with opened(values=True) as book:
        sheet, notes = _choose(book, wanted, name)
        for number, row in enumerate(_rows(sheet)):
            limits.check_table(name, number, len(columns))
            for place, cell in enumerate(row):
                if cell.value is not None:
                    columns[place][number] = cell.value
                elif cell is not EMPTY_CELL and cell.data_type == "n":
                    valueless.add((number, place))
    if valueless:
        # A formula that no spreadsheet has calculated has no value, and must not pass for a blank.
        with opened(values=False) as book:
            for number, row in enumerate(_rows(book[sheet.title])):
                for place, cell in enumerate(row):
                    if cell.data_type == "f" and (number, place) in valueless:
                        columns[place][number] = "#UNCALCULATED"
    height = 1 + max((max(values) for values in columns.values()), default=0)
    limits.check_table(name, height, len(columns))
    return Grid([_as_cells(columns[place], height) for place in sorted(columns)], {"sheet": sheet.title}, None, notes)


def read_workbook(content: bytes, name: str, sheet: str | None) -> Grid:
    """The named sheet, or else the only one with a table. A formula gives the value that was saved with it."""
    try:
        with warnings.catch_warnings():
            # These concern styles and extensions that saving the workbook again would lose.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            return _read(content, name, sheet)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} is no xlsx workbook, or a damaged one ({error}). Save it as xlsx or CSV.") from None
