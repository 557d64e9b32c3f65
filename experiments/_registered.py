"""What the trials' study files name beyond solvjax's own: the truths as a model, and the reference estimator."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

import solvjax as sj
from experiments._truths import further_truths, truths
from solvjax.core.record import static
from solvjax.core.types import Floats
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate

_LOG_ODDS = np.linspace(-18, 18, 4001)
_SURVIVALS = special.expit(-_LOG_ODDS)
_DRAWS = 2000


class Law(sj.Model):
    """The truth of a name in ``_truths``, in units of its 90% quantile, and linear between 4,001 quantiles."""

    law: str = static()
    quantiles: Floats = covariate(axes=1, default=None)

    is_positive = True
    tail_index = math.inf

    def __post_init__(self) -> None:
        if self.law:
            truth = (truths() | further_truths())[self.law]
            # Without their names, all the laws share their compiled code.
            vars(self).update(law="", quantiles=truth(special.expit(_LOG_ODDS)) / truth(np.array(0.9)))

    @method
    def log_survival(self, x: Array) -> Array:
        return jnp.log(jnp.interp(x, self.quantiles, _SURVIVALS, left=1.0, right=0.0))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        return jnp.interp(-chance, -_SURVIVALS, self.quantiles)

    @method
    def limited_mean(self, x: Array) -> Array:
        quantiles = jnp.asarray(self.quantiles)
        areas = jnp.cumsum(jnp.append(0, jnp.diff(quantiles) * (_SURVIVALS[1:] + _SURVIVALS[:-1]) / 2))
        return jnp.minimum(x, quantiles[0]) + jnp.interp(jnp.minimum(x, quantiles[-1]), quantiles, areas)


def flat_prior_pareto(claims: Array, level: float = 0.995) -> tuple[Array, Array, Array]:
    """A quantile's posterior median and 95% interval, by a generalised Pareto on the ``n^(2/3)`` largest claims.

    The prior on the shape is flat. Given ``theta``, the shape over the scale, the shape's inverse has a gamma law, so
    one axis of grid points is enough.
    """
    generator, ascending = np.random.default_rng(0), jnp.sort(claims)
    k = int(claims.size ** (2 / 3))
    threshold = ascending[-k - 1]
    excesses = jnp.maximum(ascending[-k:] - threshold, 1e-12 * threshold)
    grid = np.linspace(-7, 14, 211) + 0.013
    thetas = np.expm1(grid) / excesses[-1]
    totals = jnp.log1p(thetas[:, None] * excesses).sum(axis=1)
    log_weights = jnp.where(totals > -k, (k - 1) * jnp.log(thetas / totals) - totals + grid, -np.inf)
    running = jnp.cumsum(jnp.exp(log_weights - log_weights.max()))
    places = jnp.interp(generator.random(_DRAWS) * running[-1], running, grid + 0.05)
    drawn = jnp.expm1(places) / excesses[-1]
    shapes = drawn * jnp.exp(jnp.interp(places, grid, jnp.log(totals / thetas))) / generator.gamma(k - 1, size=_DRAWS)
    masses = generator.beta(k + 1, claims.size - k, _DRAWS)
    quantiles = threshold + jnp.expm1(shapes * np.log(masses / (1 - level))) / drawn
    median, lower, upper = jnp.quantile(quantiles, np.array([0.5, 0.025, 0.975]))
    return median, lower, upper


def register() -> None:
    """Let this process's study files name them."""
    sj.register_model("law", Law)
    sj.register_estimator("flat_prior_pareto", flat_prior_pareto)
