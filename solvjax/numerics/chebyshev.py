"""Weights on a few nodes that stand in for a long sample in sums of smooth functions."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebder, chebval

from solvjax.numerics.arrays import materialise
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import log

_BINS = 512
_POWERS = 4


def _angles(count: int) -> np.ndarray:
    return np.pi * (np.arange(count) + 0.5) / count


def _coefficients(count: int) -> np.ndarray:
    """Takes a function's values at the nodes to its Chebyshev coefficients."""
    degrees = np.arange(count)[:, None]
    return np.cos(degrees * _angles(count)) * np.where(degrees, 2, 1) / count


class Condensed(NamedTuple):
    """``weights @ f(nodes)`` is the sample's sum of the polynomial through ``f`` in ``asinh(x)``."""

    nodes: Array
    weights: Array
    moments: Array

    def error(self, values: Array) -> Array:
        """An estimate of that sum's error for a smooth function: what its last six terms contribute."""
        return jnp.abs(_coefficients(values.size)[-6:] @ values) @ jnp.abs(self.moments[-6:])


@functools.cache
def _taylor_terms(count: int) -> np.ndarray:
    """Takes each bin's sums of powers of the offsets from its middle to sums of the Chebyshev polynomials."""
    middles = (2 * np.arange(_BINS) + 1) / _BINS - 1
    basis = np.eye(count)
    terms = [
        chebval(middles, chebder(basis, power, scl=2 / _BINS)).T / math.factorial(power) for power in range(_POWERS)
    ]
    return np.stack(terms, axis=1).reshape(-1, count)


def condense(sample: Padded, count: int, unit: float) -> Condensed:
    """Weights for a sample on ``count`` nodes, which lie ever more thinly beyond about ``unit`` from zero."""
    scaled = sample.size.masked(sample.values, sample.values[0]) * (1 / unit)
    mapped = materialise(jnp.sign(scaled) * log(materialise(jnp.abs(scaled) + jnp.sqrt(scaled**2 + 1))))
    low, high = mapped.min(), mapped.max()
    # Four sums in each of many narrow bins cost far less than dozens of sums over the whole sample.
    places = (mapped - low) * (_BINS / (high - low))
    bins = jnp.clip(places.astype(jnp.int32), 0, _BINS - 1)
    offsets = places - bins - 0.5
    powers = materialise(jnp.stack([sample.size.masked(offsets**power) for power in range(_POWERS)], axis=1))
    sums = jnp.zeros((_BINS, _POWERS)).at[materialise(bins)].add(powers, mode="promise_in_bounds")
    moments = jnp.matmul(sums.ravel(), _taylor_terms(count).copy(), precision=lax.Precision.HIGHEST)
    nodes = unit * jnp.sinh((high + low) / 2 + (high - low) / 2 * np.cos(_angles(count)))
    return Condensed(nodes, moments @ _coefficients(count), moments)
