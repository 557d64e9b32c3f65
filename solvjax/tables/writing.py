"""Results as strict JSON, as CSV and as a workbook. Text stays text in all three."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from solvjax.core.result import Summary
from solvjax.core.text import Rounded, printable
from solvjax.core.types import Document

if TYPE_CHECKING:
    from openpyxl import Workbook

_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+@-])")
"""A spreadsheet that splits at semicolons starts a cell after each of them too."""
_LONGEST_LIST = 1000


def plain(value: object) -> Any:
    """Nested dicts, lists, text and finite numbers. What is infinite or undefined becomes None."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


def as_json(document: object) -> str:
    """JSON without NaN or Infinity."""
    return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"


def _cell(value: object) -> str | float | None:
    """A cell's unrounded number, None if it has none, or its text."""
    if isinstance(value, Rounded):
        value = value.value
    if isinstance(value, str):
        return printable(value)
    number = math.nan if value is None else np.asarray(value).item()
    return None if math.isnan(number) else number


def flattened(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    """Each leaf of a plain document under its path, such as ``fit.alpha`` or ``gradient.0``."""
    if isinstance(value, dict) or (isinstance(value, list) and len(value) <= _LONGEST_LIST):
        for name, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flattened(entry, f"{key}.{name}" if key else str(name))
    else:
        yield key, f"({len(value):,} entries, which JSON holds)" if isinstance(value, list) else value


def rows_as_csv(rows: Iterable[Sequence[object]]) -> bytes:
    """UTF-8 with the mark that Excel needs. An apostrophe goes before text that could run as a formula."""
    text = io.StringIO()
    for row in rows:
        cells = map(_cell, row)
        csv.writer(text).writerow(_FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode("utf-8-sig")


def _record(document: Document) -> Iterator[tuple[str, object]]:
    return flattened(plain({key: document[key] for key in ("format", "input", "provenance")}))


def as_csv(summary: Summary, document: Document) -> bytes:
    """One long table with a row for each cell of the summary's tables, between the words and the provenance."""
    rows: list[Sequence[object]] = [("section", "row", "column", "value", "text")]

    def add(section: str, row: object, column: str, value: object) -> None:
        cell = _cell(value)
        rows.append((section, row, column, *((None, cell) if isinstance(cell, str | bool) else (cell, None))))

    for section, texts in ("answer", summary.answer), ("warning", summary.warnings):
        for number, text in enumerate(texts, 1):
            add(section, number, "", text)
    for table in summary.tables:
        for name, *cells in table.rows:
            for column, cell in zip(table.header[1:], cells, strict=True):
                add(table.title or summary.title, name, column, cell)
        if table.note:
            add(table.title or summary.title, "", "note", table.note)
    for key, value in _record(document):
        add("provenance", key, "", value)
    return rows_as_csv(rows)


def _add_sheet(
    book: "Workbook", title: str, rows: Sequence[Sequence[object]], bold: int, widths: Sequence[int]
) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    name = " ".join(re.sub(r"[\\/?*\[\]:']", " ", printable(title)).split())[:28].strip()
    sheet = book.create_sheet(name or "Table")
    for number, row in enumerate(rows, 1):
        for place, value in enumerate(row, 1):
            content = _cell(value)
            if isinstance(content, float) and math.isinf(content):
                content = "infinite" if content > 0 else "-infinite"
            cell = sheet.cell(number, place, content)
            if isinstance(content, str):
                cell.data_type = "s"  # or else one that starts with = is a formula
                cell.quotePrefix = bool(_FORMULA.match(content))
                cell.alignment = Alignment(
                    "right" if place > 1 and len(widths) > 2 else "left", wrap_text=len(widths) == 1
                )
            elif isinstance(value, Rounded) and value.endswith("%"):
                cell.number_format = "0.00##%"
            if number <= bold:
                cell.font = Font(bold=True)
    for place, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(place)].width = width


def as_workbook(summary: Summary, document: Document) -> bytes:
    """The answer, a sheet for each table, every figure of the JSON, and the provenance."""
    from openpyxl import Workbook

    book = Workbook()
    file = io.BytesIO()
    book.remove(book.worksheets[0])
    words = [summary.title, *summary.answer, *(f"Warning: {warning}" for warning in summary.warnings)]
    _add_sheet(book, "Answer", [[text] for text in words], 1, [110])
    for table in summary.tables:
        widths = [min(50, max(14, *(len(cell) + 2 for cell in column))) for column in zip(*table.cells(), strict=True)]
        rows = [[table.title or summary.title], table.header, *table.rows, [], [table.note or None]]
        _add_sheet(book, table.title, rows, 2, widths)
    figures = {
        key: value for key, value in document.items() if key not in ("format", "input", "provenance", "warnings")
    }
    for title, pairs in ("All figures", flattened(plain(figures))), ("Provenance", _record(document)):
        _add_sheet(book, title, [("key", "value"), *pairs], 1, [50, 40])
    book.save(file)
    return file.getvalue()
