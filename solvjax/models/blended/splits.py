"""The likelihood of a split of a sample into body and tail, in constant time.

At a given cut the tail has a closed form, and the body is a normal with the tail censored at the cut.
With ``z = (cut - mu) / sigma``, sigma has a closed form too, and what remains is concave in ``z``.
These functions take NumPy or JAX arrays.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import special

from solvjax.fitting.ranked import Ranked, powers
from solvjax.models import truncation
from solvjax.numerics.arrays import materialise, namespace, repeat_while
from solvjax.numerics.selection import prefix_sum
from solvjax.numerics.special import HALF_LOG_2PI, log, normal_hazard
from solvjax.runtime.compiling import as_float


class Splits(NamedTuple):
    """Sums on either side of each candidate threshold, in log-losses less a common origin.

    ``z`` is the normal deviate that leaves the tail its observed share, with its hazard and log-survival.
    """

    cut: Any
    body: Any
    mean: Any
    variance: Any
    tail: Any
    uncensored: Any
    tail_total: Any
    z: Any
    hazard: Any
    log_survival: Any


class Candidates(NamedTuple):
    """The fit at each split, and its log-likelihood in terms of the log-losses."""

    mu: Any
    sigma: Any
    cut: Any
    alpha: Any
    value: Any


def share_table(tails: np.ndarray, size: int) -> tuple[Any, ...]:
    """The last three fields of ``Splits`` for tails of these lengths."""
    share = np.clip(tails, 0.5, size - 0.5) / size
    z = -special.ndtri(share)
    return z, np.exp(-z * z / 2 - HALF_LOG_2PI) / share, np.log(share)


def all_splits(ranked: Ranked, longest_tail: int, censored: Any = 0) -> tuple[Splits, Any, Any]:
    """Both splits at every value, with the numbers of distinct values in their bodies and tails.

    Row 0 starts the tail at the value, the upper end of a gap. Row 1 ends the body there, the lower
    end of the next gap.
    """
    xp = namespace(ranked.logs)
    own = powers(ranked.logs, ranked.counts)
    through = [prefix_sum(power) + below for power, below in zip(own, ranked.below, strict=True)]
    ends_body = np.array([[False], [True]])
    distinct, body, total, squares = (xp.where(ends_body, through[k], through[k] - own[k]) for k in range(4))
    tail = ranked.size - body
    mean = total / body
    if xp is np:
        start = share_table(tail, ranked.size)
    else:
        tables = share_table(np.arange(longest_tail + 1), ranked.size)
        start = tuple(as_float(table).at[tail.astype(jnp.int32)].get(mode="clip") for table in tables)
    cut = xp.broadcast_to(ranked.logs, mean.shape)
    tail_total = through[2][-1] - total + ranked.above[2]
    splits = Splits(cut, body, mean, squares / body - mean**2, tail, tail - censored, tail_total, *start)
    return materialise(splits), distinct, through[0][-1] + ranked.above[0] - distinct


def _slopes(splits: Splits) -> tuple[Any, Any, Any, Any]:
    """At ``z``: the best 1/sigma, then for each body point the score and the body's and tail's curvatures."""
    gap = splits.cut - splits.mean
    ratio = splits.tail / splits.body
    z = splits.z
    second = splits.variance + gap**2
    root = namespace(gap).sqrt((gap * z) ** 2 + 4 * second)
    precision = (gap * z + root) / (2 * second)
    score = gap * precision - z - ratio * splits.hazard
    return precision, score, 1 - gap**2 * precision / root, ratio * splits.hazard * (splits.hazard - z)


def _alpha(splits: Splits) -> Any:
    return splits.uncensored / (splits.tail_total - splits.tail * splits.cut)


def _value(splits: Splits, precision: Any) -> Any:
    misfit = (1 + splits.z * (splits.z - (splits.cut - splits.mean) * precision)) / 2
    in_tail = splits.uncensored * (log(_alpha(splits)) - 1) + splits.tail * splits.log_survival
    return in_tail + splits.body * (log(precision) - HALF_LOG_2PI - misfit)


def ceiling(splits: Splits) -> Any:
    """An upper bound on the maximum likelihood at each split, tight near the best ones.

    It adds to the value at ``z`` the most that is left to gain, by two arguments. The body's curvature
    falls with ``z`` to a known floor while the tail's rises, which bounds their sum on either side.
    And within one unit of ``z`` the logarithm of that sum has a slope below ``2 + |z|``, so that a short
    Newton step misjudges the gain by less than that slope times its length.
    """
    xp = namespace(splits.cut)
    precision, score, body, tail = _slopes(splits)
    floor = splits.variance / (splits.variance + (splits.cut - splits.mean) ** 2)
    far = 1 / xp.where(score > 0, floor + tail, body)
    near = 1 / (body + tail)
    error = (2 + xp.abs(splits.z)) * xp.abs(score) * near
    inverse_curvature = xp.where(error < 0.8, xp.minimum(far, near * (1 + error)), far)
    return _value(splits, precision) + splits.body * score**2 * inverse_curvature / 2


def newton_step(splits: Splits) -> tuple[Splits, Any]:
    """The splits with ``z`` one Newton step further, and that step."""
    _, score, body, tail = _slopes(splits)
    step = score / (body + tail)
    hazard, log_survival = normal_hazard(splits.z + step)
    return splits._replace(z=splits.z + step, hazard=hazard, log_survival=log_survival), step


def exact(splits: Splits) -> Candidates:
    """Maximum likelihood at each split, by Newton's method in ``z``. The value is NaN if that fails."""
    xp = namespace(splits.cut)
    tolerance = float(np.finfo(splits.cut.dtype).eps) ** 0.35

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        moved, step = newton_step(Splits(*splits[:-3], *state[0]))
        return moved[-3:], xp.abs(step), state[2] + 1

    first = splits[-3:], xp.ones_like(splits.cut), 0
    point, step, _ = repeat_while(lambda state: (state[1] > tolerance).any() & (state[2] < 60), advance, first)
    solved = Splits(*splits[:-3], *point)
    precision = _slopes(solved)[0]
    value = xp.where(step <= tolerance, _value(solved, precision), xp.nan)
    return Candidates(solved.cut - solved.z / precision, 1 / precision, solved.cut, _alpha(solved), value)


def truncated(splits: Splits, floor: Any) -> Candidates:
    """Maximum likelihood at each split when no loss below ``floor`` is seen."""
    start = exact(splits)
    alpha = _alpha(splits)
    sample = truncation.Sample(splits.body, splits.mean, splits.variance, splits.tail, splits.cut, floor)
    mu, sigma, value = truncation.fit_normal(sample, start.mu, start.sigma)
    return Candidates(mu, sigma, splits.cut, alpha, value + splits.uncensored * (log(alpha) - 1))


def pseudo(splits: Splits) -> Candidates:
    """The paper's estimator: the body's own moments, and the threshold at their quantile of the split."""
    xp = namespace(splits.cut)
    sigma = xp.sqrt(splits.variance)
    cut = splits.mean + sigma * splits.z
    alpha = _alpha(splits._replace(cut=cut))
    value = splits.tail * (log(alpha) - 1 + splits.log_survival) - splits.body * (log(sigma) + HALF_LOG_2PI + 0.5)
    return Candidates(splits.mean, sigma, cut, alpha, xp.where(alpha > 0, value, -xp.inf))
