"""The search for the blended model's threshold, where each claim has its own deductible or limit.

At a given threshold the tail has a closed form. The body is a normal whose log-likelihood has a log-survival
term at the threshold and at each distinct deductible and limit below it. So the search takes time in
proportion to the number of losses times the number of those.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.status import Status
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.claims import Claims
from solvjax.fitting.estimators.estimator import Estimate
from solvjax.models.blended.rules import Thresholds, ThresholdSearch, search_status
from solvjax.models.truncation import DEEPEST
from solvjax.numerics.newton import Limits, autodiff, minimise
from solvjax.numerics.selection import tally
from solvjax.numerics.special import HALF_LOG_2PI, normal_hazard
from solvjax.runtime import batches


class _Body(NamedTuple):
    """At one threshold: the uncapped log-losses below it, and the weight of the log-survival at it."""

    cut: Array
    seen: Array
    mean: Array
    variance: Array
    passing: Array


def _fit_body(body: _Body, points: Array, weights: Array, floor: Array) -> tuple[Array, Array, Array]:
    """The best mu and sigma and their log-likelihood, given the weight of the log-survival at other ``points``."""
    weights = jnp.append(jnp.where(points < body.cut, weights, 0), body.passing)
    points = jnp.append(jnp.clip(points, floor, body.cut), body.cut)

    def minus_log_likelihood(point: Array) -> Array:
        depth, log_precision = point
        precision = jnp.exp(log_precision)
        misfit = ((depth + precision * (body.mean - floor)) ** 2 + precision**2 * body.variance) / 2
        survivals = normal_hazard(depth + precision * (points - floor))[1]
        return -body.seen * (log_precision - HALF_LOG_2PI - misfit) - weights @ survivals

    sigma = jnp.sqrt(body.variance + (body.cut - body.mean) ** 2)
    start = jnp.stack([(floor - body.mean) / sigma, -jnp.log(sigma)])
    best = minimise(autodiff(minus_log_likelihood), start, Limits(upper=np.array([DEEPEST, np.inf]), max_steps=100))
    sigma = jnp.exp(-best.point[1])
    return floor - best.point[0] * sigma, sigma, jnp.where(best.status == Status.NOT_CONVERGED, jnp.nan, -best.value)


def _sum_below(ascending: Array, terms: Array, thresholds: Array) -> Array:
    """For each threshold, the sum of the terms of the values below it."""
    return jnp.cumsum(jnp.append(0, terms))[jnp.searchsorted(ascending, thresholds)]


@dataclasses.dataclass(frozen=True)
class OwnTermsSearch(ThresholdSearch):
    """Solves every split. ``levels`` are the distinct deductibles and limits, ascending."""

    levels: np.ndarray = dataclasses.field(init=False, compare=False)

    traced_fields = ("observation", "levels")

    def __post_init__(self) -> None:
        super().__post_init__()
        terms = self.observation.floor, self.observation.cap
        vars(self)["levels"] = jnp.sort(jnp.append(*terms)) if is_traced(terms) else np.union1d(*terms)

    def footprint(self, size: int, scheme: str) -> int:
        return 64 * (size + len(self.levels))

    def _fits(self, claims: Claims) -> Thresholds:
        amounts, observation = claims
        order = jnp.argsort(amounts.values)
        losses = jnp.asarray(amounts.values)[order]
        counts = amounts.counts[order]
        uncapped = counts * (amounts.values < observation.cap)[order]
        thresholds = jnp.concatenate([losses, jnp.nextafter(losses, jnp.inf)])
        origin = jnp.log(losses[0])
        logs = jnp.log(losses) - origin
        cuts = jnp.concatenate([logs, logs])

        def below(terms: Array) -> Array:
            return _sum_below(losses, terms, thresholds)

        def at_each_level(values: Array) -> Array:
            return tally(amounts.mapped(jnp.searchsorted(self.levels, values)), len(self.levels) + 1)[:-1]

        # A claim adds the log-survival at its limit if it is capped, and takes off that at its deductible.
        starting = jnp.where(self.levels > 0, at_each_level(jnp.broadcast_to(observation.floor, losses.shape)), 0)
        limits_reached = jnp.where(amounts.values < observation.cap, jnp.nan, amounts.values)  # NaN sorts last
        ending = at_each_level(limits_reached)
        level_logs = jnp.clip(jnp.log(self.levels) - origin, -1e3, 1e3)

        def starting_in_tail(terms: Array) -> Array:
            return terms.sum() - _sum_below(jnp.asarray(self.levels), terms, thresholds)

        tail = counts.sum() - below(counts)
        passing = tail - starting_in_tail(starting)
        count = below(uncapped)
        mean = below(uncapped * logs) / count
        bodies = _Body(cuts, count, mean, below(uncapped * logs**2) / count - mean**2, passing)
        events = uncapped.sum() - count
        exposure = counts @ logs - below(counts * logs) - starting_in_tail(starting * level_logs) - passing * cuts

        is_first = 1.0 * (jnp.diff(losses, prepend=0) > 0)
        distinct = below(is_first)
        allowed = (distinct >= self.min_distinct) & (is_first.sum() - distinct >= self.min_distinct)
        allowed &= (
            (tail <= self.max_tail_share * counts.sum() + 1e-9)
            & (bodies.variance > 1e-14)
            & (events > 0)
            & (exposure > 0)
        )
        # A split that is not allowed may not even be solvable, so one that is takes its place.
        bodies = jax.tree.map(lambda part: jnp.where(allowed, part, part[allowed.argmax()]), bodies)
        floor = jnp.where(starting > 0, jnp.minimum(level_logs, 0), 0).min()
        mu, sigma, value = batches.over(lambda body: _fit_body(body, level_logs, ending - starting, floor), bodies, 64)
        alpha = events / exposure
        value += events * (jnp.log(alpha) - 1) - uncapped @ jnp.log(losses)
        models = self.family.unchecked(mu=mu + origin, sigma=sigma, threshold=thresholds, alpha=alpha)
        return Thresholds(models, jnp.where(allowed, value, -jnp.inf), tail)

    def estimate(self, digest: Claims, start: Distribution | None) -> Estimate:
        fits = self._fits(digest)
        allowed = fits.log_likelihood != -jnp.inf
        model, value, tail = jax.tree.map(lambda part: part[fits.log_likelihood.argmax()], fits)
        inside = (allowed & (fits.tail_count < tail)).any() & (allowed & (fits.tail_count > tail)).any()
        return Estimate(model, value, search_status(value, inside))
