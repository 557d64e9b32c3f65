"""Climbs of the jump-diffusion's likelihood from several starts, in NumPy or JAX."""

import operator
from functools import partial

import jax
import numpy as np
from jax import Array

from solvjax.core.status import Status
from solvjax.core.types import Real
from solvjax.models.merton import likelihood
from solvjax.models.merton.distribution import JumpDiffusion
from solvjax.models.merton.likelihood import LEAST_SIGMA, LOWER, SCALE, UPPER, Series
from solvjax.numerics.arrays import namespace
from solvjax.numerics.chebyshev import Condensed
from solvjax.numerics.newton import Derivatives, Limits, Solution, minimise_from_each
from solvjax.numerics.padding import Padded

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
    """The start at a model of returns whose deviation is ``scale``."""
    variance = model.variance()
    shift = model.jump_mean * model.intensity**0.5
    spread = model.jump_sigma**2 * model.intensity + (0 if fit_jump_mean else shift**2)
    return model.sigma**2 / variance, model.intensity, spread / variance, shift / scale


def scattered_starts(standardised: Padded) -> list[Start]:
    """Starts at several intensities, at the moments' estimate, at one crash, and at hardly any diffusion."""
    x = standardised.size.masked(standardised.values)
    xp = namespace(x)
    size = standardised.size.count
    worst = xp.where(x.max() > -x.min(), x.max(), x.min())
    crash = xp.minimum(worst**2 / size, 0.95)
    lean = 0.1 * xp.sign((x**3).sum())
    return [
        *((0.56, intensity, 0.44, lean) for intensity in (0.02, 0.2, 1.0, 3.0)),
        (*likelihood.moment_estimates(standardised), 0.0),
        (1 - crash, 1 / size, crash, 0.5 * worst / size**0.5),
        (0.02, 4.0, 0.98, 0.0),
    ]


def points_of(starts: list[Start], like: Array, coordinates: int) -> Array:
    """The starts as rows of coordinates within the bounds, in the library of the array ``like``."""
    xp = namespace(like)
    diffusion, intensity, spread, shift = xp.array(starts).T
    points = xp.stack([0 * shift, diffusion, xp.log(xp.maximum(intensity, 1e-30)), spread, shift], axis=1)
    return xp.clip(points, np.array(LOWER), np.array(UPPER))[:, :coordinates]


def limits(coordinates: int, steps: int | Array, tolerance: float) -> Limits:
    """The bounds of a climb."""
    lower, upper, scale = np.array([LOWER, UPPER, SCALE])[:, :coordinates]
    return Limits(lower, upper, scale, steps, tolerance)


def on_nodes(sample: Condensed, series: Series) -> Derivatives:
    """The likelihood of a condensed sample."""
    return partial(likelihood.derivatives, x=sample.nodes, weights=sample.weights, series=series)


def highest(climbs: Solution) -> Solution:
    """The best of some climbs. Among equal maxima, one that converged is preferred."""
    winner = (climbs.value + 1e-6 * (climbs.status == Status.NOT_CONVERGED)).argmin()
    return jax.tree.map(operator.itemgetter(winner), climbs)


def scout(points: Array, sample: Condensed) -> tuple[Array, Array, Array]:
    """The distinct maxima of a rough likelihood that may prove the highest: as first rows, their number, its value."""
    xp = namespace(points)
    rough = on_nodes(sample, _ROUGH_SERIES)
    reached, values, _ = minimise_from_each(rough, points, len(points), limits(points.shape[1], 60, _ROUGH_TOLERANCE))
    is_earlier = np.tri(len(points), k=-1, dtype=bool)
    is_repeat = (is_earlier & (xp.abs(values[:, None] - values) < 10 * _ROUGH_TOLERANCE)).any(axis=1)
    is_wanted = ~is_repeat & (values < values.min() + ROUGH_MARGIN)
    places = (is_earlier & is_wanted).sum(axis=1)
    chosen = is_wanted & (places == np.arange(len(points))[:, None])
    return xp.where(chosen[..., None], reached, 0).sum(axis=1), is_wanted.sum(), values.min()
