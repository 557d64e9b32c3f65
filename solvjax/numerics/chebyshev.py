"""Weights on a few nodes that stand in for a long sample in sums of smooth functions."""

import functools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebder, chebval

from solvjax.numerics.arrays import materialise, namespace
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import log
from solvjax.runtime import devices

_BINS = 512
_POWERS = 4


def _angles(count: int) -> np.ndarray:
    return np.pi * (np.arange(count) + 0.5) / count


def _coefficients(count: int) -> np.ndarray:
    """Takes a function's values at the nodes to its Chebyshev coefficients."""
    degrees = np.arange(count)[:, None]
    return np.cos(degrees * _angles(count)) * np.where(degrees, 2, 1) / count


class Condensed(NamedTuple):
    """``weights @ f(nodes)`` is the sample's sum of the polynomial through ``f`` in ``asinh(x / unit)``."""

    nodes: Array
    weights: Array
    moments: Array
    unit: float
    low: Array
    high: Array

    @classmethod
    def of(cls, moments: Array, unit: float, low: Array, high: Array) -> "Condensed":
        """From the sample's sums of Chebyshev polynomials over the range of ``asinh(x / unit)``."""
        nodes = unit * namespace(moments).sinh((high + low) / 2 + (high - low) / 2 * np.cos(_angles(moments.size)))
        return cls(*materialise((nodes, moments @ _coefficients(moments.size), moments)), unit, low, high)

    def coarser(self, count: int) -> "Condensed":
        """The same sample on fewer nodes."""
        return self.of(self.moments[:count], self.unit, self.low, self.high)

    def error(self, values: Array) -> Array:
        """An estimate of that sum's error for a smooth function: what its last six terms contribute."""
        return abs(_coefficients(values.size)[-6:] @ values) @ abs(self.moments[-6:])


@functools.cache
def _taylor_terms(count: int) -> np.ndarray:
    """Takes each bin's sums of powers of the offsets from its middle to sums of the Chebyshev polynomials."""
    middles = (2 * np.arange(_BINS) + 1) / _BINS - 1
    basis = np.eye(count)
    terms = [
        chebval(middles, chebder(basis, power, scl=2 / _BINS)).T / math.factorial(power) for power in range(_POWERS)
    ]
    return np.stack(terms, axis=1).reshape(-1, count)


def _sums_by_bin(bins: Array, powers: Array) -> Array:
    """The sums of rows that lie between -1 and 1.

    A GPU adds them in no fixed order, so there they are scaled to whole numbers, whose sum does not depend on it.
    """
    if devices.on_cpu():
        return jnp.zeros((_BINS, _POWERS)).at[bins].add(powers, mode="promise_in_bounds")
    scale = 2.0 ** (8 * powers.dtype.itemsize - 1 - len(bins).bit_length())
    whole_numbers = jnp.round(scale * powers).astype(int)
    return jnp.zeros((_BINS, _POWERS), int).at[bins].add(whole_numbers, mode="promise_in_bounds").astype(float) / scale


def condense(sample: Padded, count: int, unit: float) -> Condensed:
    """Weights for a sample on ``count`` nodes, which lie ever more thinly beyond about ``unit`` from zero."""
    xp = namespace(sample.values)
    scaled = sample.size.masked(sample.values, sample.values[0]) * (1 / unit)
    mapped = materialise(xp.sign(scaled) * log(materialise(xp.abs(scaled) + xp.sqrt(scaled**2 + 1))))
    low, high = mapped.min(), mapped.max()
    # Four sums in each of many narrow bins cost far less than dozens of sums over the whole sample.
    places = (mapped - low) * (_BINS / (high - low))
    bins = xp.clip(places.astype(np.int32), 0, _BINS - 1)
    offsets = places - bins - 0.5
    powers = materialise(xp.stack([sample.size.masked(offsets**power) for power in range(_POWERS)], axis=1))
    if xp is np:
        sums = np.column_stack([np.bincount(bins, power, _BINS) for power in powers.T])
        return Condensed.of(sums.ravel() @ _taylor_terms(count), unit, low, high)
    binned = _sums_by_bin(materialise(bins), powers)
    moments = jnp.matmul(binned.ravel(), _taylor_terms(count).copy(), precision=lax.Precision.HIGHEST)
    return Condensed.of(moments, unit, low, high)
