"""European options on an asset with jumps, whose jump risk earns no premium (Merton, 1976)."""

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


def _price_and_chance(
    model: Merton, spot: Array, strike: Array, maturity: Array, rate: Array, sign: Array
) -> tuple[Array, Array, Array]:
    """The price, the risk-neutral chance of exercise and the delta, of a call for ``sign`` 1 and of a put for -1.

    The spot and the discounted strike each count with the chance of exercise when they are the unit of account.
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
    return jnp.vectorize(lambda *one: _price_and_chance(model, *one)[0])(*terms)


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
    """The price of a call or a put, as a JAX function for bootstraps and derivatives.

    ``maturity`` is in the model's periods, and ``rate`` is continuous, for one such period. The model's
    drift plays no part.

    >>> import math
    >>> round(float(option_price(Merton(0.0, 0.15, 1.5, math.sqrt(0.04 / 1.5)), 100, 110, 1, math.log(1.08))), 6)
    8.853269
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
        return jnp.stack(_price_and_chance(model.replace(sigma=point[1]), point[0], strike, point[2], point[3], sign))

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
    """Price, exercise probability and autodiff Greeks. The arguments are those of ``option_price``."""
    terms = _checked(spot, strike, maturity, rate, kind)
    merton, black_scholes = (Greeks(*_greeks(each, *terms).tolist()) for each in (model, model.without_jumps()))
    return OptionValue(kind, model, spot, strike, maturity, rate, merton, black_scholes)
