"""The largest totals of a table and their weights in capital, in pure JAX, without sorting the rest.

``lax.top_k`` will not do: for more than a few values, XLA turns it into a full sort.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.measures import Measure
from solvjax.numerics.padding import capacity_for

_SUBSAMPLE = 32_768
_LEAST_STRIDE = 32


class Tail(NamedTuple):
    """A ranking, the scenario of each of its entries, and the scenarios that are ``pooled``.

    Ties at the foot of the ranking may be too many to list, so those left over are pooled in its last entry. That
    entry and any empty ones have a row beyond the table.
    """

    ranking: smooth.Ranking
    rows: Array
    pooled: Array

    def shares(self, weights: Array, measure: Measure, smoothing: float) -> Array:
        """For every scenario, its weight in the measure and in the measure's gradient."""
        own = smooth.allocation(self.ranking, measure, smoothing)
        in_pool = jnp.where(self.pooled, weights, 0)
        in_pool *= own[-1] / jnp.where(in_pool.any(), in_pool.sum(), 1)
        return jnp.asarray(in_pool).at[self.rows].set(own, mode="drop")

    def lines(self, scenarios: Array) -> Array:
        """The ranked scenarios."""
        return scenarios.at[self.rows].get(mode="clip")


def rows_needed(size: int, weights: np.ndarray | None, share: float) -> int:
    """A number of scenarios that holds more than ``share`` of the probability, whichever scenarios they are."""
    if weights is None:
        return min(size, int(share * size) + 3)
    least = int(np.searchsorted(np.cumsum(np.sort(weights)), share * weights.sum())) + 3
    return min(size, capacity_for(least))  # rounded up, so that other weights share the compiled code


def _flipped(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _as_integers(values: Array) -> Array:
    """Integers that are in the order of these floats."""
    bits = lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))
    return _flipped(jnp.where(values == 0, 0, bits))


def _cut_off(keys: Array, guess: Array, needed: int, capacity: int) -> Array:
    """A key that at least ``needed`` reach and at most ``capacity`` exceed: the guess, or else one from bisection."""

    def judged(low: Array, cut: Array, high: Array) -> tuple[Array, ...]:
        is_too_low = jnp.sum(keys > cut, dtype=jnp.int32) > capacity
        is_too_high = jnp.sum(keys >= cut, dtype=jnp.int32) < needed
        return jnp.where(is_too_low, cut + 1, low), cut, jnp.where(is_too_high, cut - 1, high), is_too_low | is_too_high

    def bisect(state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, _, high, _ = state
        return judged(low, (low >> 1) + (high >> 1) + (low & high & 1), high)

    lowest, highest = jnp.array([jnp.iinfo(keys.dtype).min, jnp.iinfo(keys.dtype).max], keys.dtype)
    return lax.while_loop(lambda state: state[3], bisect, judged(lowest, guess, highest))[1]


def _ranking(totals: Array, masses: Array, whole: Array) -> smooth.Ranking:
    return smooth.Ranking(totals, masses / whole, jnp.cumsum(masses) / whole)


def tail_of(totals: Array, weights: Array, needed: int) -> Tail:
    """At least the ``needed`` largest totals, with ties in the order of their rows. Only those are sorted."""
    size = len(totals)
    stride = max(_LEAST_STRIDE, size // _SUBSAMPLE) | 1
    margin = int(5 * math.sqrt(stride * needed)) + 5 * stride  # five standard errors of the subsample's guess
    capacity = needed + 2 * margin
    if 2 * capacity > size:
        order = jnp.argsort(-totals, stable=True)
        return Tail(_ranking(totals[order], weights[order], weights.sum()), order, jnp.zeros(size, bool))

    keys = _as_integers(totals)
    cut = _cut_off(keys, jnp.sort(keys[::stride])[-1 - (needed + margin) // stride], needed, capacity)
    is_above = keys > cut
    is_tied = keys == cut
    is_listed = is_above | (is_tied & (jnp.cumsum(is_tied, dtype=jnp.int32) <= capacity - is_above.sum()))
    slots = jnp.where(is_listed, jnp.cumsum(is_listed, dtype=jnp.int32) - 1, capacity + 1)
    rows = jnp.full(capacity + 1, size, jnp.int32).at[slots].set(jnp.arange(size, dtype=jnp.int32), mode="drop")
    foot = lax.bitcast_convert_type(_flipped(cut), totals.dtype)
    listed = jnp.where(rows < size, totals.at[rows].get(mode="clip"), foot)
    order = jnp.argsort(-listed, stable=True)
    pooled = is_tied & ~is_listed
    masses = weights.at[rows[order]].get(mode="fill", fill_value=0).at[-1].set(jnp.where(pooled, weights, 0).sum())
    return Tail(_ranking(listed[order], masses, weights.sum()), rows[order], pooled)


def capital(totals: Array, weights: Array, measure: Measure, needed: int) -> Array:
    """A distortion measure of the totals, less their mean."""
    value = smooth.value(tail_of(totals, weights, needed).ranking, measure)
    return jnp.asarray(value - weights @ totals / weights.sum())
