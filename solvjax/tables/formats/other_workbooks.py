"""Workbooks in xls, xlsb, ods and strict xlsx, which calamine reads. It gives a cell with an error as a blank."""

import io
import re
import zipfile
from collections import defaultdict

from solvjax.core.errors import InputError
from solvjax.tables.formats import limits
from solvjax.tables.formats.sheets import FIRST_ROWS, Columns, as_grid, choose_sheet
from solvjax.tables.layout.cells import Grid


def has_uncalculated_formulas(archive: zipfile.ZipFile) -> bool:
    """Whether an ods or strict xlsx file has a formula without a value, or only formulas that a program left at 0."""
    if "content.xml" in archive.namelist():
        cells = re.findall(rb"<table:table-cell [^>]*table:formula=[^>]*>", archive.read("content.xml"))
        return any(b"value" not in cell for cell in cells)
    sheets = [archive.read(part) for part in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", part)]
    values = [value for sheet in sheets for value in re.findall(rb"(?:</f>|<f [^>]*/>)\s*(?:<v>([^<]+))?", sheet)]
    return b"" in values or (set(values) == {b"0"} and awaits_calculation(archive))


def awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether an xlsx file asks to be calculated when it is opened, as those do that programs write."""
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))


def read_other(content: bytes, name: str, wanted: str | None) -> Grid:
    """The named sheet, or else the only one with a table."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
        is_visible = {each.name: each.visible == calamine.SheetVisibleEnum.Visible for each in sheets}
        title, notes = choose_sheet(
            is_visible, lambda own: book.get_sheet_by_name(own).to_python(nrows=FIRST_ROWS), wanted, name
        )
        sheet = book.get_sheet_by_name(title)
    except calamine.PasswordError:
        raise InputError(f"{name} has a password. Save it as xlsx, without one.") from None
    except calamine.CalamineError as error:
        raise InputError(f"{name} is no workbook, or a damaged one ({error}). Save it as xlsx or CSV.") from None
    limits.check_table(name, sheet.total_height + 1, sheet.total_width + 1)
    columns: Columns = defaultdict(dict)
    for number, row in enumerate(sheet.to_python(skip_empty_area=False)):
        for place, value in enumerate(row):
            if value != "":
                columns[place][number] = value
    return as_grid(columns, sheet.merged_cell_ranges or [], title, notes, name)
