"""Loops over the rows of a table, for actual numbers and traced ones alike.

Actual numbers stay in the host's memory, and go to the cores or devices a piece at a time. So a table may be larger
than any device. Under a transformation the same loop is part of the program.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from solvjax.core.checks import is_traced
from solvjax.core.record import Record, static
from solvjax.core.types import Floats, PyTree
from solvjax.runtime import batches, devices, threads
from solvjax.runtime.compiling import Kernel, Program

Output = TypeVar("Output")
Other = TypeVar("Other")

Block = Callable[..., tuple[PyTree, PyTree]]
"""From a block of rows and any further arguments, to what is summed over the blocks and what is stacked."""

_CPU_BLOCK_NUMBERS = 2**15
"""So many stay in a CPU's cache."""
_CPU_PIECE_NUMBERS = 2**22
_BYTES_FOR_A_NUMBER = 48
_LEAST_ROWS = 32
_ALIGNMENT = 8
"""A CPU reads a NumPy array in place only if its address is a multiple of so many numbers."""


class Gathered:
    """Some rows of a table in the host's memory, which are fetched only a piece at a time."""

    def __init__(self, table: np.ndarray, places: np.ndarray) -> None:
        self._table, self._places = table, places
        self.shape, self.dtype = (len(places), *table.shape[1:]), table.dtype
        self.last_piece: tuple[object, object] = None, None
        """Its span and height, and itself. Rows that fill only one are then fetched once for all passes."""

    def fetch(self, first: int, target: np.ndarray) -> None:
        """Fill the target with the rows from ``first`` on."""
        places = self._places[first : first + len(target)]
        if self._table.flags.c_contiguous:
            self._table.take(places, axis=0, out=target, mode="clip")  # which is quicker than indexing
        else:
            target[:] = self._table[places]


def gathered(table: Floats, places: Floats) -> PyTree:
    """``table[places]``, for ``over_blocks``."""
    return table[places] if is_traced(table) else Gathered(np.asarray(table), np.asarray(places))


def piece_height(rows: int, width: int) -> int:
    """How many rows of so many numbers go to a device at once: a power of two, which leaves no device idle."""
    numbers = _CPU_PIECE_NUMBERS if devices.on_cpu() else batches.room() / _BYTES_FOR_A_NUMBER
    share = batches.enough_for(-(-rows // len(devices.active())))
    return max(_LEAST_ROWS, min(share, batches.power_of_two(numbers / width)))


def _block_height(rows: int, width: int) -> int:
    most = piece_height(rows, width)
    return min(most, max(_LEAST_ROWS, batches.power_of_two(_CPU_BLOCK_NUMBERS / width))) if devices.on_cpu() else most


def each_of(function: Callable[[PyTree], Output], count: int, inputs: PyTree, is_heavy: bool = True) -> Output:
    """``function(0)`` to ``function(count - 1)``, stacked. ``inputs`` holds all that the function reads.

    For actual numbers the results are in NumPy, and calls that are heavy run on threads.
    """
    if is_traced(inputs):
        return lax.map(function, jnp.arange(count))
    workers = min(count, devices.cores() if devices.on_cpu() else threads.default_count()) if is_heavy else 1
    found = threads.each(lambda number: jax.tree.map(np.asarray, function(number)), range(count), workers)
    return cast(Output, jax.tree.map(lambda *leaves: np.stack(leaves), *found))


def side_by_side(first: Callable[[], Output], second: Callable[[], Other], inputs: PyTree) -> tuple[Output, Other]:
    """Two functions' results, from two threads if their ``inputs`` are many actual numbers."""
    if is_traced(inputs) or sum(np.size(leaf) for leaf in jax.tree.leaves(inputs)) < _CPU_PIECE_NUMBERS // 4:
        return first(), second()
    with threads.Pool(1) as pool:
        beside = pool.submit(second)
        return first(), beside.result()


def padded(rows: PyTree, height: int) -> PyTree:
    """Each leaf with rows of zeros added, up to a height."""

    def of_leaf(leaf: np.ndarray) -> np.ndarray | jax.Array:
        if len(leaf) == height:
            return leaf
        if is_traced(leaf):
            return jnp.pad(leaf, [(0, height - len(leaf))] + [(0, 0)] * (leaf.ndim - 1))
        longer = np.zeros((height, *leaf.shape[1:]), leaf.dtype)
        longer[: len(leaf)] = leaf
        return longer

    return jax.tree.map(of_leaf, rows)


class _Piece(Record):
    """Consecutive rows of a ``shape``, which begin at an ``offset`` in a flat array."""

    flat: Floats
    offset: int | np.integer
    shape: tuple[int, ...] = static()

    @classmethod
    def of(cls, rows: np.ndarray | Gathered, span: range, height: int) -> "_Piece":
        """A span of rows from the host, with zeros if they run out, in an array with room for ``height`` of them."""
        if isinstance(rows, Gathered) and (last := rows.last_piece)[0] == (span, height):
            return cast(_Piece, last[1])
        shape, width = (height, *rows.shape[1:]), math.prod(rows.shape[1:])
        length = height * width + _ALIGNMENT
        if isinstance(rows, np.ndarray) and rows.flags.c_contiguous:
            start = min(span.start * width, rows.size - length)
            start -= (rows.ctypes.data // rows.itemsize + start) % _ALIGNMENT
            if start >= 0 and span.stop * width <= start + length:
                return cls(rows.reshape(-1)[start : start + length], np.int32(span.start * width - start), shape)
        spare = np.empty(length + _ALIGNMENT, rows.dtype)
        flat = spare[-spare.ctypes.data // spare.itemsize % _ALIGNMENT :][:length]
        count = min(span.stop, rows.shape[0]) - span.start
        filled = flat[: count * width].reshape(count, *shape[1:])
        if isinstance(rows, Gathered):
            rows.fetch(span.start, filled)
        else:
            filled[:] = rows[span.start : span.stop]
        flat[filled.size : len(span) * width] = 0
        piece = cls(flat, np.int32(0), shape)
        if isinstance(rows, Gathered):
            rows.last_piece = (span, height), piece
        return piece

    def block(self, number: int | jax.Array, height: int) -> jax.Array:
        size = height * math.prod(self.shape[1:])
        return lax.dynamic_slice_in_dim(self.flat, self.offset + number * size, size).reshape(height, *self.shape[1:])


def _is_piece(node: object) -> bool:
    return isinstance(node, _Piece)


def _of_blocks(
    function: Block, pieces: PyTree, arguments: tuple[PyTree, ...], count: int | jax.Array, height: int
) -> PyTree:
    """The function of the pieces' first ``count`` blocks. What is stacked has zeros for the others."""

    def of_block(number: int | jax.Array) -> tuple[PyTree, PyTree]:
        return function(jax.tree.map(lambda piece: piece.block(number, height), pieces, is_leaf=_is_piece), *arguments)

    def advance(number: jax.Array, found: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
        sums, stacked = of_block(number)
        placed = jax.tree.map(
            lambda stack, own: lax.dynamic_update_index_in_dim(stack, own, number, 0), found[1], stacked
        )
        return jax.tree.map(jnp.add, found[0], sums), placed

    room = jax.tree.leaves(pieces, is_leaf=_is_piece)[0].shape[0] // height
    sums, stacked = jax.eval_shape(of_block, 0)
    empty = jax.tree.map(lambda own: jnp.zeros((room, *own.shape), own.dtype), stacked)
    return lax.fori_loop(0, count, advance, (jax.tree.map(jnp.zeros_like, sums), empty))


piece_kernel = Kernel(_of_blocks, "function", "height")


def _in_program(function: Block, rows: PyTree, arguments: tuple[PyTree, ...], size: int, height: int) -> PyTree:
    whole = (size - 1) // height
    sums, stacked = function(padded(jax.tree.map(lambda leaf: leaf[whole * height :], rows), height), *arguments)
    stacked = jax.tree.map(lambda leaf: leaf[None], stacked)
    if not whole:
        return sums, stacked
    pieces = jax.tree.map(lambda leaf: _Piece(jnp.ravel(leaf), 0, leaf.shape), rows)
    earlier_sums, earlier = _of_blocks(function, pieces, arguments, whole, height)
    return jax.tree.map(jnp.add, earlier_sums, sums), jax.tree.map(
        lambda *both: jnp.concatenate(both), earlier, stacked
    )


def _spans(size: int, height: int, block: int) -> list[range]:
    """The rows of each piece, in whole blocks.

    On a CPU, the first and last blocks of a long table go alone. They must be copied, and then nothing else is.
    """
    end = -(-size // block) * block
    if size <= height or not devices.on_cpu():
        edges = [*range(0, end, height), end]
    else:
        edges = [0, *range(block, end - block, height), end - block, end]
    return [range(*ends) for ends in itertools.pairwise(edges) if ends[0] < ends[1]]


def _call(function: Block, rows: PyTree, arguments: tuple[PyTree, ...], span: range, height: int, block: int) -> PyTree:
    pieces = jax.tree.map(lambda leaf: _Piece.of(leaf, span, height), rows)
    return function, pieces, arguments, np.int32(len(span) // block), block


def piece_program(function: Block, rows: PyTree, arguments: tuple[PyTree, ...], height: int) -> Program:
    """A GPU's program for one piece of rows like these."""
    return piece_kernel.planned(*_call(function, rows, arguments, range(1), height, height))


def over_blocks(function: Block, rows: PyTree, *arguments: PyTree, width: int) -> tuple[PyTree, PyTree]:
    """A pure JAX function of each block of the ``rows``: the sum of its first result, and the stack of its second.

    ``width`` is about how many numbers the function handles for a row. Rows of zeros follow the last. The pieces are
    halved whenever a device runs out of memory.
    """
    size = jax.tree.leaves(rows)[0].shape[0]
    if is_traced(rows, arguments):
        return cast(tuple, _in_program(function, rows, arguments, size, _block_height(size, width)))
    rows = jax.tree.map(lambda leaf: leaf if isinstance(leaf, Gathered) else np.asarray(leaf), rows)

    def in_pieces(groups: int) -> tuple[PyTree, PyTree]:
        height = groups * _LEAST_ROWS
        block = min(height, _block_height(size, width))
        spans = _spans(size, height, block)

        def of_span(span: range) -> tuple[PyTree, PyTree]:
            sums, stacked = jax.tree.map(
                np.asarray, piece_kernel(*_call(function, rows, arguments, span, height, block))
            )
            return sums, jax.tree.map(lambda leaf: leaf[: len(span) // block], stacked)

        sums, stacked = zip(
            *threads.each(of_span, spans, min(len(spans), threads.default_count()), ahead=1), strict=True
        )
        return jax.tree.map(lambda *each: sum(each), *sums), jax.tree.map(lambda *each: np.concatenate(each), *stacked)

    return batches.Batch(piece_height(size, width) // _LEAST_ROWS, f"piece of {_LEAST_ROWS} rows").attempt(in_pieces)
