"""Weights on a few Chebyshev nodes that stand in for a long sample in sums of smooth functions.

A smooth function on an interval is all but a polynomial, whose sum over a sample depends only on the sample's sums of
the Chebyshev polynomials: its *moments*.
"""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebvander

from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded
from solvjax.numerics.selection import extremes

_CHECKED_TERMS = 3


def _angles(count: int) -> np.ndarray:
    return np.pi * (np.arange(count) + 0.5) / count


def standard_nodes(count: int) -> np.ndarray:
    """So many nodes between -1 and 1, descending."""
    return np.cos(_angles(count))


def ends_and_nodes(low: Numbers, high: Numbers, count: int) -> Floats:
    """The two ends of a range, and then so many nodes in it."""
    return (high + low) / 2 + (high - low) / 2 * np.append([-1, 1], standard_nodes(count))


def to_coefficients(count: int) -> np.ndarray:
    """The matrix that takes a function's values at the nodes to its Chebyshev coefficients."""
    degrees = np.arange(count)[:, None]
    return np.cos(degrees * _angles(count)) * np.where(degrees, 2, 1) / count


def misfit_at_ends(values: Floats, at_ends: Floats) -> Floats:
    """How far the polynomial through values at the nodes misses a function's own at -1 and 1, which are no nodes."""
    extrapolation = chebvander(np.array([-1.0, 1.0]), values.size - 1) @ to_coefficients(values.size)
    return abs((extrapolation * values).sum(axis=1) - at_ends).max()


def series(coefficients: Floats, x: Array) -> Array:
    """The Chebyshev series at each ``x``, by Clenshaw's recurrence."""
    twice, following, current = 2 * x, jnp.zeros_like(x), jnp.zeros_like(x)
    for coefficient in list(coefficients)[:0:-1]:
        following, current = current, lax.add(lax.sub(lax.mul(twice, current), following), coefficient)
    return materialise(coefficients[0] + x * current - following)


def _product(left: Floats, right: Floats) -> Array:
    return materialise(jnp.matmul(left, right, precision=lax.Precision.HIGHEST))


class Condensed(NamedTuple):
    """A sample's ``moments`` over its range, from ``low`` to ``high``."""

    moments: Array
    low: Array
    high: Array

    @property
    def ends_and_nodes(self) -> Floats:
        """The ends of the sample's range, and then the nodes."""
        return ends_and_nodes(self.low, self.high, self.moments.size)

    @property
    def weights(self) -> Array:
        """``weights @ f(nodes)`` is the sample's sum of the polynomial through those values."""
        return _product(self.moments, to_coefficients(self.moments.size))

    def coarser(self, count: int) -> "Condensed":
        """The same sample on fewer nodes."""
        return self._replace(moments=self.moments[:count])

    def error(self, values: Array, terms: int = _CHECKED_TERMS) -> Array:
        """An estimate of that sum's error, from a function's values at the nodes: what its last terms contribute."""
        last_coefficients = (to_coefficients(values.size)[-terms:] * values).sum(axis=1)
        return (jnp.abs(last_coefficients) * jnp.abs(self.moments[-terms:])).sum()


def _powers(x: Array, count: int) -> Array:
    """Each power of ``x`` below ``count``, as rows. Squaring and choosing fuses into the loop that uses them."""
    exponents = np.arange(count)[:, None]
    table = jnp.ones((count, x.size))
    for bit in range((count - 1).bit_length()):
        table, x = jnp.where(exponents >> bit & 1, table * x, table), x * x
    return table


def _rows_for(count: int) -> tuple[int, int]:
    inner = 4 if count <= 64 else 8
    return inner, math.ceil(count / inner)


@functools.cache
def _to_moments(count: int) -> np.ndarray:
    """The matrix that takes the sums of ``x^a T_inner(x)^b`` to the moments."""
    inner, outer = _rows_for(count)
    x = standard_nodes(inner * outer)
    basis = np.array([x**a * np.cos(inner * np.arccos(x)) ** b for b in range(outer) for a in range(inner)])
    return np.linalg.solve(basis.T, chebvander(x, count - 1))


def condense(sample: Padded, count: int) -> Condensed:
    """A sample on ``count`` nodes. Values of weight zero may be anything, and do not widen the range."""
    low, high = extremes(sample)
    centre, stretch = materialise(((high + low) / 2, 2 / (high - low)))
    x = materialise(sample.where_counted((sample.values - centre) * stretch, 0))
    # The products x^a T_inner(x)^b are a well-conditioned basis, and each takes only a few multiplications.
    inner, outer = _rows_for(count)
    polynomial = x
    for _ in range(inner.bit_length() - 1):
        polynomial = 2 * polynomial**2 - 1
    polynomial, weights = materialise(polynomial), 1.0 if sample.weights is None else sample.counts
    rows = materialise([(_powers(x, inner) * (weights * polynomial**power)).sum(axis=1) for power in range(outer)])
    sums = jnp.concatenate(rows)
    if sample.weights is None:  # padding lies at 0, where T_inner is 1, and is quicker taken off than masked
        sums -= (x.size - sample.count) * (np.arange(sums.size) % inner == 0)
    return Condensed(_product(sums, _to_moments(count).copy()), low, high)
