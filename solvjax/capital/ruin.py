"""Target capital: the assets to hold beyond a liability so that ruin is rare."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import finite, positive, probability
from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import percent
from solvjax.core.types import Real
from solvjax.models.merton import Merton
from solvjax.runtime.compiling import Kernel, as_float


def _capital(model: Merton, ruin_probability: Array, liability: Array, drift: Array, sigma: Array) -> Array:
    mismatch = model.replace(drift=model.drift - drift + sigma**2 / 2, sigma=(model.sigma**2 + sigma**2) ** 0.5)
    return liability * jnp.expm1(-mismatch.quantile(ruin_probability))


_target_capital = Kernel(_capital, light=True)


def target_capital(
    model: Merton,
    ruin_probability: Real = 0.005,
    liability: Real = 100.0,
    liability_drift: Real = 0.0,
    liability_sigma: Real = 0.0,
) -> Array:
    """The capital with which the assets end the model's period below the liability with a given probability.

    The liability $L$ and the capital are both invested in the asset, and ruin is judged at the period's end only. The
    capital is $L (e^{-q} - 1)$, where $q$ is the quantile, at the ruin probability, of the asset's log return less the
    liability's. This is a JAX function.

    Args:
        model: The asset's log return over the period. ``model.over(252)`` makes a year of a daily model.
        ruin_probability: The probability of ruin that is accepted.
        liability: Its value today, $L$.
        liability_drift: The log of the growth of its mean over the period.
        liability_sigma: Its volatility. Above zero, the liability is lognormal and independent of the asset.

    Returns:
        The capital, which is negative when the expected return alone is cushion enough.

    Raises:
        InputError: If the probability is not strictly between 0 and 1, the liability is not positive, its drift is not
            finite, or its volatility is negative.

    Examples:
        >>> import math, solvjax as sj
        >>> asset = sj.Merton(drift=math.log(1.08), sigma=0.4, intensity=0.0, jump_sigma=0.0)
        >>> round(float(sj.target_capital(asset, ruin_probability=0.01)), 2)
        134.8
    """
    probability(ruin_probability, "ruin_probability", 0.005)
    positive(liability, "liability")
    finite(liability_drift, "liability_drift")
    positive(liability_sigma, "liability_sigma", or_zero=True)
    return _target_capital(model, *map(as_float, (ruin_probability, liability, liability_drift, liability_sigma)))


class CapitalCurve(Result):
    """Target capital as jumps carry more of a fixed total variance.

    Attributes:
        jump_share: The shares of the variance that jumps carry.
        capital: The target capital at each.
        black_scholes: The target capital without jumps.
    """

    jump_share: np.ndarray
    capital: np.ndarray
    black_scholes: float

    def summary(self) -> Summary:
        rows = [
            (share, share**0.5, capital, 1 - self.black_scholes / capital)
            for share, capital in zip(self.jump_share, self.capital, strict=True)
        ]
        header = "jump_share", "share_of_deviation", "capital", "black_scholes_shortfall"
        answer = f"Jumps carry from {percent(self.jump_share[0])} to {percent(self.jump_share[-1])} of the variance."
        return Summary("Target capital against the jump share", [answer], [Table("", header, rows)])


def capital_curve(model: Merton, jump_shares: npt.ArrayLike | None = None, **terms: Real) -> CapitalCurve:
    """``target_capital`` as a function of the share of the variance that jumps carry.

    The mean, the total variance, the jumps' intensity and their shape stay as they are.

    Args:
        model: The asset's log return over the period. It must have jumps.
        jump_shares: The shares; by default 20, from 0 to 0.95.
        **terms: The other arguments of ``target_capital``.

    Returns:
        The ``capital`` at each ``jump_share``, and the ``black_scholes`` capital, without jumps.

    Raises:
        InputError: If the model has no jumps, or a share is negative or not below 1.

    Examples:
        >>> import solvjax as sj
        >>> asset = sj.Merton(drift=0.05, sigma=0.15, intensity=1.5, jump_sigma=0.15)
        >>> sj.capital_curve(asset, [0.0, 0.5, 0.9], ruin_probability=0.005).capital.round(1).tolist()
        [75.2, 82.6, 95.0]
    """
    shares = np.linspace(0, 0.95, 20) if jump_shares is None else np.atleast_1d(np.asarray(jump_shares, dtype=float))
    if not np.all((shares >= 0) & (shares < 1)):
        raise InputError("jump_shares must be at least 0 and below 1, since some diffusion has to remain.")
    if not model.jump_share() > 0:
        raise InputError("The model has no jumps to scale. Give it an intensity and a jump_sigma above zero.")
    with_none = np.append(shares, 0)  # which is Black and Scholes's model
    growth = np.sqrt(with_none / model.jump_share())
    jump_mean = growth * model.jump_mean
    drift = model.mean() - model.intensity * jump_mean
    sigma = np.sqrt((1 - with_none) * model.variance())
    scaled = model.replace(drift=drift, sigma=sigma, jump_sigma=growth * model.jump_sigma, jump_mean=jump_mean)
    capital = np.asarray(target_capital(scaled, **terms))
    return CapitalCurve(shares, capital[:-1], float(capital[-1]))
