"""Parquet and NumPy files, which store their numbers as numbers and have no titles."""

import io

import numpy as np
import pyarrow as pa
from pyarrow import compute

from solvjax.core.errors import InputError
from solvjax.tables.formats import limits
from solvjax.tables.layout.cells import Cells


def _as_cells(values: pa.Array) -> Cells:
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return Cells(pa.repeat("", len(values)), np.asarray(values, dtype=float))
    if pa.types.is_decimal(values.type):  # by way of text, which rounds correctly
        return _as_cells(compute.cast(compute.cast(values, pa.string()), pa.float64()))
    try:
        return Cells.of(compute.fill_null(compute.cast(values, pa.string()), ""))
    except pa.ArrowException:  # lists, records or bytes
        return Cells(pa.repeat(f"({values.type})", len(values)))


def _index_columns(table: pa.Table) -> list[tuple[str, Cells]]:
    """The levels of an index that pandas stored, each with its name. One that only counts the rows from 0 is none."""
    levels = []
    for level in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(level, str) and level in table.column_names:
            is_period = "period" in str(table[level].type) or b"period" in str(table.field(level).metadata).encode()
            values = table[level]
            if is_period:
                periods = table.select([level]).to_pandas(ignore_metadata=True)[level]
                values = pa.array(periods.dt.to_timestamp(how="end").dt.date)
            levels.append(("" if level.startswith("__index_level_") else level, _as_cells(values)))
        elif isinstance(level, dict) and (level["name"] is not None or level["start"]):
            counted = range(level["start"], level["stop"], level["step"])
            if len(counted) == len(table):
                levels.append((str(level["name"] or ""), _as_cells(pa.array(np.array(counted)))))
    return levels


def read_parquet(content: bytes, name: str) -> tuple[list[str], list[Cells]]:
    """The names and the columns. An index that pandas stored comes first, as it would in CSV."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        limits.check_table(name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    of_index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    columns = _index_columns(table)
    columns += [(title, _as_cells(table[at])) for at, title in enumerate(table.column_names) if title not in of_index]
    return [title for title, _ in columns], [cells for _, cells in columns]


def read_npy(content: bytes, name: str) -> tuple[list[str], list[Cells]]:
    """The columns of an array of one or two axes, with their names if it has fields. Pickles are never loaded."""
    file = io.BytesIO(content)
    layout = np.lib.format
    try:
        read_header = (
            layout.read_array_header_1_0 if layout.read_magic(file) == (1, 0) else layout.read_array_header_2_0
        )
        shape, _, kind = read_header(file)
        if len(shape) not in ((1,) if kind.names else (1, 2)):
            raise InputError(f"{name} holds an array of shape {shape}. Save one with a row for each observation.")
        limits.check_table(name, shape[0], len(kind.names) if kind.names else int(np.prod(shape[1:])))
        array = np.load(io.BytesIO(content), allow_pickle=False)
        array = array.astype(array.dtype.newbyteorder("="), copy=False)
        columns = [array[field] for field in kind.names] if kind.names else list(np.atleast_2d(array.T))
        return list(kind.names or [""] * len(columns)), [_as_cells(pa.array(column)) for column in columns]
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, pa.ArrowException) as error:
        raise InputError(
            f"{name} is no plain NumPy array ({error}). Save an array of floats, without pickle."
        ) from None
