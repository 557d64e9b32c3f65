"""The random numbers of a tail's posterior where the claims are traced."""

from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from solvjax.core.types import Floats, Numbers
from solvjax.numerics.arrays import materialise
from solvjax.numerics.special import digamma


def _logit_moments(first: Numbers, second: Numbers) -> tuple[Floats, Floats]:
    """The mean and, nearly, the standard deviation of the log-odds of a beta variable."""
    variance = sum(1 / shape + 1 / (2 * shape**2) + 1 / (6 * shape**3) for shape in (first, second))
    return digamma(first) - digamma(second), variance**0.5


def cube_of_normal(shape: Numbers, scores: np.ndarray) -> Array:
    """Wilson and Hilferty's approximation to a standard gamma variable, for a shape of 1 or more."""
    return jnp.maximum(1 - 1 / (9 * shape) + scores / (3 * jnp.sqrt(shape)), 0.01) ** 3 * shape


class PresetGenerator:
    """NumPy's generator for a seed, whose draws become constants of a program.

    The tail's mass is a beta variable of the ``usual`` shapes, moved on the log-odds scale to the mean and standard
    deviation of its own. So a sample without ties or capped claims gets the very draws of a
    single call.
    """

    def __init__(self, seed: int | list[int], usual: tuple[int, int]) -> None:
        self.generator = np.random.default_rng(seed)
        self._of_fees = np.random.default_rng([1, *np.ravel(seed)])
        self._usual = usual

    def standard_normal(self, size: tuple[int, int]) -> np.ndarray:
        """As NumPy's."""
        return self.generator.standard_normal(size)

    def standard_gamma(self, shape: Numbers, size: Any) -> Array:
        """As NumPy's, for shapes that are zero or at least 1."""
        return cube_of_normal(jnp.maximum(shape, 1), self.generator.standard_normal(size)) * (shape > 0)

    def gamma(self, shape: Array, scale: Array) -> Array:
        """Likewise."""
        return scale * cube_of_normal(shape, self.generator.standard_normal(shape.shape))

    def chisquare(self, df: int, size: int) -> np.ndarray:
        """As NumPy's."""
        return self.generator.chisquare(df, size)

    def permutation(self, count: int) -> np.ndarray:
        """As NumPy's."""
        return self.generator.permutation(count)

    def beta(self, first: Array, second: Array, size: Any) -> Array:
        """As NumPy's. Shapes that are arrays are those of flat fees, and leave the main stream where it was."""
        if np.ndim(first):
            own, other = (cube_of_normal(shape, self._of_fees.standard_normal(size)) for shape in (first, second))
            return materialise(own / (own + other))
        mean, deviation = _logit_moments(*self._usual)
        scores = (special.logit(self.generator.beta(*self._usual, size)) - mean) / deviation
        mean, deviation = _logit_moments(first, second)
        return 1 / (1 + jnp.exp(-mean - deviation * scores))


Generator: TypeAlias = Any
"""NumPy's, or a ``PresetGenerator``."""
