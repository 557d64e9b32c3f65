"""A slow increasing function of a normal score, tabulated once so that JAX can apply it quickly."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record
from solvjax.core.types import Floats

FARTHEST = 8.0
"""Scores are cut off here, which is exceeded once in 10^15 draws."""
_PIECES = 4096


def _monotone_slopes(rises: np.ndarray) -> np.ndarray:
    """The slopes of SciPy's ``PchipInterpolator``, whose import alone would take a second."""
    before, after = rises[:-1], rises[1:]
    agree = before * after > 0
    inner = np.where(agree, 2 * before * after / np.where(agree, before + after, 1), 0)
    first, last = (
        (3 * own - next_one) / 2 if abs(next_one) < 3 * abs(own) else 0 for own, next_one in (rises[:2], rises[:-3:-1])
    )
    return np.concatenate([[first], inner, [last]])


class Spline(Record):
    """A monotone cubic through the function at evenly spaced scores, good to about 1e-8."""

    coefficients: Floats

    @classmethod
    def of(cls, function: Callable[[np.ndarray], np.ndarray]) -> "Spline":
        """Tabulate a NumPy function."""
        values = function(np.linspace(-FARTHEST, FARTHEST, _PIECES + 1))
        rises = np.diff(values)
        slopes = _monotone_slopes(rises)
        cubic = slopes[:-1] + slopes[1:] - 2 * rises
        return cls(np.stack([cubic, rises - slopes[:-1] - cubic, slopes[:-1], values[:-1]]))

    def __call__(self, scores: Array) -> Array:
        place = jnp.clip((scores + FARTHEST) * (_PIECES / (2 * FARTHEST)), 0, _PIECES)
        piece = jnp.minimum(place.astype(jnp.int32), _PIECES - 1)
        cubic, square, linear, constant = (
            row.at[piece].get(mode="promise_in_bounds") for row in jnp.asarray(self.coefficients)
        )
        offset = place - piece
        return constant + offset * (linear + offset * (square + offset * cubic))
