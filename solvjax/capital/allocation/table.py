"""A table of scenarios, and the passes over it. One pass gives the means and finds every tail."""

import math
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.types import Floats, PyTree, Real
from solvjax.numerics.arrays import materialise
from solvjax.numerics.order_statistics import marked_places, marks, upper_quantile
from solvjax.numerics.padding import capacity_for
from solvjax.runtime import streaming
from solvjax.runtime.compiling import Kernel

_SUBSAMPLE = 16_384
_STANDARD_ERRORS = 4.5
"""The margins of a limit that is taken from the subsample. About once in 100,000 they fail, and every row is used."""


class Selection(NamedTuple):
    """A plan to select a tail: the rows above the subsample's value at some ``rank``, of which ``capacity`` fit."""

    rank: int
    capacity: int

    @classmethod
    def of(cls, share: float, size: int) -> Self | None:
        """The plan for a ``share`` of so many rows, or None if selecting them would not pay."""
        rank = (math.sqrt(share * _SUBSAMPLE) + _STANDARD_ERRORS / 2) ** 2
        most = (math.sqrt(rank) + _STANDARD_ERRORS / 2) ** 2 / _SUBSAMPLE
        if size < 2 * _SUBSAMPLE or most > 0.3:
            return None
        rows = math.ceil(most * size)
        step = 1 << (rows.bit_length() - 5)  # so that tables of many sizes share their compiled code
        return cls(math.ceil(rank), -(-rows // step) * step)


class Table(NamedTuple):
    """Losses per unit of exposure, a row a scenario, with any weights, and the ``whole`` of their masses.

    The arrays are all traced, or else in NumPy.
    """

    cells: Floats
    weights: Floats | None
    whole: Real

    @classmethod
    def of(cls, cells: Floats, weights: Floats | None = None) -> Self:
        """From the cells and any weights."""
        return cls(cells, weights, float(len(cells)) if weights is None else weights.sum())

    @property
    def masses(self) -> Floats:
        """The weights, or else ones."""
        if self.weights is not None:
            return self.weights
        return jnp.ones(len(self.cells)) if is_traced(self.cells) else np.broadcast_to(1.0, len(self.cells))

    @property
    def _with_masses(self) -> tuple[Floats, Floats]:
        if self.weights is not None:
            return self.cells, self.weights
        return self.cells, (jnp if is_traced(self.cells) else np).ones(len(self.cells), bool)

    @property
    def line_count(self) -> int:
        """The number of lines."""
        return self.cells.shape[1]

    def rows(self, places: Floats) -> PyTree:
        """The cells of some scenarios, for ``over_blocks``."""
        return streaming.gathered(self.cells, places)

    def own_cells(self, places: Floats) -> Floats:
        """Each line's cells in its own row of places."""
        lines = np.arange(self.line_count)[:, None]
        if isinstance(self.cells, np.ndarray) and self.cells.flags.c_contiguous:
            return self.cells.take(
                (places * np.intp(self.line_count) + lines).T, mode="clip"
            ).T  # in the order of memory
        return self.cells[places, lines]

    def padded(self, column: Floats) -> Floats:
        """A value for each scenario, with zeros added so that tables of many sizes share their compiled code."""
        return column if is_traced(column) else streaming.padded(column, capacity_for(len(column)))

    def totals(self, exposures: Floats, places: Floats | None = None) -> Floats:
        """The total of some scenarios, or of each."""
        cells = self.cells if places is None else self.rows(places)
        if is_traced(cells):
            return _totals(cells, exposures)
        found = streaming.over_blocks(_block_totals, cells, exposures, width=self.line_count)[1]
        return cast(Floats, found.ravel()[: cells.shape[0]])

    def _summed(self, function: streaming.Block, *more: PyTree) -> Floats:
        sums, _ = streaming.over_blocks(function, self._with_masses, *more, width=self.line_count)
        return cast(Floats, sums / self.whole)

    def means(self) -> Floats:
        """Each line's mean."""
        return self._summed(read_block, None, None, None)

    def covariance(self, means: Floats | None = None) -> Floats:
        """The lines' covariance matrix."""
        return self._summed(_products, self.means() if means is None else means)

    def scan(self, exposures: Floats, of_total: Selection | None, of_lines: Selection | None) -> "Scan":
        """One pass over the table, which marks the tails that have a plan. A line held short is turned over."""
        stride = (len(self.cells) // _SUBSAMPLE - 1) | 1
        ranks = [plan and plan.rank for plan in (of_total, of_lines)]
        limits = (
            _limits_kernel(self.cells[: stride * _SUBSAMPLE : stride], exposures, *ranks) if any(ranks) else (None,) * 2
        )
        sums, found = streaming.over_blocks(read_block, self._with_masses, exposures, *limits, width=self.line_count)
        return Scan(sums / self.whole, *found)

    def marked(self, words: Floats, plan: Selection) -> tuple[Floats, Floats, Floats]:
        """The marked scenarios' places, their masses, and whether there was room for them all.

        ``words`` may have a first axis for several tails.
        """
        found = _places_kernel(words, plan.capacity)
        places, count = found if is_traced(found) else map(np.asarray, found)
        is_marked = np.arange(plan.capacity) < count[..., None]
        return places, is_marked * (1.0 if self.weights is None else self.weights[places]), count <= plan.capacity


class Scan(NamedTuple):
    """The lines' means, and the ``marks`` of each block: for the total, and with a last axis for the lines."""

    means: Floats
    total_marks: Floats
    line_marks: Floats


def direction(exposures: Floats) -> Floats:
    """1 for a line that is held long or not at all, and -1 for one held short."""
    return 1.0 - 2.0 * (exposures < 0)


def _totals(cells: Floats, exposures: Floats) -> Array:
    """The last ten bits of a double are dropped, so that totals which differ only by their rounding are tied."""
    totals = jnp.sum(cells * exposures, axis=1)
    return jax.lax.reduce_precision(totals, 11, 42)


_quick_totals = jax.custom_batching.custom_vmap(_totals)
"""For finding a tail, where rounding is of no account: many mixes get a matrix product."""


@_quick_totals.def_vmap
def _(size: int, is_batched: list[bool], cells: Array, exposures: Array) -> tuple[Array, bool]:
    axes = [0 if flag else None for flag in is_batched]
    return jax.vmap(lambda own, mix: jnp.matmul(mix, own.T, precision="highest"), axes)(cells, exposures), True


def _block_totals(cells: Array, exposures: Array) -> tuple[None, Array]:
    return None, _totals(cells, exposures)


def _products(block: tuple[Array, Array], means: Array) -> tuple[Array, None]:
    cells, masses = block
    return ((cells - means).T * masses) @ (cells - means), None


def _limits(subsample: Array, exposures: Array, total_rank: Array | None, line_rank: Array | None) -> PyTree:
    of_total = None if total_rank is None else upper_quantile(_quick_totals(subsample, exposures), None, total_rank)
    if line_rank is None:
        return of_total, None
    held = materialise((subsample * direction(exposures)).T)
    return of_total, jax.lax.map(lambda line: upper_quantile(line, None, line_rank), held)


def read_block(
    block: tuple[Array, Array], exposures: Array, total_limit: Array | None, line_limits: Array | None
) -> tuple[Array, tuple[Array | None, Array | None]]:
    """The lines' sums, and the marks of the totals and the lines that exceed their limits."""
    cells, masses = materialise(block)
    has_mass = marks(masses, lambda own: own > 0)
    total_marks = line_marks = None
    if total_limit is not None:
        total_marks = (
            marks(materialise(_quick_totals(cells, exposures)), lambda totals: totals > total_limit) & has_mass
        )
    if line_limits is not None:
        signs, limits = materialise([jnp.tile(each, len(has_mass)) for each in (direction(exposures), line_limits)])
        line_marks = marks(cells, lambda losses: losses * signs > limits) & has_mass[:, None]
    return jnp.matmul(masses.astype(cells.dtype), cells, precision="highest"), (total_marks, line_marks)


def _places(words: Array, capacity: int) -> tuple[Array, Array]:
    return (
        jax.lax.map(lambda own: marked_places(own, capacity), words)
        if words.ndim > 2
        else marked_places(words, capacity)
    )


_limits_kernel, _places_kernel = Kernel(_limits), Kernel(_places, "capacity")
