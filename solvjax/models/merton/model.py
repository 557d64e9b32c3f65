"""Merton's model, with its two ways of fitting."""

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
    """One period's log return: ``drift + sigma Z``, plus a Poisson number of normal jumps.

    The density, cdf and TVaR are Poisson mixtures of normals. For each argument, terms are added until
    a bound on the rest is below one rounding error of the sum, however far out the argument lies.
    For the TVaR of the falls, use ``negated().tvar``.

    >>> Merton(0.01, 0.1, 0.5, 0.2).over(4)
    Merton(drift=0.04, sigma=0.2, intensity=2.0, jump_sigma=0.2, jump_mean=0.0)
    """

    @classmethod
    def from_moments(cls, log_returns: Data) -> Self:
        """The model with the returns' cumulants 2, 4 and 6: Planchet and Thérond's first step. Often none has."""
        returns = cls.estimator().check(log_returns)
        mean = returns.mean()
        scale = returns.std()
        diffusion, intensity, jumps = moment_estimates(Padded.whole((returns - mean) / scale))
        if not (diffusion > 0 and jumps > 0 and 0 < intensity <= poisson.MOST_TERMS / 2):
            raise InputError("No jump-diffusion has the cumulants of these returns. Use Merton.fit.")
        return cls(mean, scale * np.sqrt(diffusion), intensity, scale * np.sqrt(jumps / intensity))

    @classmethod
    def build_estimator(cls, observation: Observation, fit_jump_mean: bool = False) -> Estimator:
        """Maximum likelihood. The jumps have mean zero unless ``fit_jump_mean`` is true."""
        return MertonEstimator(cls, bool(fit_jump_mean))
