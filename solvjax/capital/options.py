"""European options on an asset with jumps, whose jump risk earns no premium (Merton, 1976)."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import choice, finite, positive
from solvjax.core.record import Record, static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document, Numbers, Real
from solvjax.models.merton import Merton
from solvjax.runtime.compiling import Kernel, as_float


def _price_and_probability(
    model: Merton, spot: Array, strike: Array, maturity: Array, rate: Array, sign: Array
) -> tuple[Array, Array, Array]:
    """The price, the risk-neutral exercise probability and the delta: of a call for ``sign`` 1, of a put for -1.

    The spot and the discounted strike each count with the exercise probability under their own numeraire.
    """
    log_growth = model.jump_mean + model.jump_sigma**2 / 2
    drift = rate - model.sigma**2 / 2 - model.intensity * jnp.expm1(log_growth)
    # In units of the asset the return is again a jump-diffusion, tilted upwards.
    both = Merton(
        sign * jnp.stack([drift, drift + model.sigma**2]),
        model.sigma,
        model.intensity * jnp.stack([jnp.ones_like(log_growth), jnp.exp(log_growth)]),
        model.jump_sigma,
        sign * jnp.stack([model.jump_mean, model.jump_mean + model.jump_sigma**2]),
    )
    in_cash, in_asset = both.over(maturity).survival(sign * jnp.log(strike / spot))
    return sign * (spot * in_asset - strike * jnp.exp(-rate * maturity) * in_cash), in_cash, sign * in_asset


def _each_price(model: Merton, *terms: Array) -> Array:
    return jnp.vectorize(lambda *one: _price_and_probability(model, *one)[0])(*terms)


_prices = Kernel(_each_price)


def _checked(spot: Numbers, strike: Numbers, maturity: Numbers, rate: Numbers, kind: str) -> list[Array]:
    choice(kind, "kind", ("call", "put"))
    for name, value in ("spot", spot), ("strike", strike), ("maturity", maturity):
        positive(value, name)
    finite(rate, "rate")
    return [as_float(value) for value in (spot, strike, maturity, rate, 1 if kind == "call" else -1)]


def option_price(
    model: Merton, spot: Numbers, strike: Numbers, maturity: Numbers = 1.0, rate: Numbers = 0.0, kind: str = "call"
) -> Array:
    r"""The price of a European option under Merton's jump-diffusion, in which jump risk earns no premium.

    A call is worth $S \, Q^S(S_T > K) - K e^{-rT} Q(S_T > K)$, where $Q$ is the risk-neutral measure and $Q^S$ has
    the asset as its numeraire. This is a JAX function, for bootstraps and derivatives.

    Args:
        model: The asset's log return over one period. Its drift plays no part.
        spot: The asset's price today, $S$.
        strike: The exercise price, $K$.
        maturity: The time $T$ to expiry, in the model's periods.
        rate: The risk-free rate $r$ for one such period, continuously compounded.
        kind: ``call`` or ``put``.

    Returns:
        The price, broadcast over the spot, the strike, the maturity and the rate.

    Raises:
        InputError: If the spot, the strike or the maturity is not positive, the rate is not finite, or the kind is
            unknown.

    Examples:
        >>> import math, solvjax as sj
        >>> asset = sj.Merton(drift=0.0, sigma=0.15, intensity=1.5, jump_sigma=math.sqrt(0.04 / 1.5))
        >>> round(float(sj.option_price(asset, spot=100, strike=110, maturity=1, rate=math.log(1.08))), 3)
        8.853
    """
    return _prices(model, *_checked(spot, strike, maturity, rate, kind))


def call_and_put(model: Merton, spot: Real, strike: Real, maturity: Real, rate: Real) -> Array:
    """Both prices, in pure JAX, for terms that have been checked."""
    return _each_price(model, *map(as_float, (spot, strike, maturity, rate, np.array([1, -1]))))


class Greeks(Record):
    """A price and its derivatives, each for a change of one whole unit.

    The exercise probability is risk-neutral, and ``vega`` is for the diffusion's sigma.
    """

    price: float
    exercise_probability: float
    delta: float
    gamma: float
    vega: float
    theta: float
    rho: float


def _value_and_slopes(model: Merton, spot: Array, strike: Array, maturity: Array, rate: Array, sign: Array) -> Array:
    def value(point: Array) -> Array:
        return jnp.stack(
            _price_and_probability(model.replace(sigma=point[1]), point[0], strike, point[2], point[3], sign)
        )

    point = jnp.stack([spot, model.sigma, maturity, rate])
    (by_price, _, by_delta), values = jax.jacfwd(lambda point: (value(point),) * 2, has_aux=True)(point)
    _, vega, by_maturity, rho = by_price
    return jnp.stack([*values, by_delta[0], vega, -by_maturity, rho])


_greeks = Kernel(_value_and_slopes, light=True)


class OptionValue(Result):
    """An option with jumps, beside Black and Scholes's at the same total variance."""

    kind: str = static()
    model: Merton
    spot: float
    strike: float
    maturity: float
    rate: float
    merton: Greeks
    black_scholes: Greeks

    def to_dict(self) -> Document:
        """The terms, and the figures under each model."""
        terms = {name: getattr(self, name) for name in ("spot", "strike", "maturity", "rate")}
        return {**terms, "merton": vars(self.merton), "black_scholes": vars(self.black_scholes)}

    def summary(self) -> Summary:
        rows = list(zip(vars(self.merton), vars(self.merton).values(), vars(self.black_scholes).values(), strict=True))
        title = (
            f"European {self.kind}: spot {figure(self.spot)}, strike {figure(self.strike)}, "
            f"maturity {figure(self.maturity)}, rate {percent(self.rate)}"
        )
        return Summary(title, tables=[Table("", ("", "merton", "black_scholes"), rows)])


def option_value(
    model: Merton, spot: float, strike: float, maturity: float = 1.0, rate: float = 0.0, kind: str = "call"
) -> OptionValue:
    """A European option's price and Greeks under Merton's jump-diffusion, beside Black and Scholes's.

    The two models have the same total variance. The Greeks come from automatic differentiation, and each is for a
    change of one whole unit.

    Args:
        model: The asset's log return over one period. Its drift plays no part.
        spot: The asset's price today.
        strike: The exercise price.
        maturity: The time to expiry, in the model's periods.
        rate: The risk-free rate for one such period, continuously compounded.
        kind: ``call`` or ``put``.

    Returns:
        A result whose ``merton`` and ``black_scholes`` each hold ``price``, the risk-neutral ``exercise_probability``,
            ``delta``, ``gamma``, ``vega`` in the diffusion's sigma, ``theta`` and ``rho``.

    Raises:
        InputError: As ``option_price`` does.

    Examples:
        >>> import math, solvjax as sj
        >>> asset = sj.Merton(drift=0.0, sigma=0.15, intensity=1.5, jump_sigma=math.sqrt(0.04 / 1.5))
        >>> value = sj.option_value(asset, spot=100, strike=110, rate=math.log(1.08))
        >>> round(value.merton.price, 2), round(value.black_scholes.price, 2), round(value.merton.delta, 2)
        (8.85, 9.14, 0.51)
    """
    terms = _checked(spot, strike, maturity, rate, kind)
    merton, black_scholes = (Greeks(*_greeks(each, *terms).tolist()) for each in (model, model.without_jumps()))
    return OptionValue(kind, model, spot, strike, maturity, rate, merton, black_scholes)
