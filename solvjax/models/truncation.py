"""Maximum likelihood for a normal sample that is truncated below and censored above."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from solvjax.core.types import Floats, Numbers
from solvjax.numerics.special import HALF_LOG_2PI, log, normal_hazard

DEEPEST = 5.0
"""The truncation lies at most this many standard deviations above the mean. Beyond that, the likelihood may rise
for ever while the distribution of what is seen tends to an exponential, and so the losses to a Pareto."""


class Sample(NamedTuple):
    """``seen`` values of this mean and variance, and ``censored`` more beyond ``cut``; none is below ``floor``."""

    seen: Numbers
    mean: Numbers
    variance: Numbers
    censored: Numbers
    cut: Numbers
    floor: Numbers


class _Search(NamedTuple):
    depth: Floats
    precision: Floats
    reach: Floats
    last_step: Floats
    gain: Floats
    steps: int


def fit_normal(sample: Sample, mu: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
    """The best mu and sigma from a start, and the log-likelihood, which is NaN if the search fails.

    Newton's method runs in the floor's deviate and in 1/sigma, in which the likelihood is concave.
    """
    size = sample.seen + sample.censored
    first = sample.mean - sample.floor
    width = sample.cut - sample.floor
    second = sample.variance + first**2
    tolerance = float(np.finfo(sigma.dtype).eps) ** 0.4

    def advance(state: _Search) -> _Search:
        depth, precision, reach, last, _, steps = state
        z = depth + precision * width
        at_floor = normal_hazard(depth)[0]
        at_cut = normal_hazard(z)[0]
        bend = sample.censored * at_cut * (at_cut - z)
        by_depth = size * at_floor - sample.seen * (depth + precision * first) - sample.censored * at_cut
        by_precision = (
            sample.seen * (1 / precision - depth * first - precision * second) - sample.censored * at_cut * width
        )
        own = sample.seen * (1 / precision**2 + second) + bend * width**2
        cross = sample.seen * first + bend * width
        slope = by_depth - cross * by_precision / own
        curvature = sample.seen + bend - size * at_floor * (at_floor - depth) - cross**2 / own
        # The reach halves whenever the steps turn round, so that they cannot cycle.
        reach = jnp.where(slope * last < 0, reach / 2, jnp.minimum(1.2 * reach, 1 + jnp.abs(depth) / 4))
        step = jnp.minimum(jnp.clip(slope / jnp.maximum(curvature, 1e-9 * size), -reach, reach), DEEPEST - depth)
        growth = jnp.clip((by_precision - cross * step) / (own * precision), -0.5, 1)
        gain = jnp.abs(slope * step) + by_precision**2 / own
        return _Search(depth + step, precision * (1 + growth), reach, step, gain / size, steps + 1)

    ones = jnp.ones_like(sigma)
    start = _Search(jnp.minimum((sample.floor - mu) / sigma, DEEPEST), 1 / sigma, ones, 0 * ones, ones, 0)
    depth, precision, _, _, gain, _ = lax.while_loop(
        lambda state: (state.gain > tolerance**2).any() & (state.steps < 100), advance, start
    )
    misfit = ((depth + precision * first) ** 2 + precision**2 * sample.variance) / 2
    value = sample.seen * (log(precision) - HALF_LOG_2PI - misfit) - size * normal_hazard(depth)[1]
    value += sample.censored * normal_hazard(depth + precision * width)[1]
    return sample.floor - depth / precision, 1 / precision, jnp.where(gain <= tolerance**2, value, jnp.nan)
