"""The prior on how Pareto's alpha changes along the tail, and draws of the alphas given the claims."""

import math
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import finite, positive
from solvjax.core.record import Record
from solvjax.core.text import figure
from solvjax.core.types import Floats
from solvjax.inference.tail.bands import Bands
from solvjax.inference.tail.draws import Generator
from solvjax.numerics.arrays import library_of, materialise, until_done
from solvjax.numerics.matrices import inverse_of_definite

_ANCHOR = math.log(200)
"""The cumulative hazard at which the prior speaks of alpha itself."""
_ROUGHNESS_FACTORS = {1.0: 2 / 3, 4.0: 1 / 3}
"""A tail may well be rougher than usual. The claims weigh these cases anew."""
_WIDEST_LOG_ALPHA = 12.0


class TailPrior(Record):
    r"""The Bayesian prior on the tail's shape, for `tail_quantile` and `annual_capital`.

    At the amount whose cumulative hazard is $t$, which is exceeded with probability $e^{-t}$, the local Pareto index is

    $$\alpha(t) = \alpha \, (t / \ln 200)^{\tau} \, e^{W(t)}.$$

    Here $\ln \alpha$ and the trend $\tau$ are normal, and $W$ is a Gaussian random walk that is zero at $t = \ln 200$.

    Args:
        alpha: The prior median of the index at the 1-in-200 claim.
        alpha_deviation: The standard deviation of its logarithm. Infinity gives a flat prior.
        trend: The prior mean of the trend, which is 0 for a Pareto, near 0.5 for a lognormal and 1 for a Weibull.
        trend_deviation: The trend's standard deviation. Infinity gives a flat prior.
        roughness: The walk's standard deviation over one unit of $t$. With probability 1/3 it is four times that.

    Raises:
        InputError: If `alpha` or a standard deviation is not positive, `roughness` is negative or `trend` is not
            finite.

    Examples:
        A firm belief in a heavy Pareto tail raises the estimate.

        >>> import numpy as np
        >>> import solvjax as sj
        >>> claims = np.random.default_rng(1).lognormal(size=300)
        >>> heavy = sj.TailPrior(alpha=1.5, alpha_deviation=0.1, trend=0.0, trend_deviation=0.1)
        >>> [round(sj.tail_quantile(claims, prior=prior).estimate) for prior in (sj.TailPrior(), heavy)]
        [14, 17]
    """

    alpha: float = 2.0
    alpha_deviation: float = 1.0
    trend: float = 0.5
    trend_deviation: float = 0.4
    roughness: float = 0.1

    def __post_init__(self) -> None:
        positive(self.alpha, "The prior's alpha")
        finite(self.trend, "The prior's trend")
        positive(self.roughness, "The prior's roughness", or_zero=True)
        for name in "alpha_deviation", "trend_deviation":
            if getattr(self, name) != math.inf:
                positive(getattr(self, name), f"The prior's {name}")

    def describe(self) -> str:
        """The prior in words."""
        return (
            f"Pareto's alpha at the 1-in-200 claim is about {figure(self.alpha)} (standard deviation of its log: "
            f"{figure(self.alpha_deviation)}). Along the tail it has a trend of {figure(self.trend)} (standard "
            f"deviation {figure(self.trend_deviation)}), where a Pareto has 0, a lognormal about 0.5 and a Weibull 1, "
            f"and it wanders with a roughness of {figure(self.roughness)}."
        )


NO_PRIOR = TailPrior(alpha_deviation=math.inf, trend_deviation=math.inf, roughness=0.0)
"""The likelihood alone, of a smooth curve with two parameters."""


def _design(cumulative_hazards: Floats, roughness: float) -> Floats:
    """The log-alphas as linear functions of the level, the trend, and the standardised steps of the walk."""
    xp = library_of(cumulative_hazards)
    stops = xp.sort(xp.append(cumulative_hazards, _ANCHOR))
    is_passed = (stops[1:] <= cumulative_hazards[:, None]) != (stops[1:] <= _ANCHOR)
    walk = roughness * is_passed * xp.sqrt(xp.diff(stops))
    return xp.column_stack([xp.ones_like(cumulative_hazards), xp.log(cumulative_hazards / _ANCHOR), walk])


class _Normal(NamedTuple):
    """A normal distribution of the coefficients, and a lower bound on the log of the claims' evidence."""

    mean: Floats
    root: Floats
    evidence: Floats


def _variational_normal(bands: Bands, design: Floats, prior: TailPrior) -> _Normal:
    """The Gaussian variational approximation to the posterior.

    Unlike Laplace's, it allows for the skewness of the likelihood where a band holds few claims.
    """
    xp, size = library_of(bands), design.shape[1]
    centre = np.append([math.log(prior.alpha), prior.trend], np.zeros(size - 2))
    precision = np.append([prior.alpha_deviation**-2, prior.trend_deviation**-2], np.ones(size - 2))

    def improved(state: tuple[Floats, ...]) -> tuple[tuple[Floats, ...], Floats]:
        mean, variances, _, _ = state
        expected = bands.exposures * xp.exp(design @ mean + variances / 2)
        covariance = inverse_of_definite(design.T * expected @ design + np.diag(precision + 1e-9))
        step = covariance @ (design.T @ (bands.events - expected) - precision * (mean - centre))
        mean = mean + step / xp.maximum(1.0, abs(design @ step).max())
        change = xp.minimum((design @ covariance * design).sum(axis=1), 4) - variances
        is_moving = xp.maximum(abs(step).max(), abs(change).max()) >= 1e-4
        return (mean, variances + change, expected, covariance), ~is_moving

    level = xp.log(bands.events.sum() / bands.exposures.sum())
    start: tuple[Floats, ...] = level * np.eye(size)[0], xp.zeros(len(design)), xp.zeros(len(design)), xp.eye(size)
    mean, _, expected, covariance = until_done(improved, start, 200, bands)
    root = xp.linalg.cholesky(covariance)
    fit = bands.events @ design @ mean - expected.sum()
    divergence = precision @ ((mean - centre) ** 2 + xp.diag(covariance)) / 2 - xp.log(xp.diag(root)).sum()
    return _Normal(mean, root, fit - divergence)


def draw_alphas(bands: Bands, farther: Floats, prior: TailPrior, count: int, generator: Generator) -> Floats:
    """Posterior draws, a column each, of the alpha in every band and then at the ``farther`` cumulative hazards."""
    xp = library_of(bands)
    cumulative_hazards = xp.append(bands.cumulative_hazards, farther)
    factors = _ROUGHNESS_FACTORS if prior.roughness else {1.0: 1.0}
    designs = [_design(cumulative_hazards, factor * prior.roughness) for factor in factors]
    cases = [_variational_normal(bands, design[: len(bands.events)], prior) for design in designs]
    log_odds = np.log(list(factors.values())) + xp.stack([case.evidence for case in cases])
    shares = xp.exp(log_odds - log_odds.max())
    noise = generator.standard_normal((count, designs[0].shape[1])).T
    usual, *rougher = (
        (design @ case.mean)[:, None] + design @ case.root @ noise for design, case in zip(designs, cases, strict=True)
    )
    is_usual = np.arange(count) < xp.round(count * shares[0] / shares.sum())
    logs = xp.where(is_usual, usual, rougher[0]) if rougher else usual
    return materialise(xp.exp(xp.clip(logs, -_WIDEST_LOG_ALPHA, _WIDEST_LOG_ALPHA)))
