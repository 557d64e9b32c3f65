"""Merton's model, with its two ways of fitting."""

from __future__ import annotations

from typing import Self

import numpy as np

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.fitting.estimators.estimator import Estimator
from solvjax.fitting.model import Model
from solvjax.fitting.observation import Observation
from solvjax.models.merton.distribution import JumpDiffusion
from solvjax.models.merton.estimators import MertonEstimator
from solvjax.models.merton.likelihood import moment_estimates
from solvjax.numerics import poisson
from solvjax.numerics.padding import Padded


class Merton(JumpDiffusion, Model):
    r"""Merton's jump-diffusion for one period's log return: $\mu + \sigma Z + Y_1 + \dots + Y_N$.

    $Z$ is standard normal, $N$ is Poisson and the jumps $Y_i$ are normal, all independent. The density, cdf and TVaR
    are Poisson mixtures of normals. For each argument, terms are added until a bound on the rest is below one rounding
    error of the sum, however far out the argument lies. For the TVaR of the falls, use ``negated().tvar``.

    Args:
        drift: The mean $\mu$ of the log return without jumps.
        sigma: The volatility $\sigma$ of the diffusion, above 0.
        intensity: The expected number of jumps in a period, at least 0.
        jump_sigma: The standard deviation of a jump, at least 0.
        jump_mean: The mean of a jump.

    Examples:
        >>> import solvjax as sj
        >>> quarter = sj.Merton(drift=0.01, sigma=0.1, intensity=0.5, jump_sigma=0.2)
        >>> quarter.over(4)
        Merton(drift=0.04, sigma=0.2, intensity=2.0, jump_sigma=0.2, jump_mean=0.0)
        >>> round(quarter.jump_share(), 3)
        0.667
    """

    @classmethod
    def from_moments(cls, log_returns: Data) -> Self:
        """The method-of-moments estimate, which is Planchet and Thérond's first step.

        Args:
            log_returns: One log return for each period.

        Returns:
            The model, with jumps of mean zero, that has the returns' mean and their cumulants of order 2, 4 and 6.

        Raises:
            InputError: If the returns are invalid, or no model has their cumulants, as is often so.
        """
        returns = cls.estimator().check(log_returns)
        mean = returns.mean()
        scale = returns.std()
        diffusion, intensity, jumps = moment_estimates(Padded.whole((returns - mean) / scale))
        if not (diffusion > 0 and jumps > 0 and 0 < intensity <= poisson.MOST_TERMS / 2):
            raise InputError("No jump-diffusion has the cumulants of these returns. Use Merton.fit.")
        return cls(mean, scale * np.sqrt(diffusion), intensity, scale * np.sqrt(jumps / intensity))

    @classmethod
    def build_estimator(cls, observation: Observation, fit_jump_mean: bool = False) -> Estimator:
        """Maximum likelihood, by local searches from several starting points.

        The likelihood is unbounded as ``sigma`` falls, so ``sigma`` is kept to at least 10% of the sample's standard
        deviation. The intensity is at most 10.

        Args:
            observation: Unused: returns have no deductible or limit.
            fit_jump_mean: Whether to estimate the mean of the jumps, which is otherwise zero.

        Returns:
            The estimator.
        """
        return MertonEstimator(cls, bool(fit_jump_mean))
