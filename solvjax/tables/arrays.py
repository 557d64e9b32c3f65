"""Parquet and NumPy files, which store their numbers as numbers and have no titles."""

import io

import numpy as np
import pyarrow as pa
from pyarrow import compute

from solvjax.core.errors import InputError
from solvjax.tables import limits
from solvjax.tables.cells import Cells


def _as_cells(values: pa.Array) -> Cells:
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return Cells(pa.repeat("", len(values)), np.asarray(values, dtype=float))
    if pa.types.is_decimal(values.type):  # by way of text, which rounds correctly
        return _as_cells(compute.cast(compute.cast(values, pa.string()), pa.float64()))
    try:
        return Cells.of(compute.fill_null(compute.cast(values, pa.string()), ""))
    except pa.ArrowException:  # lists, records or bytes
        return Cells(pa.repeat(f"({values.type})", len(values)))


def read_parquet(content: bytes, name: str) -> tuple[list[str], list[Cells]]:
    """The names and the columns, without an unnamed index that pandas stored."""
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        limits.check_table(name, file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Write it again.") from None
    places = [at for at, title in enumerate(table.column_names) if not title.startswith("__index_level_")]
    return [table.column_names[at] for at in places], [_as_cells(table[at]) for at in places]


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
