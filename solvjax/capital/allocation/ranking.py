"""Scenarios ranked by their total, and a risk measure of them."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from solvjax.capital.measures import Measure, StandardDeviation, TVaR, VaR, tail_probability
from solvjax.core.types import Floats, Real
from solvjax.numerics.arrays import if_in_every_case, materialise
from solvjax.numerics.order_statistics import descending_order, upper_quantile
from solvjax.numerics.selection import carried_forward, prefix_sum
from solvjax.runtime.compiling import Kernel


class Ties(NamedTuple):
    """For each ranked scenario, the group of those that have its total."""

    first: Array
    """The rank at which the group begins."""
    size: Array
    above: Array
    """The probability of a larger total."""
    through: Array
    """The probability of a total at least as large."""
    neighbour: Array
    """The probability of the heavier of the two adjacent groups."""


class Ranking(NamedTuple):
    """The largest totals in descending order, or all of them, with their probabilities and the running sum of those.

    Any scenarios without probability come last, and repeat the least total.
    """

    totals: Array
    probabilities: Array
    cumulative: Array

    @classmethod
    def of(cls, totals: Floats, masses: Floats, whole: Real, order: Floats) -> Self:
        """From scenarios with a mass of ``whole`` in all, or some of them, and their ``order_of``."""
        ranked, masses = materialise((jnp.asarray(totals)[order], jnp.asarray(masses)[order]))
        least = ranked[jnp.count_nonzero(masses) - 1]
        return cls(jnp.where(masses > 0, ranked, least), masses / whole, prefix_sum(masses) / whole)

    def ties(self) -> Ties:
        """The groups of equal totals."""
        ranks = jnp.arange(self.totals.size, dtype=jnp.int32)
        begins = jnp.append(True, self.totals[1:] != self.totals[:-1]) | (self.probabilities == 0)
        before = jnp.append(0, self.cumulative[:-1])

        def singles() -> Ties:
            return Ties(ranks, jnp.ones_like(ranks), before, self.cumulative, self.probabilities)

        def groups() -> Ties:
            first = carried_forward(ranks, begins)
            last = carried_forward(ranks[::-1], jnp.roll(begins, -1)[::-1])[::-1]
            above, through = before[first], self.cumulative[last]
            masses = jnp.pad(through - above, 1)
            return Ties(first, last - first + 1, above, through, jnp.maximum(masses[first], masses[last + 2]))

        return if_in_every_case(begins.all(), singles, groups)

    def value(self, measure: Measure) -> Array:
        """The measure of the totals."""
        return jnp.diff(measure.distort(jnp.minimum(self.cumulative, 1)), prepend=0.0) @ self.totals


def order_of(totals: Floats, masses: Floats) -> Floats:
    """The scenarios from the largest total down, and then those without mass."""
    return descending_order(totals, masses > 0)


def tail_value(values: Floats, masses: Floats, whole: Real, measure: VaR | TVaR) -> Array:
    """VaR or TVaR, which need no ranking, from scenarios that include the whole tail."""
    quantile = upper_quantile(values, masses, tail_probability(measure) * whole)
    quantile += 0 * measure.level  # which is NaN if it is out of range
    if isinstance(measure, VaR):
        return quantile
    return quantile + (masses * jnp.maximum(values - quantile, 0)).sum() / ((1 - measure.level) * whole)


def _ranked_value(values: Array, masses: Array, whole: Real, order: Array, measure: Measure) -> Array:
    return Ranking.of(values, masses, whole, order).value(measure)


def _standard_deviation_value(values: Floats, masses: Floats, whole: Real, measure: StandardDeviation) -> Array:
    """The mean plus a multiple of the standard deviation."""
    mean = jnp.dot(masses, values) / whole
    return mean + measure.multiple * lax.sqrt(jnp.dot(masses, (values - mean) ** 2) / whole)


def measure_of(values: Floats, masses: Floats, whole: Real, measure: Measure) -> Array:
    """Any measure of scenarios in any order, before the mean is taken off."""
    if isinstance(measure, StandardDeviation):
        return _standard_deviation_kernel(values, masses, whole, measure)
    if isinstance(measure, VaR | TVaR):
        return _tail_kernel(values, masses, whole, measure)
    return _ranked_kernel(values, masses, whole, order_of(values, masses), measure)


_tail_kernel = Kernel(tail_value)
_ranked_kernel, _standard_deviation_kernel = Kernel(_ranked_value), Kernel(_standard_deviation_value)
