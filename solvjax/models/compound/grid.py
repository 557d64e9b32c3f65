"""The distribution of a year's total on a grid, by a Fourier transform, in pure JAX.

The grid covers only the range in which the total can lie, so a fixed number of cells serves any number of claims. Its
place and its step carry no derivatives; the probabilities on it do.
"""

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.types import PyTree, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.models.counts import Frequency
from solvjax.models.treaties import Share
from solvjax.numerics.arrays import materialise
from solvjax.numerics.interpolation import between, share_reaching
from solvjax.numerics.special import cosine_and_sine

Term = TypeVar("Term")

_USABLE = 7 / 8
"""The share of the cells that is read. In the others, the tilt magnifies rounding errors too much."""
_DEVIATIONS_BELOW = 6
_FIRST_CELLS = 3
"""The cells in which the variance that the grid adds to a claim is integrated. Further out it is step^2 / 6."""


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule on 0 to 1 whose nodes crowd towards 0, as claims do."""
    places, weights = np.polynomial.legendre.leggauss(count)
    return ((1 + places) / 2) ** 2, weights * (1 + places) / 2


class Source(NamedTuple):
    """A random number of independent claims. A year's total has one source, or several that are independent."""

    frequency: Frequency
    claim: Distribution


Sources = Sequence[Source]


def added(terms: Iterable[Term]) -> Term:
    """The sum of some arrays, or of tuples of them."""
    return functools.reduce(functools.partial(jax.tree.map, operator.add), terms)


def chance_of_any(sources: Sources) -> Array:
    """The probability of a total above zero."""

    def log_of_none(frequency: Frequency, claim: Distribution) -> Array:
        minus_share = -claim.survival(0.0)
        return frequency.log_generating(minus_share, 0 * minus_share)[0]

    return -jnp.expm1(added(log_of_none(*source) for source in sources))


def expected_above(sources: Sources, amounts: Array) -> Array:
    """The mean number of claims above each amount."""
    return added(frequency.rate * claim.survival(amounts) for frequency, claim in sources)


class Outline(NamedTuple):
    """Where the total lies: the mean and variance of its bulk, and an amount that is seldom exceeded."""

    bulk_mean: Array
    bulk_variance: Array
    top: Array

    @property
    def has_floor(self) -> Array:
        """Whether there are so many claims that the total is never near zero."""
        return self.bulk_mean**2 > _DEVIATIONS_BELOW**2 * self.bulk_variance

    @classmethod
    def of(cls, sources: Sources, chance: Real, slack: Real) -> Self:
        """The bulk is the total with claims capped at the size that occurs once a year.

        ``top`` is to be exceeded with less than this ``chance``. It allows for ``slack`` claims of a size that is half
        as likely. With 1 that nearly always holds, and with ``log(2 / chance)`` Bernstein's inequality says so.
        """
        return added(cls._of_one(*source, chance / len(sources), slack) for source in sources)

    @classmethod
    def _of_one(cls, frequency: Frequency, claim: Distribution, chance: Real, slack: Real) -> Self:
        frequency, claim, chance = lax.stop_gradient((frequency, claim, chance))
        nodes, weights = _gauss(7)
        caps = claim.inverse_survival(jnp.minimum(jnp.array([1, chance / 2]) / frequency.rate, 0.5))
        limited = claim.limited_mean(materialise(caps[:, None] * np.append(1, nodes)))
        means = limited[:, 0]
        squares = 2 * caps * ((limited[:, :1] - limited[:, 1:]) * weights).sum(axis=1)
        extra = frequency.variance_ratio - 1
        variances = frequency.rate * (jnp.maximum(squares, 0) + extra * means**2)
        rarity = jnp.log(2 / chance)
        spread = jnp.sqrt(2 * rarity * variances[1]) + rarity * extra * means[1]
        top = frequency.rate * means[1] + spread + slack * caps[1]
        return materialise(cls(frequency.rate * means[0], variances[0], top))


class Grid(NamedTuple):
    """``cdf[j]`` is the probability of a total of at most ``start + (j + 1/2) step``."""

    start: Array
    step: Array
    cdf: Array

    @classmethod
    def up_to(cls, top: Array, sources: Sources, outline: Outline, cells: int) -> Self:
        """A grid that reaches ``top``."""
        usable = int(_USABLE * cells)
        rate = added(source.frequency.rate for source in sources)
        offset, step = materialise(_placed(*lax.stop_gradient((top, rate)), outline, usable))
        return cls(offset * step, step, _total_cdf(sources, offset, step, cells)[:usable])

    @property
    def end(self) -> Array:
        """The largest total that the grid covers."""
        return self.start + (self.cdf.size - 0.5) * self.step

    def quantile(self, level: Real) -> Array:
        """The total at each level; NaN where the grid falls short."""
        if jnp.ndim(level):
            # The transform's errors can make the probabilities fall a little, and a search needs them in order.
            place = jnp.searchsorted(lax.cummin(lax.stop_gradient(self.cdf), reverse=True), level)
        else:
            place = jnp.where(self.cdf < level, jnp.arange(1, self.cdf.size + 1, dtype=jnp.int32), 0).max()
        share = share_reaching(self.cdf, place, jnp.asarray(level, self.cdf.dtype))
        return jnp.where(place < self.cdf.size, jnp.maximum(self.start + self.step * (place - 0.5 + share), 0), jnp.nan)

    def survival(self, x: Array) -> Array:
        """The probability of a total above each amount."""
        return jnp.clip(1 - between(self.cdf, (x - self.start) / self.step - 0.5), 0, 1)

    def density(self, x: Array) -> Array:
        """The probability in a cell, over its width."""
        return jnp.maximum(between(jnp.diff(self.cdf), (x - self.start) / self.step - 1) / self.step, 0)

    def limited_mean(self, x: Array) -> Array:
        """The mean of the total, capped at each amount."""
        areas = self.step * jnp.cumsum(jnp.append(0, 1 - self.cdf))
        return jnp.minimum(x, self.start) + between(areas, (x - self.start) / self.step)


def _placed(top: Array, rate: Real, outline: Outline, usable: int) -> tuple[Array, Array]:
    """The number of steps below the first cell, and the step.

    The grid starts where the bulk does, allowing for the variance that the grid itself adds. Taking that out
    again moves some probability one cell down, so there is a cell to spare.
    """
    top = jnp.maximum(top, jnp.where(outline.has_floor, outline.bulk_mean, np.finfo(np.float32).tiny ** 0.5))
    step = top / (usable - 3)
    for _ in range(3):
        added = jnp.minimum(outline.bulk_mean * step, rate * step**2 / 4)
        start = jnp.maximum(outline.bulk_mean - _DEVIATIONS_BELOW * jnp.sqrt(outline.bulk_variance + added), 0)
        step = (top - start) / (usable - 3)
    return jnp.floor(start / step) - 1, step


@jax.custom_jvp
def _with_moving_atoms(chances: Array, claim: Share, step: Array) -> Array:
    """The same probabilities, with second derivatives that allow for atoms which a treaty's terms move."""
    return chances


@_with_moving_atoms.defjvp
def _with_moving_atoms_and_tangent(points: tuple[Array, Share, Array], tangents: PyTree) -> tuple[Array, Array]:
    """An atom that is shared between two points moves along a straight line, which has no second derivative.

    Sharing it adds a variance. That is taken out again here by a second difference at the atom's own place.
    """
    step = points[2]

    def corrected(chances: Array, claim: Share) -> Array:
        places, masses = claim.atoms()
        offsets = places[:, None] / step - np.arange(chances.size)
        share = places / step % 1
        added = jnp.where(places > _FIRST_CELLS * step, lax.stop_gradient(masses) * share * (1 - share), 0)
        # Half of a second difference at each of the two points, as it shows in the probabilities of exceeding them
        cell = jnp.floor(lax.stop_gradient(offsets))
        return chances - added / 4 @ (1.0 * (cell == -1) - 1.0 * (cell == 1))

    return _with_moving_atoms(*points), jax.jvp(corrected, points[:2], tangents[:2])[1]


def _on_cells(claim: Distribution, step: Array, cells: int) -> tuple[Array, Array]:
    """The chance that a claim exceeds each multiple of the step, and the variance that this adds, in steps squared.

    A claim is shared between its two nearest multiples, which keeps its mean.
    """
    nodes, weights = _gauss(4)
    inner = np.arange(_FIRST_CELLS)[:, None] + nodes
    limited = materialise(claim.limited_mean(step * np.append(np.arange(cells + 1.0), inner)) * (1 / step))
    chances = materialise(jnp.diff(limited[: cells + 1]))
    chords = limited[:_FIRST_CELLS, None] + chances[:_FIRST_CELLS, None] * nodes
    bulges = limited[cells + 1 :].reshape(inner.shape) - chords
    variance = 2 * (bulges * weights).sum() + (chances[_FIRST_CELLS - 1] + chances[_FIRST_CELLS]) / 12
    return _with_moving_atoms(chances, claim, step) if isinstance(claim, Share) else chances, variance


def _total_cdf(sources: Sources, offset: Array, step: Array, cells: int) -> Array:
    """The chance that the total is at most each point of the grid. A tilt keeps a heavy tail from wrapping round."""
    tilt = -0.4 * math.log(jnp.finfo(step.dtype).eps)
    decay = np.exp(-tilt * np.arange(cells) / cells)
    angles = 2 * np.pi * np.arange(cells // 2 + 1) / cells
    lag = np.expm1(-tilt / cells - 1j * angles)  # the transform of a difference

    def of_source(frequency: Frequency, claim: Distribution) -> tuple[Array, ...]:
        chances, added_variance = _on_cells(claim, step, cells)
        of_claim = materialise(jnp.fft.rfft(chances * decay) * lag)
        return *frequency.log_generating(of_claim.real, of_claim.imag), frequency.rate * added_variance

    log_size, phase, added_variance = added(of_source(*source) for source in sources)
    cosine, sine = cosine_and_sine(phase + offset * angles)
    log_size = log_size + offset * tilt / cells
    size = jnp.exp(jnp.maximum(log_size, -80))
    # One second difference takes the added variance out again, and dividing by a difference gives running totals.
    factor = -1 / lag + added_variance / 2 * (lag / (1 + lag))
    running = jnp.fft.irfft(materialise(lax.complex(size * cosine, size * sine) * factor))
    # The running total is near 1 beyond the grid, from where it wraps round.
    return materialise(running * (1 / decay) - 1 / math.expm1(tilt))


def cells_for(rate: float, least: int) -> int:
    """Enough cells that the grid adds only a small share to the variance of so many claims' total."""
    return max(least, 2 ** math.ceil(math.log2(16 * math.sqrt(rate))))
