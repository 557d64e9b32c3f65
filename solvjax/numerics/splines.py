"""A slow increasing function of a normal score, tabulated once so that JAX can apply it quickly."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record

FARTHEST = 8.0
"""Scores are cut off here, which is exceeded once in 10^15 draws."""
_PIECES = 4096


class Spline(Record):
    """A monotone cubic through the function at evenly spaced scores, good to about 1e-8."""

    coefficients: Array

    @classmethod
    def of(cls, function: Callable[[np.ndarray], np.ndarray]) -> "Spline":
        """Tabulate a NumPy function."""
        from scipy.interpolate import PchipInterpolator

        values = function(np.linspace(-FARTHEST, FARTHEST, _PIECES + 1))
        return cls(jnp.asarray(PchipInterpolator(np.arange(_PIECES + 1), values).c))

    def __call__(self, scores: Array) -> Array:
        place = jnp.clip((scores + FARTHEST) * (_PIECES / (2 * FARTHEST)), 0, _PIECES)
        piece = jnp.minimum(place.astype(jnp.int32), _PIECES - 1)
        cubic, square, linear, constant = (row.at[piece].get(mode="promise_in_bounds") for row in self.coefficients)
        offset = place - piece
        return constant + offset * (linear + offset * (square + offset * cubic))
