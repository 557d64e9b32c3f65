"""The likelihood of a split of a sample into body and tail, in constant time.

At a given cut the tail has a closed form, and the body is a normal with the tail censored at the cut.
With ``z = (cut - mu) / sigma``, sigma has a closed form too, and what remains is concave in ``z``.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from solvjax.core.types import Floats, PyTree, Real
from solvjax.fitting.estimators.ranked import Ranked, Sums
from solvjax.models import truncation
from solvjax.numerics.arrays import materialise, stacked
from solvjax.numerics.selection import prefix_sum
from solvjax.numerics.special import HALF_LOG_2PI, log, normal_hazard, upper_deviate


class Splits(NamedTuple):
    """Sums on either side of each candidate threshold, in log-losses less a common origin.

    ``z`` is the normal deviate that leaves the tail its observed share, with its hazard and log-survival.
    """

    cut: Floats
    body: Floats
    mean: Floats
    variance: Floats
    tail: Floats
    uncensored: Floats
    tail_total: Floats
    z: Floats
    hazard: Floats
    log_survival: Floats

    def broadcast(self) -> "Splits":
        """The same, with an entry of every field for each split."""
        return Splits(*jnp.broadcast_arrays(*self))


class Candidates(NamedTuple):
    """The fit at each split, and its log-likelihood in terms of the log-losses."""

    mu: Floats
    sigma: Floats
    cut: Floats
    alpha: Floats
    value: Floats


def _at_observed_share(body: Floats, tail: Floats) -> tuple[Floats, Floats, Floats]:
    """The last three fields of ``Splits``."""
    share = jnp.clip(tail, 0.5, body + tail - 0.5) / (body + tail)
    z = materialise(upper_deviate(share))
    return materialise((z, jnp.exp(-z * z / 2 - HALF_LOG_2PI) / share, log(share)))


class Gaps(NamedTuple):
    """The gap above each value of a window: the ``body`` below it, and the log-loss and its count at either end.

    ``body`` has a row for each field of ``Sums``. In the others, row 0 is the lower end and row 1 the upper.
    """

    body: Floats
    ends: Floats
    counts: Floats

    @classmethod
    def of(cls, ranked: Ranked) -> tuple["Gaps", Sums]:
        """The gaps of a window, and the sums over the whole sample."""
        own = stacked(Sums.of_each(ranked.logs, ranked.counts))
        body = materialise(prefix_sum(own) + jnp.array(ranked.below)[:, None])
        ends = stacked([ranked.logs, jnp.append(ranked.logs[1:], ranked.logs[-1])])
        counts = stacked([ranked.counts, jnp.append(ranked.counts[1:], 0)])
        return cls(body, ends, counts), Sums(*materialise(body[:, -1]))

    def splits(self, whole: Sums, censored: Real, rough: bool = False) -> Splits:
        """The splits at both ends. ``rough`` ones are in float32, measured from the cut so that nothing cancels."""
        body = Sums(*self.body)
        share = 1 / jnp.where(body.number > 0, body.number, 1)
        cut, mean, tail_total = self.ends, body.total * share, whole.total - body.total
        variance = body.squares * share - mean**2
        tail = whole.number - body.number
        if rough:
            cut, mean, tail_total = jnp.zeros(()), mean - cut, tail_total - tail * cut
        sums = cut, body.number, mean, variance, tail, tail - censored, tail_total
        sums = materialise(jax.tree.map(lambda part: part.astype(np.float32), sums) if rough else sums)
        return Splits._make([*sums, *_at_observed_share(body=sums[1], tail=sums[4])])

    def allowed(self, whole: Sums, least_distinct: int, longest_tail: int | Array) -> Floats:
        """Whether each end is a loss that leaves room enough on both sides."""
        body = Sums(*self.body)
        tail = whole.number - body.number
        has_room = (body.distinct >= least_distinct) & (whole.distinct - body.distinct >= least_distinct)
        has_room &= (tail <= longest_tail) & (body.squares * body.number > body.total**2)
        return materialise(has_room & (self.counts > 0) & (whole.total - body.total > tail * self.ends))


def _slopes(splits: Splits) -> tuple[Floats, Floats, Floats, Floats]:
    """At ``z``: the best 1/sigma, then for each body point the score and the body's and tail's curvatures."""
    gap = splits.cut - splits.mean
    ratio = splits.tail / splits.body
    z = splits.z
    second = splits.variance + gap**2
    root = jnp.sqrt((gap * z) ** 2 + 4 * second)
    precision = (gap * z + root) / (2 * second)
    score = gap * precision - z - ratio * splits.hazard
    return precision, score, 1 - gap**2 * precision / root, ratio * splits.hazard * (splits.hazard - z)


def _alpha(splits: Splits) -> Floats:
    return splits.uncensored / (splits.tail_total - splits.tail * splits.cut)


def _value(splits: Splits, precision: Floats) -> Floats:
    misfit = (1 + splits.z * (splits.z - (splits.cut - splits.mean) * precision)) / 2
    in_tail = splits.uncensored * (log(_alpha(splits)) - 1) + splits.tail * splits.log_survival
    return in_tail + splits.body * (log(precision) - HALF_LOG_2PI - misfit)


def ceiling(splits: Splits) -> Floats:
    """An upper bound on the maximum likelihood at each split, tight near the best ones.

    It adds to the value at ``z`` the most that is left to gain, by two arguments. The body's curvature
    falls with ``z`` to a known floor while the tail's rises, which bounds their sum on either side.
    And within one unit of ``z`` the logarithm of that sum has a slope below ``2 + |z|``, so that a short
    Newton step misjudges the gain by less than that slope times its length.
    """
    precision, score, body, tail = _slopes(splits)
    floor = splits.variance / (splits.variance + (splits.cut - splits.mean) ** 2)
    body = jnp.maximum(body - 4 * np.finfo(body.dtype).eps, floor)  # it is a difference, which may cancel
    far = 1 / jnp.where(score > 0, floor + tail, body)
    near = 1 / (body + tail)
    error = (2 + jnp.abs(splits.z)) * jnp.abs(score) * near
    inverse_curvature = jnp.where(error < 0.8, jnp.minimum(far, near * (1 + error)), far)
    return _value(splits, precision) + splits.body * score**2 * inverse_curvature / 2


def rough_ceiling(splits: Splits) -> Floats:
    """``ceiling`` of splits in float32, raised by several times what rounding can cost."""
    bound = ceiling(splits)
    bound = bound + 2e-5 * (splits.body + splits.tail) + 1e-6 * jnp.abs(bound)
    return jnp.where(bound > -np.inf, bound, np.inf)


def newton_step(splits: Splits) -> tuple[Splits, Floats]:
    """The splits with ``z`` one Newton step further, and that step."""
    _, score, body, tail = _slopes(splits)
    step = score / (body + tail)
    hazard, log_survival = normal_hazard(splits.z + step)
    return splits._replace(z=splits.z + step, hazard=hazard, log_survival=log_survival), step


def exact(splits: Splits) -> Candidates:
    """Maximum likelihood at each split, by Newton's method in ``z``. The value is NaN if that fails."""
    tolerance = float(np.finfo(splits.cut.dtype).eps) ** 0.35

    def advance(state: PyTree) -> PyTree:
        moved, step = newton_step(Splits(*splits[:-3], *state[0]))
        return moved[-3:], jnp.abs(step), state[2] + 1

    first = splits[-3:], jnp.ones_like(splits.cut), 0
    point, step, _ = lax.while_loop(lambda state: (state[1] > tolerance).any() & (state[2] < 60), advance, first)
    solved = Splits(*splits[:-3], *point)
    precision = _slopes(solved)[0]
    value = jnp.where(step <= tolerance, _value(solved, precision), jnp.nan)
    return Candidates(solved.cut - solved.z / precision, 1 / precision, solved.cut, _alpha(solved), value)


def truncated(splits: Splits, floor: Real) -> Candidates:
    """Maximum likelihood at each split when no loss below ``floor`` is seen."""
    start = exact(splits)
    alpha = _alpha(splits)
    sample = truncation.Sample(splits.body, splits.mean, splits.variance, splits.tail, splits.cut, floor)
    mu, sigma, value = truncation.fit_normal(sample, start.mu, start.sigma)
    return Candidates(mu, sigma, splits.cut, alpha, value + splits.uncensored * (log(alpha) - 1))


def pseudo(splits: Splits) -> Candidates:
    """Planchet and Thérond's estimator: the body's own moments, and the threshold at their quantile of the split."""
    sigma = jnp.sqrt(splits.variance)
    cut = splits.mean + sigma * splits.z
    alpha = _alpha(splits._replace(cut=cut))
    value = splits.tail * (log(alpha) - 1 + splits.log_survival) - splits.body * (log(sigma) + HALF_LOG_2PI + 0.5)
    return Candidates(splits.mean, sigma, cut, alpha, jnp.where(alpha > 0, value, -jnp.inf))
