"""The quick way through a large delimited file.

Titles and totals lie at its two ends, which are read as any text is. The rows between go straight to
numbers, on all cores. Anything unexpected there gives up, and leaves the whole file to the ordinary way.
"""

import numpy as np
import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from solvjax.core.errors import InputError
from solvjax.runtime.threads import on_cores
from solvjax.tables.formats import limits
from solvjax.tables.formats.delimited import DELIMITERS, read_delimited
from solvjax.tables.formats.files import as_utf8
from solvjax.tables.layout import spelling
from solvjax.tables.layout.cells import Cells, Grid

LEAST_BYTES = 2_000_000
_END_BYTES = 100_000
_SAMPLE = 40
_WHOLE = r"^-?(0|[1-9]\d{0,14})$"
_MARKS = {"point": ".", "comma": ","}


def _bare(mark: str) -> str:
    return rf"^-?\d+([{_MARKS[mark]}]\d*)?([eE][-+]?\d+)?$"


def _types(head: Grid, decimal: str | None) -> tuple[list[pa.DataType], str | None]:
    """Each column's type, from the head's last rows, and the decimal mark that they prove."""
    rows = np.arange(len(head.columns[0]) - _SAMPLE, len(head.columns[0]))
    sample = Cells(pa.chunked_array([chunk for cells in head.columns for chunk in _chunks(cells.take(rows).text)]))
    proofs = sample.spelt.evidence()
    mark = decimal or (next(iter(proofs)) if len(proofs) == 1 else None)

    def throughout(pattern: str) -> np.ndarray:
        return np.asarray(spelling.matches(sample.text, pattern).reshape(-1, _SAMPLE).all(axis=1))

    whole = throughout(_WHOLE)
    fractional = throughout(_bare(mark)) & ~throughout(r"^\d+$") if mark else whole
    return [
        pa.int64() if own else pa.float64() if other else pa.string()
        for own, other in zip(whole, fractional, strict=True)
    ], mark


def _chunks(values: pa.Array | pa.ChunkedArray) -> list[pa.Array]:
    return list(getattr(values, "chunks", [values]))


def _joined(head: Cells, body: pa.ChunkedArray, tail: Cells, blanks: pa.Array, mark: str | None) -> Cells:
    """One column. Where the body holds numbers, so do the cells of the ends that are written alike."""
    if body.type == pa.string():
        if not spelling.matches(body, r'^([^"\x00]*|"[^"\x00]*")$').all():
            raise InputError("Its quotation marks need care.")
        middle = Cells.of(compute.utf8_trim(body, '"'))
        return Cells(pa.chunked_array([chunk for part in (head, middle, tail) for chunk in _chunks(part.text)]))
    texts = []
    numbers = []
    for end in head, tail:
        bare = spelling.matches(end.text, _bare(mark) if mark and body.type == pa.float64() else _WHOLE)
        digits = compute.replace_substring(compute.if_else(bare, end.text, "nan"), ",", ".")
        numbers.append(np.asarray(compute.cast(digits, pa.float64())))
        texts.append(_chunks(compute.if_else(bare, "", end.text)))
    # Arrow's allocator has the pages that the text was read into, which NumPy's would have to fetch.
    parts = [pa.array(numbers[0]), *compute.cast(body, pa.float64()).chunks, pa.array(numbers[1])]
    stored = pa.concat_arrays(parts).to_numpy(zero_copy_only=False)
    cells = Cells(pa.chunked_array([*texts[0], blanks, *texts[1]]), stored)
    if cells.unstored.size != body.null_count + np.isnan(np.concatenate(numbers)).sum():
        raise InputError("A written NaN would pass for a blank.")
    return cells


def _read(file: pa.NativeFile, name: str, delimiter: str | None, decimal: str | None) -> Grid | None:
    first = file.read_at(_END_BYTES, 0)
    last = file.read_at(_END_BYTES, file.size() - _END_BYTES)
    first = first[: first.rfind(b"\n") + 1]
    last = last[last.find(b"\n") + 1 :]
    text, encoding = as_utf8(first, name)
    head = read_delimited(text, name, delimiter, decimal)
    if encoding not in ("utf-8", "utf-8-sig", "windows-1252") or head.widths is None or len(head.widths) < 2 * _SAMPLE:
        return None
    tail = read_delimited(as_utf8(last, name)[0], name, head.form["delimiter"], decimal)
    width = len(head.columns)
    if tail.widths is None or len(tail.columns) != width or head.form["delimiter"] == "space":
        return None
    stream = file.get_stream(len(first), file.size() - len(first) - len(last))
    if file.size() > 2 * min(limits.LIMITS["rows"] * width, limits.LIMITS["cells"]):
        return None  # its rows must be counted first
    types, mark = _types(head, decimal)
    names = [str(place) for place in range(width)]
    body = arrow_csv.read_csv(
        stream,
        arrow_csv.ReadOptions(column_names=names, block_size=2**20),
        arrow_csv.ParseOptions(
            delimiter=DELIMITERS.get(head.form["delimiter"], head.form["delimiter"]),
            quote_char=False,
            ignore_empty_lines=False,
        ),
        arrow_csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True)), null_values=[""], decimal_point=_MARKS[mark or "point"]
        ),
    )
    blanks = pa.repeat("", len(body))
    parts = zip(head.columns, body.columns, tail.columns, strict=True)
    columns = on_cores(lambda part: _joined(*part, blanks, mark), parts)
    widths = np.concatenate([head.widths, np.full(len(body), width), tail.widths])
    return Grid(columns, head.form | {"encoding": encoding}, widths, decimal=mark if pa.float64() in types else None)


def read_large(file: pa.NativeFile, name: str, delimiter: str | None, decimal: str | None) -> Grid | None:
    """The cells of an Arrow file of delimited text, or None if it is small or needs the ordinary way."""
    if file.size() < LEAST_BYTES:
        return None
    try:
        return _read(file, name, delimiter, decimal)
    except (InputError, pa.ArrowInvalid):  # the ordinary way reads it, or names the fault
        return None
