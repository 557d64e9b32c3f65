"""One sheet of a workbook. Ordinary xlsx is read by openpyxl, which tells errors and formulas from blanks."""

import contextlib
import io
import itertools
import re
import warnings
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from solvjax.core.errors import InputError
from solvjax.tables.formats import limits
from solvjax.tables.formats.other_workbooks import awaits_calculation, has_uncalculated_formulas, read_other
from solvjax.tables.formats.sheets import FIRST_ROWS, Columns, Span, as_grid, choose_sheet
from solvjax.tables.layout.cells import UNCALCULATED, Grid

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, IndexError, OSError, SyntaxError, TypeError, ValueError
_STRICT = b"purl.oclc.org/ooxml"


def _rows(sheet: "Worksheet") -> Iterator[tuple["Cell", ...]]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would cut the table short
    return sheet.iter_rows()


def _opened(content: bytes, values: bool) -> contextlib.closing["Workbook"]:
    import openpyxl

    return contextlib.closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values))


def _merged(xml: bytes) -> list[Span]:
    """The merged ranges, which openpyxl does not give of a sheet that it streams."""
    from openpyxl.utils import range_boundaries

    ranges = [range_boundaries(ref.decode()) for ref in re.findall(rb'mergeCell [^>]*ref="([A-Z]+\d+:[A-Z]+\d+)"', xml)]
    return [((top - 1, left - 1), (bottom - 1, right - 1)) for left, top, right, bottom in ranges]


def _mark_uncalculated(
    columns: Columns, formulas: "Worksheet", valueless: set[tuple[int, int]], is_stale: bool
) -> None:
    """Mark the formulas that have no value, which must not pass for blanks; and all, if a program left each at 0."""
    found = [
        (number, place)
        for number, row in enumerate(_rows(formulas))
        for place, cell in enumerate(row)
        if cell.data_type == "f"
    ]
    are_zeros = is_stale and not any(columns.get(place, {}).get(number) for number, place in found)
    for number, place in found:
        if are_zeros or (number, place) in valueless:
            columns[place][number] = UNCALCULATED


def _read_xlsx(content: bytes, archive: zipfile.ZipFile, name: str, wanted: str | None) -> Grid:
    from openpyxl.cell.read_only import EMPTY_CELL

    columns: Columns = defaultdict(dict)
    valueless = set()
    with _opened(content, values=True) as book:

        def first_rows(title: str) -> Iterator[list[object]]:
            return ([cell.value for cell in row] for row in itertools.islice(_rows(book[title]), FIRST_ROWS))

        is_visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        title, notes = choose_sheet(is_visible, first_rows, wanted, name)
        for number, row in enumerate(_rows(book[title])):
            limits.check_table(name, number, len(columns))
            for place, cell in enumerate(row):
                if cell.value is not None:
                    columns[place][number] = cell.value
                elif cell is not EMPTY_CELL and cell.data_type == "n":
                    valueless.add((number, place))
        xml = archive.read(book[title]._worksheet_path)
    is_stale = awaits_calculation(archive)
    if (valueless or is_stale) and re.search(rb"<(\w+:)?f[ >]", xml):
        with _opened(content, values=False) as book:
            _mark_uncalculated(columns, book[title], valueless, is_stale)
    return as_grid(columns, _merged(xml), title, notes, name)


def _read(content: bytes, name: str, wanted: str | None) -> Grid:
    if not content.startswith(b"PK"):
        return read_other(content, name, wanted)
    archive = zipfile.ZipFile(io.BytesIO(content))
    limits.check(name, "bytes when unpacked", sum(part.file_size for part in archive.filelist))
    if "xl/workbook.xml" in archive.namelist() and _STRICT not in archive.read("xl/workbook.xml"):
        return _read_xlsx(content, archive, name, wanted)
    if has_uncalculated_formulas(archive):
        raise InputError(
            f"{name} has formulas that were never calculated. Open and save the workbook in a spreadsheet."
        )
    return read_other(content, name, wanted)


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
        raise InputError(f"{name} is no workbook, or a damaged one ({error}). Save it as xlsx or CSV.") from None
