"""The criterion of Annex XVII and its derivatives.

The years run along the first axis. Any further axes hold histories and values of delta, and so vectorise.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from solvjax.core.types import Real
from solvjax.numerics.arrays import materialise
from solvjax.numerics.special import log, log1p


class Years(NamedTuple):
    """A history. ``used`` is 1 for a real year, and 0 for one that pads it to the length of a batch."""

    volumes: Array
    log_ratios: Array
    used: Array


class Scaled(NamedTuple):
    """A history in which ``smallness``, the mean volume over each year's, stands for the volumes."""

    smallness: Array
    log_ratios: Array
    used: Array

    @classmethod
    def of(cls, years: Years) -> "Scaled":
        """From a history."""
        mean = over_years(years.used * years.volumes) / over_years(years.used)
        smallness = jnp.where(years.used > 0, mean / years.volumes, 1)
        return materialise(cls(smallness, years.log_ratios, years.used))


class Points(NamedTuple):
    """Values of delta, each with the best gamma and what follows from the two."""

    delta: Array
    gamma: Array
    criterion: Array
    sigma: Array


class Slopes(NamedTuple):
    """The criterion, with its first and second derivatives."""

    value: Array
    by_delta: Array
    by_gamma: Array
    by_delta_delta: Array
    by_delta_gamma: Array
    by_gamma_gamma: Array


def over_years(terms: Array) -> Array:
    """The sum along the first axis."""
    if terms.ndim == 1 or len(terms) > 24:
        return terms.sum(axis=0)
    # XLA vectorises a few additions written out, but no sum along an outer axis.
    return materialise(sum(list(terms[1:]), terms[0]))


def _relative_variances(delta: Real, gamma: Real, smallness: Array) -> Array:
    return ((1 - delta) * smallness + delta) * materialise(jnp.exp(2 * gamma))


def log_variances(delta: Real, gamma: Real, smallness: Array) -> Array:
    """The variance of each year's log-loss: the regulation's ``1 / pi``."""
    return log1p(_relative_variances(delta, gamma, smallness))


def _at_best_beta(variances: Array, years: Scaled) -> tuple[Array, Array, Array, Array]:
    """The criterion and the log of beta; and each year's weight and residual."""
    weights = materialise(years.used / variances)
    shifted = years.log_ratios + variances / 2
    log_beta = materialise(over_years(weights * shifted) / over_years(weights))
    residuals = shifted - log_beta
    return over_years(weights * residuals**2 + years.used * log(variances)), log_beta, weights, residuals


def evaluate(delta: Array, gamma: Array, years: Scaled) -> Points:
    """The criterion, which is minus twice the log-likelihood at the best beta, less a constant."""
    value, log_beta, _, _ = _at_best_beta(materialise(log_variances(delta, gamma, years.smallness)), years)
    return Points(delta, gamma, value, jnp.exp(gamma + log_beta))


def slopes(delta: Array, gamma: Array, years: Scaled) -> Slopes:
    """``evaluate``'s criterion with its derivatives, by the chain rule through each year's variance ``v``.

    Written out, they take a fraction of autodiff's time.
    """
    relative = materialise(_relative_variances(delta, gamma, years.smallness))
    value, _, weights, residuals = _at_best_beta(materialise(log1p(relative)), years)
    pull = residuals * weights
    by_v = weights + pull - pull**2
    by_v_v = weights * (0.5 - weights - 2 * pull + 2 * pull**2)
    by_v_beta = weights * (2 * pull - 1)
    by_v, by_v_v, by_v_beta, damping = materialise((by_v, by_v_v, by_v_beta, 1 / (1 + relative)))
    v_by_gamma = 2 * relative * damping
    v_by_delta = (1 - years.smallness) * materialise(jnp.exp(2 * gamma)) * damping
    # Beta follows the other two, which flattens the criterion.
    with_delta = over_years(by_v_beta * v_by_delta)
    with_gamma = over_years(by_v_beta * v_by_gamma)
    by_beta_beta = 2 * over_years(weights)
    through_gamma = by_v_v * v_by_gamma + 2 * by_v * damping
    return Slopes(
        value=value,
        by_delta=over_years(by_v * v_by_delta),
        by_gamma=over_years(by_v * v_by_gamma),
        by_delta_delta=over_years((by_v_v - by_v) * v_by_delta**2) - with_delta**2 / by_beta_beta,
        by_delta_gamma=over_years(through_gamma * v_by_delta) - with_delta * with_gamma / by_beta_beta,
        by_gamma_gamma=over_years(through_gamma * v_by_gamma) - with_gamma**2 / by_beta_beta,
    )
