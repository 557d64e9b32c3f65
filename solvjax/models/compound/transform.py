"""The discrete Fourier transform of one claim, with an exponential tilt that keeps a heavy tail from wrapping round."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array, lax

from solvjax.core.types import Floats, PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.models.treaties import Share
from solvjax.numerics.arrays import materialise
from solvjax.numerics.special import cosine_and_sine

_FIRST_CELLS = 3
"""The cells in which the variance that the grid adds to a claim is integrated. Further out it is step^2 / 6."""


def gauss_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on 0 to 1 whose nodes cluster near 0, as claims do."""
    places, weights = np.polynomial.legendre.leggauss(count)
    return ((1 + places) / 2) ** 2, weights * (1 + places) / 2


class Spectrum(NamedTuple):
    """The frequencies of a transform on so many ``cells``, along which probabilities are damped by ``exp(-tilt)``.

    A real result needs only those up to half a turn. Their axis is the last.
    """

    cells: int
    tilt: float
    angles: np.ndarray

    @classmethod
    def of(cls, cells: int, dtype: npt.DTypeLike, strength: float = 0.4, is_whole: bool = False) -> Self:
        """The tilt takes the share ``strength`` of the precision's digits."""
        count = cells if is_whole else cells // 2 + 1
        return cls(cells, -strength * math.log(jnp.finfo(dtype).eps), 2 * np.pi * np.arange(count) / cells)

    @property
    def decay(self) -> np.ndarray:
        """The damping of each cell."""
        return np.exp(-self.tilt * np.arange(self.cells) / self.cells)

    @property
    def lag(self) -> np.ndarray:
        """The transform of a difference."""
        return np.expm1(-self.tilt / self.cells - 1j * self.angles)

    def log_shift(self, steps: Array) -> Array:
        """The log of the transform of a whole number of steps."""
        return lax.complex(-steps * self.tilt / self.cells + 0 * self.angles, -steps * self.angles)

    def shift(self, steps: Array) -> tuple[Array, Array]:
        """The real and the imaginary part of the transform of amounts of so many steps.

        Each is shared between its two nearest points, since a plain phase would ring where the total has atoms. A
        shared amount moves along a straight line, which has no second derivative, so the derivatives are central
        differences.
        """
        lag = self.lag

        @jax.custom_jvp
        def of_steps(steps: Array) -> tuple[Array, Array]:
            whole, share = materialise((jnp.floor(steps)[..., None], steps[..., None] % 1))
            size = materialise(jnp.exp(jnp.maximum(-whole * self.tilt / self.cells, -80)))
            towards_next = size * (1 + share * lag.real), size * share * lag.imag
            return materialise(complex_product(cosine_and_sine(-whole * self.angles), towards_next))

        @of_steps.defjvp
        def _(points: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            value, move = of_steps(*points), tangents[0][..., None]
            central = lag * (2 + lag) / (2 + 2 * lag)
            return value, complex_product(value, (move * central.real, move * central.imag))

        return of_steps(steps)


def complex_product(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Array, Array]:
    """Of numbers that are given as their real and imaginary parts, which vectorise where complex ones do not."""
    real, imaginary = first[0] * second[0] - first[1] * second[1], first[0] * second[1] + first[1] * second[0]
    return jnp.asarray(real), jnp.asarray(imaginary)


@jax.custom_jvp
def _with_moving_atoms(probabilities: Array, claim: Share, step: Array) -> Array:
    """The same probabilities, with second derivatives that allow for atoms which a treaty's terms move."""
    return probabilities


@_with_moving_atoms.defjvp
def _with_moving_atoms_and_tangent(points: tuple[Array, Share, Array], tangents: PyTree) -> tuple[Array, Array]:
    """An atom that is shared between two points moves along a straight line, which has no second derivative.

    Sharing it adds a variance. That is taken out again here by a second difference at the atom's own place.
    """
    step = points[2]

    def corrected(probabilities: Array, claim: Share) -> Array:
        places, masses = claim.atoms()
        offsets = places[:, None] / step - np.arange(probabilities.size)
        share = places / step % 1
        added = jnp.where(places > _FIRST_CELLS * step, lax.stop_gradient(masses) * share * (1 - share), 0)
        # Half of a second difference at each of the two points, as it shows in the probabilities of exceeding them
        cell = jnp.floor(lax.stop_gradient(offsets))
        return probabilities - added / 4 @ (1.0 * (cell == -1) - 1.0 * (cell == 1))

    return _with_moving_atoms(*points), jax.jvp(corrected, points[:2], tangents[:2])[1]


def _on_cells(claim: Distribution, step: Array, cells: int) -> tuple[Array, Array]:
    """The discretised survival function of a claim, and the variance that discretising adds, in steps squared.

    A claim is shared between its two nearest multiples, which keeps its mean.
    """
    nodes, weights = gauss_rule(4)
    inner = np.arange(_FIRST_CELLS)[:, None] + nodes
    limited = materialise(claim.limited_mean(step * np.append(np.arange(cells + 1.0), inner)) * (1 / step))
    probabilities = materialise(jnp.diff(limited[: cells + 1]))
    chords = limited[:_FIRST_CELLS, None] + probabilities[:_FIRST_CELLS, None] * nodes
    bulges = limited[cells + 1 :].reshape(inner.shape) - chords
    variance = 2 * (bulges * weights).sum() + (probabilities[_FIRST_CELLS - 1] + probabilities[_FIRST_CELLS]) / 12
    return _with_moving_atoms(probabilities, claim, step) if isinstance(claim, Share) else probabilities, variance


def claim_transform(claim: Distribution, step: Array, spectrum: Spectrum) -> tuple[Array, Array]:
    """The transform of a claim on the grid, less 1; and the variance that the grid adds to it, in steps squared."""
    probabilities, variance = _on_cells(claim, step, spectrum.cells)
    transform = jnp.fft.fft if spectrum.angles.size == spectrum.cells else jnp.fft.rfft
    return materialise(transform(probabilities * spectrum.decay) * spectrum.lag), variance
