"""The criterion of Annex XVII, and the search for its global minimum."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.types import Real
from solvjax.numerics.arrays import materialise
from solvjax.numerics.newton import autodiff, descent_step, minimise
from solvjax.numerics.special import log, log1p


class Years(NamedTuple):
    """A history. ``used`` is 1 for a real year, and 0 for one that pads it to the length of a batch."""

    volumes: Array
    log_ratios: Array
    used: Array

    def smallness(self) -> Array:
        """The mean volume over each year's."""
        return jnp.where(self.used > 0, (self.used @ self.volumes) / self.used.sum() / self.volumes, 1)


class Points(NamedTuple):
    """Values of delta, each with the best gamma and what follows from the two."""

    delta: Array
    gamma: Array
    criterion: Array
    sigma: Array


def log_variances(delta: Real, gamma: Real, smallness: Array) -> Array:
    """The variance of each year's log-loss: the regulation's ``1 / pi``."""
    return log1p(((1 - delta) * smallness + delta) * jnp.exp(2 * gamma))


def evaluate(delta: Array, gamma: Array, years: Years) -> Points:
    """The criterion, which is minus twice the log-likelihood at the best beta, less a constant.

    Arrays of delta and gamma run along the last axis, where they vectorise.
    """
    shape = (-1, *[1] * jnp.ndim(gamma))
    smallness, log_ratios, used = (part.reshape(shape) for part in materialise((years.smallness(), *years[1:])))
    variances = log_variances(delta, gamma, smallness)
    weights = used / variances
    shifted = log_ratios + variances / 2
    log_beta = (weights * shifted).sum(axis=0) / weights.sum(axis=0)
    value = (weights * (shifted - log_beta) ** 2 + used * log(variances)).sum(axis=0)
    return Points(delta, gamma, value, jnp.exp(gamma + log_beta))


def _spread(years: Years) -> tuple[Array, Array]:
    """The greatest smallness, and the log of the ratio of the largest volume to the smallest."""
    smallness = years.smallness()
    return materialise((smallness.max(), jnp.log(smallness.max() / smallness.min())))


def _delta_at(place: Array, most: Array, span: Array) -> Array:
    """The delta that closes this share of the log-ratio of the greatest variance to the least.

    When one volume is tiny, everything happens within a hair of delta 1. On this scale it does not.
    """
    span = jnp.maximum(span, 1e-6)
    closed = -most * jnp.expm1(-place * span)
    return closed / (closed + jnp.expm1((1 - place) * span))


def _best_gammas(delta: Array, years: Years) -> Array:
    """Newton's method for each delta, from the weighted variance of the log-ratios."""
    weights = years.used[:, None] / ((1 - delta) * years.smallness()[:, None] + delta)
    centre = (weights * years.log_ratios[:, None]).sum(axis=0) / weights.sum(axis=0)
    start = log((weights * (years.log_ratios[:, None] - centre) ** 2).sum(axis=0) / years.used.sum()) / 2
    ones = jnp.ones_like(start)

    def slope(gamma: Array) -> Array:
        return jax.jvp(lambda gamma: evaluate(delta, gamma, years).criterion, (gamma,), (ones,))[1]

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        gamma, low, high, _, steps = state
        first, second = jax.jvp(slope, (gamma,), (ones,))
        low, high = jnp.where(first < 0, gamma, low), jnp.where(first > 0, gamma, high)
        newton = gamma + jnp.clip(-first / jnp.maximum(second, 1e-6), -1, 1)
        new = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        return new, low, high, jnp.abs(new - gamma).max(), steps + 1

    first: tuple[Array, ...] = start, start - 30, start + 30, ones[0], jnp.array(0)
    return lax.while_loop(lambda state: (state[3] > 0.01) & (state[4] < 30), advance, first)[0]


def search(years: Years, grid: int, starts: int) -> tuple[Points, Points, Array]:
    """The profile on a grid of delta; the minima reached from its best dips, and their statuses."""
    most, span = _spread(years)
    places = np.linspace(0, 1, grid)
    deltas = materialise(_delta_at(jnp.asarray(places), most, span))
    profile = materialise(evaluate(deltas, _best_gammas(deltas, years), years))

    padded = jnp.pad(profile.criterion, 1, constant_values=jnp.inf)
    dips = (profile.criterion <= padded[:-2]) & (profile.criterion <= padded[2:])
    # Starts that the dips leave over go to the lowest other points, beside which a shallow dip may hide.
    merit = profile.criterion + jnp.where(dips, 0, 1e6)
    chosen = []
    for _ in range(starts):
        chosen.append(merit.argmin())
        merit = jnp.where(jnp.arange(grid) == chosen[-1], jnp.inf, merit)

    def at(point: Array) -> Points:
        return evaluate(_delta_at(point[0], most, span), point[1], years)

    def descend(index: Array) -> tuple[Points, Array]:
        lower, upper = jnp.array([jnp.where(span > 1e-6, 0, 1), -jnp.inf]), np.array([1, np.inf])
        start = jnp.stack([index / (grid - 1), profile.gamma[index]])
        solution = minimise(
            autodiff(lambda point: at(point).criterion), start, lower, upper, np.array([0.1, 0.5]), grid, 1e-10
        )
        return at(solution.point), solution.status

    minima, status = jax.vmap(descend)(jnp.stack(chosen))
    return profile, minima, status


def implicit_sigma(delta: Array, gamma: Array, volumes: Array, losses: Array) -> Array:
    """The fitted sigma, as a function of the data with the right first derivatives at the optimum given.

    One Newton step from the optimum goes nowhere, but its derivative is the optimum's. A delta on its
    bound stays there.
    """
    years = Years(volumes, jnp.log(losses / volumes), jnp.ones_like(volumes))
    point = jnp.stack([delta, gamma])
    _, gradient, hessian = autodiff(lambda point: evaluate(point[0], point[1], years).criterion)(point)
    step, _ = descent_step(gradient, lax.stop_gradient(hessian), jnp.stack([(delta > 0) & (delta < 1), True]))
    return evaluate(delta + step[0], gamma + step[1], years).sigma
