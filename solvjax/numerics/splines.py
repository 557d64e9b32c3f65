"""A slow increasing function of a normal score, tabulated once so that JAX can apply it quickly."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.record import Record
from solvjax.core.types import Floats
from solvjax.runtime.compiling import Kernel

FARTHEST = 8.0
"""Scores are cut off here, which is exceeded once in 10^15 draws."""
_PIECES = 4096


def _monotone_slopes(rises: Array) -> Array:
    """The slopes of SciPy's ``PchipInterpolator``."""
    before, after = rises[:-1], rises[1:]
    agree = before * after > 0
    inner = jnp.where(agree, 2 * before * after / jnp.where(agree, before + after, 1), 0)
    own, next_one = rises[np.array([0, -1])], rises[np.array([1, -2])]
    ends = jnp.where(abs(next_one) < 3 * abs(own), (3 * own - next_one) / 2, 0)
    return jnp.concatenate([ends[:1], inner, ends[1:]])


def knots(pieces: int = _PIECES) -> np.ndarray:
    """The scores at which a spline takes its values."""
    return np.linspace(-FARTHEST, FARTHEST, pieces + 1)


class Spline(Record):
    """A monotone cubic through a function's values at the ``knots``, by default good to about 1e-8."""

    coefficients: Floats

    @classmethod
    def through(cls, values: Floats) -> "Spline":
        """From the values, in pure JAX."""
        values = jnp.asarray(values)
        rises = jnp.diff(values)
        slopes = _monotone_slopes(rises)
        cubic = slopes[:-1] + slopes[1:] - 2 * rises
        return cls(jnp.stack([cubic, rises - slopes[:-1] - cubic, slopes[:-1], values[:-1]]))

    def piece(self, scores: Array) -> tuple[Array, Array]:
        """The piece in which each score lies, and how far along it."""
        pieces = self.coefficients.shape[1]
        place = jnp.clip((scores + FARTHEST) * (pieces / (2 * FARTHEST)), 0, pieces)
        piece = jnp.minimum(place.astype(jnp.int32), pieces - 1)
        return piece, place - piece

    def __call__(self, scores: Array) -> Array:
        piece, offset = self.piece(scores)
        cubic, square, linear, constant = (
            row.at[piece].get(mode="promise_in_bounds") for row in jnp.asarray(self.coefficients)
        )
        return constant + offset * (linear + offset * (square + offset * cubic))


def _through(values: Array) -> Spline:
    return Spline.through(values)


spline_through = Kernel(_through, light=True)
