"""The prior on how Pareto's alpha changes along the tail, and draws of the alphas given the claims."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from solvjax.core.checks import finite, positive
from solvjax.core.record import Record
from solvjax.core.text import figure
from solvjax.inference.tail.bands import Bands

_ANCHOR = math.log(200)
"""The rarity at which the prior speaks of alpha itself."""
_ROUGHNESS_FACTORS = {1.0: 2 / 3, 4.0: 1 / 3}
"""A tail may well be rougher than usual. The claims weigh these cases anew."""
_WIDEST_LOG_ALPHA = 12.0


class TailPrior(Record):
    """What ``tail_quantile`` assumes before it sees the claims.

    At the claim that is exceeded with probability ``exp(-t)``, the local Pareto index is ``alpha (t / log 200)^trend``,
    times a random walk in ``t`` on the log scale. The trend is 0 for a Pareto, near 0.5 for a lognormal and 1 for a
    Weibull. It and the log of ``alpha`` are normal, with the deviations given. The walk has the deviation
    ``roughness`` for each unit of ``t``, or with probability 1/3 four times that. An infinite deviation assumes
    nothing.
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
            f"Pareto's alpha at the 1-in-200 claim is about {figure(self.alpha)} (deviation of its log: "
            f"{figure(self.alpha_deviation)}). Along the tail it has a trend of {figure(self.trend)} (deviation "
            f"{figure(self.trend_deviation)}), where a Pareto has 0, a lognormal about 0.5 and a Weibull 1, and it "
            f"wanders with a roughness of {figure(self.roughness)}."
        )


NO_PRIOR = TailPrior(alpha_deviation=math.inf, trend_deviation=math.inf, roughness=0.0)
"""The likelihood alone, of a smooth curve with two parameters."""


def _design(rarities: np.ndarray, roughness: float) -> np.ndarray:
    """The log-alphas as linear functions of the level, the trend, and the standardised steps of the walk."""
    stops = np.sort(np.append(rarities, _ANCHOR))
    is_passed = (stops[1:] <= rarities[:, None]) != (stops[1:] <= _ANCHOR)
    walk = roughness * is_passed * np.sqrt(np.diff(stops))
    return np.column_stack([np.ones_like(rarities), np.log(rarities / _ANCHOR), walk])


class _Normal(NamedTuple):
    """A normal distribution of the coefficients, and a bound on the log-probability of the claims."""

    mean: np.ndarray
    root: np.ndarray
    evidence: float


def _closest_normal(bands: Bands, design: np.ndarray, prior: TailPrior) -> _Normal:
    """The normal distribution that is closest to the posterior in Kullback and Leibler's sense.

    Unlike one around the mode, it allows for the skewness of the likelihood where a band holds few claims.
    """
    centre = np.zeros(design.shape[1])
    centre[:2] = math.log(prior.alpha), prior.trend
    precision = np.ones_like(centre)
    precision[:2] = prior.alpha_deviation**-2, prior.trend_deviation**-2
    mean = np.zeros_like(centre)
    mean[0] = math.log(bands.events.sum() / bands.exposures.sum())
    variances = np.zeros(len(design))
    for _ in range(200):
        expected = bands.exposures * np.exp(design @ mean + variances / 2)
        covariance = np.linalg.inv(design.T * expected @ design + np.diag(precision + 1e-9))
        step = covariance @ (design.T @ (bands.events - expected) - precision * (mean - centre))
        mean = mean + step / max(1.0, np.abs(design @ step).max())
        change = np.minimum((design @ covariance * design).sum(axis=1), 4) - variances
        variances = variances + change
        if max(np.abs(step).max(), np.abs(change).max()) < 1e-4:
            break
    root = np.linalg.cholesky(covariance)
    fit = bands.events @ design @ mean - expected.sum()
    distance = precision @ ((mean - centre) ** 2 + np.diag(covariance)) / 2 - np.log(np.diag(root)).sum()
    return _Normal(mean, root, fit - distance)


def draw_alphas(
    bands: Bands, farther: np.ndarray, prior: TailPrior, count: int, generator: np.random.Generator
) -> np.ndarray:
    """Posterior draws, a row each, of the alpha in every band and then at the ``farther`` rarities."""
    rarities = np.append(bands.rarities, farther)
    factors = _ROUGHNESS_FACTORS if prior.roughness else {1.0: 1.0}
    designs = [_design(rarities, factor * prior.roughness) for factor in factors]
    cases = [_closest_normal(bands, design[: len(bands.events)], prior) for design in designs]
    shares = special.softmax(np.log(list(factors.values())) + [case.evidence for case in cases])
    ends = np.round(count * np.cumsum(shares)).astype(int)
    noises = np.split(generator.standard_normal((count, designs[0].shape[1])), ends[:-1])
    logs = [
        design @ case.mean + noise @ (design @ case.root).T
        for design, case, noise in zip(designs, cases, noises, strict=True)
    ]
    return np.exp(np.clip(np.concatenate(logs), -_WIDEST_LOG_ALPHA, _WIDEST_LOG_ALPHA))
