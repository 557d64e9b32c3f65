"""Distributions of one line's loss per unit of exposure.

Any model of one loss, or its fit, serves as a line too. A ``Merton`` line is an asset: its loss is
``1 - exp(log return)``.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.errors import InputError
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate
from solvjax.fitting.fit import Fit
from solvjax.models.empirical import Empirical
from solvjax.models.gamma import Exponential, Gamma
from solvjax.models.pareto import Pareto
from solvjax.models.spliced import whole_claims
from solvjax.models.symmetric import Normal, StudentT
from solvjax.numerics.splines import FARTHEST

__all__ = ["Empirical", "Exponential", "Gamma", "Normal", "Pareto", "StudentT"]


class AssetLoss(Distribution):
    """The loss on one unit of an asset with these log ``returns``."""

    returns: Distribution = covariate()

    @method
    def log_density(self, x: Array) -> Array:
        log_return = jnp.log1p(-jnp.where(x < 1, x, 0))
        return jnp.where(x < 1, self.returns.log_density(log_return) - log_return, -jnp.inf)

    @method
    def log_survival(self, x: Array) -> Array:
        return jnp.log(self.returns.cdf(jnp.log1p(-jnp.minimum(x, 1))))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return -jnp.expm1(self.returns.inverse_cdf(chance))

    @property
    def tail_index(self) -> Real:
        return math.inf

    lower_tail_index = tail_index

    def at_score(self, scores: np.ndarray) -> np.ndarray:
        # The loss is below 1, so that what lies farther out adds nothing, and it is slow to find.
        return super().at_score(np.minimum(scores, FARTHEST))


def as_line(line: Distribution | Fit) -> Distribution:
    """The distribution of a line's loss, from a distribution or a fit."""
    if not isinstance(line, Distribution | Fit) or (whole := whole_claims(line)).describes not in ("losses", "returns"):
        kind = type(line.model if isinstance(line, Fit) else line).__name__
        raise InputError(f"A {kind} is no line. Use one of solvjax.lines, a model of one loss, or a fit.")
    if any(np.ndim(value) for value in whole.parameters.values()):
        raise InputError("A line is one distribution, so each of its parameters must be one number.")
    return AssetLoss(whole) if whole.describes == "returns" else whole
