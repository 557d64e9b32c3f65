"""The search for the global minimum of the USP criterion, for a batch of histories.

Arrays have the years, then the values of delta, then the histories along their axes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.models.usp.criterion import Points, Scaled, evaluate, over_years, slopes
from solvjax.numerics.arrays import materialise
from solvjax.numerics.newton import Limits, minimise
from solvjax.numerics.special import log

_EQUAL_VOLUMES = 1e-6
_CLOSE_ENOUGH = 0.05
"""After a Newton step in gamma as short as this, the profile is right to about 1e-4 a year."""


class _Places(NamedTuple):
    """A scale for delta: the share that it closes of the log-ratio ``span`` of the greatest variance to the least.

    When one volume is tiny, everything happens within a hair of delta 1. On this scale it does not.
    """

    greatest_smallness: Array
    span: Array

    def delta(self, place: Array) -> tuple[Array, Array, Array]:
        """The delta at a place, and its first and second derivatives."""
        span = jnp.maximum(self.span, _EQUAL_VOLUMES)
        closing, remaining = materialise((-jnp.expm1(-place * span), jnp.expm1((1 - place) * span)))
        closed = self.greatest_smallness * closing
        closed_slope = self.greatest_smallness * span * (1 - closing)
        remaining_slope = -span * (1 + remaining)
        total = closed + remaining
        slope = (closed_slope * remaining - closed * remaining_slope) / total**2
        bend = -slope * (span + 2 * (closed_slope + remaining_slope) / total)
        return materialise((closed / total, slope, bend))


class _Bracket(NamedTuple):
    gamma: Array
    low: Array
    high: Array
    criterion: Array
    last_step: Array
    steps: int


def _profile(delta: Array, years: Scaled) -> tuple[Array, Array]:
    """The best gamma at each delta and its criterion, by Newton's method from the log-ratios' weighted variance."""
    weights = materialise(years.used / ((1 - delta) * years.smallness + delta))
    centre = materialise(over_years(weights * years.log_ratios) / over_years(weights))
    start = log(over_years(weights * (years.log_ratios - centre) ** 2) / over_years(years.used)) / 2

    def advance(state: _Bracket) -> _Bracket:
        at = slopes(delta, state.gamma, years)
        low = jnp.where(at.by_gamma < 0, state.gamma, state.low)
        high = jnp.where(at.by_gamma > 0, state.gamma, state.high)
        newton = state.gamma + jnp.clip(-at.by_gamma / jnp.maximum(at.by_gamma_gamma, 1e-6), -1, 1)
        step = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2) - state.gamma
        # A gamma that is settled stays so, or else it would depend on the other histories of its batch.
        moves = state.last_step > _CLOSE_ENOUGH
        return _Bracket(
            jnp.where(moves, state.gamma + step, state.gamma),
            low,
            high,
            jnp.where(moves, at.value + at.by_gamma * step / 2, state.criterion),
            jnp.where(moves, jnp.abs(step), 0),
            state.steps + 1,
        )

    first = _Bracket(start, start - 30, start + 30, jnp.zeros_like(start), jnp.ones_like(start), 0)
    last = lax.while_loop(lambda state: (state.last_step > _CLOSE_ENOUGH).any() & (state.steps < 30), advance, first)
    return last.gamma, last.criterion


def _rough_profile(delta: Array, years: Scaled) -> tuple[Array, Array]:
    centred = years._replace(log_ratios=years.log_ratios - years.log_ratios[0])  # which changes only beta
    gammas, criterion = _profile(*materialise(jax.tree.map(lambda part: part.astype(np.float32), (delta, centred))))
    return gammas.astype(delta.dtype), criterion.astype(delta.dtype)


def _best_local_minima(criterion: Array, count: int) -> Array:
    """The rows of the lowest local minima. Spare starts go to the lowest other rows, where the grid may miss one."""
    padded = jnp.pad(criterion, ((1, 1), (0, 0)), constant_values=np.inf)
    is_local_minimum = (criterion <= padded[:-2]) & (criterion <= padded[2:])
    merit = criterion + jnp.where(is_local_minimum, 0, 1e6)
    chosen = []
    for _ in range(count):
        chosen.append(merit.argmin(axis=0))
        merit = jnp.where(np.arange(len(criterion))[:, None] == chosen[-1], np.inf, merit)
    return jnp.stack(chosen)


def search(histories: Scaled, grid: int, starts: int, rough: bool) -> tuple[Points | None, Points, Array]:
    """The profile on a grid of delta; the minima reached from its best local minima, and their statuses.

    A ``rough`` profile is in float32. That is enough to choose the starts, but not to be returned.
    """
    greatest = histories.smallness.max(axis=0)
    places = materialise(_Places(greatest, jnp.log(greatest / histories.smallness.min(axis=0))))
    years = Scaled(*(part[:, None] for part in histories))
    deltas = places.delta(jnp.linspace(0, 1, grid)[:, None])[0]
    gammas, criterion = _rough_profile(deltas, years) if rough else _profile(deltas, years)
    rows = _best_local_minima(criterion, starts)

    def derivatives(point: Array) -> tuple[Array, Array, Array]:
        delta, slope, bend = places.delta(point[0])
        at = slopes(delta, point[1], years)
        cross = at.by_delta_gamma * slope
        hessian = [[at.by_delta_delta * slope**2 + at.by_delta * bend, cross], [cross, at.by_gamma_gamma]]
        return materialise((at.value, jnp.stack([at.by_delta * slope, at.by_gamma]), jnp.array(hessian)))

    # Equal volumes say nothing of delta, which is then held at 1.
    lowest_place = jnp.where(places.span > _EQUAL_VOLUMES, 0.0, 1.0)
    lower = jnp.stack([lowest_place, jnp.full_like(lowest_place, -np.inf)])[:, None]
    upper, scale = np.array([[1, np.inf], [0.1, 0.5]])[..., None, None]
    start = jnp.stack([jnp.asarray(rows, gammas.dtype) / (grid - 1), jnp.take_along_axis(gammas, rows, axis=0)])
    (place, gamma), _, status = minimise(derivatives, start, Limits(lower, upper, scale, grid, 1e-10))
    profile = None if rough else evaluate(deltas, gammas, years)
    return profile, evaluate(places.delta(place)[0], gamma, years), status
