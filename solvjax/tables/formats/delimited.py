"""Delimited text: finds the delimiter, and splits the file with Arrow."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from solvjax.core.errors import InputError
from solvjax.tables.formats import limits
from solvjax.tables.layout.cells import Cells, Grid

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": "\x1f"}
_HEAD_BYTES = 1_000_000


def _split(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


def _numeric(cells: list[str]) -> np.ndarray:
    return Cells.of([cell if len(cell) < 60 else "" for cell in cells]).numeric()


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether the commas lie inside numbers, as in ``1,5`` and ``1,234.5``, and not between them."""
    numeric = _numeric(lines)
    first = int(np.append(numeric, True).argmax())
    if numeric[first:].sum() < 0.8 * (len(lines) - first) - 1:
        return False
    body = [line for line, number in zip(lines, numeric, strict=True) if number]
    if not any("," in line for line in body):
        return False
    if decimal == "comma" or any(re.search(r",0\d", line) for line in body):
        return True
    return len(_split([lines[first - 1]], ",")[0]) == 1 if first else len({line.count(",") for line in body}) > 1


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """Commas come last, since they also stand inside numbers."""
    for name in "tab", "semicolon", "bar":
        rows = [row for row in _split(lines, DELIMITERS[name]) if len(row) > 1]
        later = rows[len(rows) // 2 :][:20]
        if len(rows) >= min(len(lines) / 2, len(lines) - 10) and _numeric([x for row in later for x in row]).any():
            return name
    return "none" if _is_one_column(lines, decimal) else "comma"


def _records(content: bytes, delimiter: str, name: str) -> list[list[str]]:
    """The strict and slow way, for files whose quotes need care."""
    reader = csv.reader(
        io.StringIO(content.decode(), newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    records: list[list[str]] = []
    try:
        records.extend(reader)
    except csv.Error as error:
        raise InputError(
            f"Row {len(records) + 1:,} of {name} cannot be split into cells ({error}). Close its quotation marks, "
            "or double those that belong to the text."
        ) from None
    return records


def _columns_of(records: list[list[str]], width: int) -> list[pa.Array]:
    return [pa.array([row[at] if at < len(row) else "" for row in records], pa.string()) for at in range(width)]


def _quickly(content: bytes, delimiter: str, width: int, name: str) -> tuple[list[pa.Array], np.ndarray]:
    """Arrow splits the rows of the usual width, and the few others are put back among them."""
    odd: dict[int, list[str]] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        odd[row.number - 1] = _split([row.text], delimiter)[0]
        return "skip"

    names = [str(place) for place in range(width)]
    table = arrow_csv.read_csv(
        pa.BufferReader(content),
        # Only a single thread knows the rows' numbers.
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**23),
        arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    widths = np.full(len(table) + len(odd), width)
    if not odd:
        return list(table.columns), widths
    widths[list(odd)] = [len(row) for row in odd.values()]
    limits.check_table(name, len(widths), widths.max())
    usual = np.isin(np.arange(len(widths)), list(odd), invert=True)
    order = np.where(usual, np.cumsum(usual) - 1, len(table) + np.cumsum(~usual) - 1)
    columns = [*table.columns, *[pa.chunked_array([pa.repeat("", len(table))])] * (widths.max() - width)]
    others = _columns_of(list(odd.values()), len(columns))
    joined = [pa.chunked_array([*own.chunks, other]) for own, other in zip(columns, others, strict=True)]
    return [column.take(order) for column in joined], widths


def _with_tabs_restored(content: bytes, width: int) -> bytes:
    """The text, with tabs again in the rows in which an editor has turned some into runs of spaces."""

    def restored(line: re.Match[bytes]) -> bytes:
        cells = re.split(rb"\t| {2,}", line[0].strip(b" "))
        return b"\t".join(cells) if len(cells) == width else line[0]

    return re.sub(rb"(?m)^(?:[^\t\r\n]*\t){0,%d}[^\t\r\n]*(?=\r?$)" % (width - 2), restored, content)


def _is_aligned_by_tabs(lines: list[str]) -> bool:
    """Whether rows of unequal widths become equal once each run of tabs counts as one."""
    runs = {len(re.findall(r"\t+", line.strip())) for line in lines}
    return (
        len(runs) == 1 and len({line.strip().count("\t") for line in lines}) > 1 and "\t" not in {x[0] for x in lines}
    )


def read_delimited(content: bytes, name: str, delimiter: str | None, decimal: str | None) -> Grid:
    """The cells of text in UTF-8. A first line such as ``sep=;`` names the delimiter, as it does for Excel."""
    content = content.rstrip(b"\x1a")
    if declared := re.match(rb'"?sep=([ -~\t])"?(?=[\r\n])', content, re.IGNORECASE):
        content = content[declared.end() :]
        delimiter = delimiter or declared[1].decode()
    lines = re.split(r"\r\n|\r|\n", content[:_HEAD_BYTES].decode(errors="ignore"))
    if len(content) > _HEAD_BYTES and len(lines) > 1:
        lines.pop()  # which is cut short
    lines = [line[:100_000] for line in lines if line.strip()]
    delimiter = delimiter or _delimiter(lines[:500], decimal)
    letter = "\t" if delimiter == r"\t" else DELIMITERS.get(delimiter, delimiter)
    if len(letter) != 1 or not letter.isascii() or letter in '"\r\n':
        raise InputError(
            f"--delimiter is {delimiter!r}, but must be one character, or one of: {', '.join(DELIMITERS)}."
        )
    form = {"delimiter": next((word for word, known in DELIMITERS.items() if known == letter), letter)}
    if not lines:
        return Grid([], form)
    if letter == "\t" and len({line.count("\t") for line in lines}) > 1 and _is_aligned_by_tabs(lines):
        content, lines = re.sub(rb"\t+", b"\t", content), [re.sub(r"\t+", "\t", line) for line in lines]
    [(width, _)] = Counter(map(len, _split(lines[:500], letter))).most_common(1)
    if letter == "\t" and width > 1 and b"  " in content:
        content = _with_tabs_restored(content, width)
    count = content.count(b"\n") or content.count(b"\r")
    limits.check_table(name, count, width)
    # Arrow takes a quote after a space for text, and lets an unclosed quote swallow the rows that follow.
    field = rb'"(?<![^%b\r\n]")(?:[^"\r\n]|"")*+"(?![^%b\r\n])' % ((re.escape(letter).encode(),) * 2)
    careful = letter == " " or (b'"' in content and b'"' in re.sub(field, b"", content))
    try:
        columns, widths = ([], None) if careful else _quickly(content, letter, width, name)
    except (pa.ArrowInvalid, csv.Error):  # a row too long for a block, which the strict reader will name
        widths = None
    if widths is None:
        records = _records(re.sub(rb'(?<=") +(?=[,;\t\r\n]|$)', b"", content), letter, name)
        widths = np.array([len(row) for row in records])
        limits.check_table(name, len(widths), widths.max())
        columns = _columns_of(records, widths.max())
    for place, column in enumerate(columns):
        columns[place] = Cells.of(column)
    return Grid(columns, form, widths)
