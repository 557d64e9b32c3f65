"""How many rows a device takes at once: sized from the compiler's figure, and halved if memory runs out."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.types import PyTree
from solvjax.runtime import devices
from solvjax.runtime.compiling import Kernel, Program

Output = TypeVar("Output")

MOST_ROWS = 2**16
CPU_NUMBERS = 40_000
_SHARE_OF_MEMORY = 0.4
"""For one batch. Two are under way on each GPU, and the data need room as well."""
_LEAST_BYTES_FOR_A_NUMBER = 32
_USUAL_MEMORY = 2**30
"""For a device that does not say what it has."""


def power_of_two(number: float) -> int:
    """The largest power of two within a number, and at least 1."""
    return 1 << max(0, int(number).bit_length() - 1)


def enough_for(count: int) -> int:
    """The least power of two that holds so many rows. Runs of many lengths then share a few programs."""
    return power_of_two(2 * count - 1)


def rows_in_cache(numbers: int) -> int:
    """How many rows of so many numbers a CPU takes at once: few enough that their arrays stay in its cache."""
    return power_of_two(CPU_NUMBERS // numbers)


def room() -> int:
    """The bytes that one batch may take."""
    return int(_SHARE_OF_MEMORY * (devices.memory(devices.target()) or _USUAL_MEMORY))


def fitted(program: Callable[[int], Program], most: int, numbers: int) -> int:
    """The size of a batch whose ``program`` has room: ``most`` if it can be, or else a power of two, at least 1.

    ``numbers`` is roughly how many a row holds. It only spares compiling for a batch that plainly cannot fit.
    """
    size = min(most, power_of_two(room() / (_LEAST_BYTES_FOR_A_NUMBER * numbers)))
    while size > 1 and (need := program(size).memory) > room():
        size = power_of_two(size * room() / need)
    return size


def outline(rows: PyTree, count: int) -> PyTree:
    """The shapes of a batch of ``count`` rows like these."""

    def of_leaf(leaf: np.ndarray) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((count, *leaf.shape[1:]), jax.dtypes.canonicalize_dtype(leaf.dtype))

    return jax.tree.map(of_leaf, rows)


def over(function: Callable[[PyTree], Output], rows: PyTree, on_cpu: int | None = None) -> Output:
    """A function of each row, in pure JAX: all at once on a GPU, and on a CPU one at a time, or so many."""
    return jax.lax.map(function, rows, batch_size=on_cpu) if devices.on_cpu() else jax.vmap(function)(rows)


def in_batches(function: Callable[[PyTree], Output], rows: PyTree, size: int) -> Output:
    """A function of a batch of rows, applied to ``size`` of them at a time, in pure JAX."""
    count = _count(rows)
    if count == size:
        return function(rows)
    if count % size:  # the last row is repeated, since a shorter batch would be compiled apart
        rows = jax.tree.map(lambda leaf: leaf[np.minimum(np.arange(count + -count % size), count - 1)], rows)
    found = jax.lax.map(function, jax.tree.map(lambda leaf: leaf.reshape(-1, size, *leaf.shape[1:]), rows))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], found)


def in_turn(function: Callable[..., Output], on_cpu: int) -> Callable[..., Output]:
    """The function, which under ``vmap`` on a CPU takes only so many cases at a time, which stay in the cache."""
    if not devices.on_cpu():
        return function
    looping = jax.custom_batching.custom_vmap(function)

    @looping.def_vmap
    def _(size: int, is_batched: PyTree, *arguments: PyTree) -> tuple[Output, PyTree]:
        leaves, structure = jax.tree.flatten(arguments)
        flags = jax.tree.leaves(is_batched)

        def of_case(own: list[jax.Array]) -> Output:
            given = iter(own)
            case = [next(given) if flag else leaf for leaf, flag in zip(leaves, flags, strict=True)]
            return function(*jax.tree.unflatten(structure, case))

        cases = [leaf for leaf, flag in zip(leaves, flags, strict=True) if flag]
        found = in_batches(jax.vmap(of_case), cases, min(on_cpu, size))
        return found, jax.tree.map(lambda _: True, found)

    # A custom_vmap has no reverse derivatives, so derivatives are those of the plain function.
    differentiable = jax.custom_jvp(lambda *arguments: looping(*arguments))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return differentiable


def _is_out_of_memory(error: Exception) -> bool:
    signs = "RESOURCE_EXHAUSTED", "Out of memory", "Failed to create cuFFT batched plan", "Failed to allocate work area"
    return not isinstance(error, InputError) and any(sign in str(error) for sign in signs)


@dataclasses.dataclass
class Batch:
    """A number of rows to take at once. ``row`` says what one is, for the message if even that is too much."""

    size: int
    row: str

    def attempt(self, work: Callable[[int], Output]) -> Output:
        """``work(size)``. Whenever the device runs out of memory, the size is halved and the work done again."""
        while True:
            size = self.size
            try:
                return work(size)
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if not _is_out_of_memory(error):
                    raise
                if size == 1:
                    raise InputError(
                        f"Even one {self.row} does not fit the device's memory. Use less data, fewer workers or "
                        "another device."
                    ) from None
                self.size = min(self.size, size // 2)


class Batched:
    """A kernel that gives a row of floats for each row that it takes, applied to any number of them.

    ``arguments`` makes the kernel's arguments from a batch of rows that are ``like`` the ones given. A CPU takes
    ``on_cpu`` at once. A GPU takes as many as have room, or as are ``expected``, by default those given.
    """

    def __init__(
        self,
        kernel: Kernel,
        arguments: Callable[[PyTree], tuple[PyTree, ...]],
        like: PyTree,
        *,
        on_cpu: int,
        numbers: int,
        expected: int | None = None,
    ) -> None:
        self._kernel = kernel
        self._arguments = arguments
        self._like = like
        most = min(MOST_ROWS, max(on_cpu, enough_for(expected or _count(like))))
        self.batch = Batch(on_cpu if devices.on_cpu() else fitted(self.program, most, numbers), "row of the work")

    def program(self, size: int) -> Program:
        """The program for a batch of a size."""
        return self._kernel.planned(*self._arguments(outline(self._like, size)))

    def __call__(self, rows: PyTree) -> PyTree:
        """The results for these rows, in NumPy."""
        count = _count(rows)

        def in_batches_of(size: int) -> PyTree:
            batches = [rows] if count == size else (_filled(rows, first, size) for first in range(0, count, size))
            found = [jax.device_get(self._kernel(*self._arguments(batch))) for batch in batches]
            return jax.tree.map(lambda *leaves: np.concatenate(leaves, dtype=float)[:count], *found)

        return self.batch.attempt(in_batches_of)


def _count(rows: PyTree) -> int:
    return len(jax.tree.leaves(rows)[0])


def _filled(rows: PyTree, first: int, size: int) -> PyTree:
    """So many rows from ``first`` on, with the last repeated if they run out, so that every call has one shape."""
    chosen = np.minimum(first + np.arange(size), _count(rows) - 1)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[chosen], rows)
