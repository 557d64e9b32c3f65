"""Multi-start local search of the jump-diffusion's likelihood."""

import operator
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.status import Status
from solvjax.core.types import Real
from solvjax.fitting.general.space import Space
from solvjax.models.merton import likelihood
from solvjax.models.merton.distribution import JumpDiffusion
from solvjax.models.merton.likelihood import LEAST_SIGMA, LOWER, SCALE, UPPER, Series
from solvjax.numerics.arrays import materialise
from solvjax.numerics.chebyshev import Condensed, condense
from solvjax.numerics.newton import Derivatives, Limits, Solution, minimise_from_each
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import log

Start = tuple[Real, Real, Real, Real]
"""The diffusion's variance, the intensity, the variance that the jumps' spread adds, and their scaled mean."""

STALE_STARTS: list[Start] = [(LEAST_SIGMA**2, 2.0, 0.9, 0.0), (0.05, 1.5, 0.9, 0.0)]
"""A narrow diffusion that takes the stale prices, with jumps for all the other returns."""
MOST_STEPS = 80
_ROUGH_TOLERANCE = 1e-5
_ROUGH_SERIES = Series(24, rescaled=True)
ROUGH_MARGIN = 1.0
"""In the log-likelihood. A rough maximum that is this close to the best may prove the higher."""


def start_at(model: JumpDiffusion, scale: Array, fit_jump_mean: bool) -> Start:
    """The start at a model of returns whose standard deviation is ``scale``."""
    variance = model.variance()
    shift = model.jump_mean * model.intensity**0.5
    spread = model.jump_sigma**2 * model.intensity + (0 if fit_jump_mean else shift**2)
    return model.sigma**2 / variance, model.intensity, spread / variance, shift / scale


def scattered_starts(standardised: Padded) -> list[Start]:
    """Starts at several intensities, at the moments' estimate, at one crash, and at hardly any diffusion."""
    x = standardised.size.masked(standardised.values)
    size = standardised.count
    worst = jnp.where(x.max() > -x.min(), x.max(), x.min())
    crash = jnp.minimum(worst**2 / size, 0.95)
    lean = 0.1 * jnp.sign(standardised.sum(x**3))
    return [
        *((0.56, intensity, 0.44, lean) for intensity in (0.02, 0.2, 1.0, 3.0)),
        (*likelihood.moment_estimates(standardised), 0.0),
        (1 - crash, 1 / size, crash, 0.5 * worst / size**0.5),
        (0.02, 4.0, 0.98, 0.0),
    ]


def points_of(starts: list[Start], coordinates: int) -> Array:
    """The starts as rows of coordinates within the bounds."""
    diffusion, intensity, spread, shift = jnp.array(starts).T
    points = jnp.stack([0 * shift, diffusion, jnp.log(jnp.maximum(intensity, 1e-30)), spread, shift], axis=1)
    return jnp.clip(points, np.array(LOWER), np.array(UPPER))[:, :coordinates]


def limits(coordinates: int, steps: int | Array, tolerance: float) -> Limits:
    """The bounds of a local search."""
    lower, upper, scale = np.array([LOWER, UPPER, SCALE])[:, :coordinates]
    return Limits(lower, upper, scale, steps, tolerance)


class Nodes(NamedTuple):
    """Returns that are condensed in ``asinh(x / unit)``, so that the nodes lie ever more thinly far out."""

    condensed: Condensed
    unit: float

    @classmethod
    def of(cls, returns: Padded, count: int, unit: float) -> "Nodes":
        """A sample on so many nodes."""
        scaled = returns.values * (1 / unit)
        mapped = jnp.sign(scaled) * log(materialise(jnp.abs(scaled) + jnp.sqrt(scaled**2 + 1)))
        return cls(condense(returns.mapped(materialise(mapped)), count), unit)

    @property
    def returns(self) -> Array:
        """The return at each node."""
        return materialise(self.unit * jnp.sinh(self.condensed.ends_and_nodes[2:]))

    def derivatives(self, series: Series) -> Derivatives:
        """Their likelihood."""
        return partial(likelihood.derivatives, x=self.returns, weights=self.condensed.weights, series=series)


def highest(searches: Solution) -> Solution:
    """The best of some local searches. Among equal maxima, one that converged is preferred."""
    winner = (searches.value + 1e-6 * (searches.status == Status.NOT_CONVERGED)).argmin()
    return jax.tree.map(operator.itemgetter(winner), searches)


def scout(points: Array, sample: Nodes, nodes: int) -> tuple[Array, Array, Array]:
    """The distinct maxima of a rough likelihood that may prove the highest: as first rows, their number, its value."""
    rough = sample._replace(condensed=sample.condensed.coarser(nodes)).derivatives(_ROUGH_SERIES)
    reached, values, _ = minimise_from_each(rough, points, len(points), limits(points.shape[1], 60, _ROUGH_TOLERANCE))
    is_earlier = np.tri(len(points), k=-1, dtype=bool)
    is_repeat = (is_earlier & (jnp.abs(values[:, None] - values) < 10 * _ROUGH_TOLERANCE)).any(axis=1)
    is_wanted = ~is_repeat & (values < values.min() + ROUGH_MARGIN)
    places = (is_earlier & is_wanted).sum(axis=1)
    chosen = is_wanted & (places == np.arange(len(points))[:, None])
    return jnp.where(chosen[..., None], reached, 0).sum(axis=1), is_wanted.sum(), values.min()


def model_of(family: type[JumpDiffusion], standardised: Iterable[Array], mean: Array, scale: Array) -> JumpDiffusion:
    """The model of returns of this mean and standard deviation, from ``likelihood.parameters_at``."""
    drift, diffusion, intensity, jump_variance, jump_mean = standardised
    return family.unchecked(
        drift=mean + scale * drift,
        sigma=scale * jnp.sqrt(diffusion),
        intensity=intensity,
        jump_sigma=scale * jnp.sqrt(jump_variance),
        jump_mean=scale * jump_mean,
    )


class Coordinates(Space):
    """Those of the search, whose bounds move with the returns' ``mean`` and ``scale``."""

    origin: JumpDiffusion
    mean: Array
    scale: Array

    def start(self) -> list[Real]:
        model, scale = self.origin, self.scale
        point = (
            (model.mean() - self.mean) / scale,
            (model.sigma / scale) ** 2,
            jnp.maximum(jnp.log(model.intensity), LOWER[2]),
            jnp.maximum(model.intensity * (model.jump_sigma / scale) ** 2, LOWER[3]),
            model.jump_mean * jnp.sqrt(model.intensity) / scale,
        )
        return list(point[: len(self.names)])

    def model_at(self, point: Array) -> JumpDiffusion:
        model = model_of(type(self.origin), likelihood.parameters_at(point), self.mean, self.scale)
        has_jumps = self.origin.intensity > 0
        return model.replace_unchecked(intensity=has_jumps * model.intensity, jump_sigma=has_jumps * model.jump_sigma)

    def bounds(self) -> list[tuple[Real, Real]]:
        return [(LOWER[place], UPPER[place]) for place in range(len(self.names))]
