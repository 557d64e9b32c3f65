import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from tests.support import approx, assert_mean

MODEL = sj.Merton(0.05, 0.15, 1.5, 0.12, -0.1)
TERMS = {"spot": 100.0, "strike": 110.0, "maturity": 2.0, "rate": 0.03}


def log_returns(model, rng, years=1.0):
    jumps = rng.poisson(model.intensity * years, 2_000_000)
    diffusion = rng.normal(model.drift * years, model.sigma * np.sqrt(years), jumps.size)
    return diffusion + rng.normal(jumps * model.jump_mean, np.sqrt(jumps) * model.jump_sigma)


def test_the_papers_call():
    value = sj.option_value(sj.Merton(0, 0.15, 1.5, np.sqrt(0.04 / 1.5)), 100, 110, 1, np.log(1.08))
    assert value.merton.price == approx(8.853269, abs=1e-6)
    assert [value.black_scholes.price, value.black_scholes.exercise_probability] == approx([9.1407, 0.4214], abs=1e-4)


def test_parity_and_simulation():
    call, put = (sj.option_value(MODEL, **TERMS, kind=kind).merton for kind in ("call", "put"))
    assert call.price - put.price == approx(100 - 110 * np.exp(-0.06), abs=1e-10)
    assert [call.delta - put.delta, call.exercise_probability + put.exercise_probability] == approx([1, 1])
    drift = 0.03 - 0.15**2 / 2 - 1.5 * np.expm1(-0.1 + 0.12**2 / 2)
    final = 100 * np.exp(log_returns(MODEL.replace(drift=drift), np.random.default_rng(0), 2))
    assert_mean(np.exp(-0.06) * np.maximum(final - 110, 0), call.price)
    assert_mean(np.exp(-0.06) * np.maximum(110 - final, 0), put.price)
    assert_mean(final > 110, call.exercise_probability)


def test_greeks_match_finite_differences_and_black_scholes():
    def price(sigma=0.15, **changes):
        return float(sj.option_price(MODEL.replace(sigma=sigma), **TERMS | changes))

    def slope(name, at):
        return (price(**{name: at + 1e-5}) - price(**{name: at - 1e-5})) / 2e-5

    value = sj.option_value(MODEL, **TERMS)
    gamma = (price(spot=100.01) - 2 * price() + price(spot=99.99)) / 1e-4
    expected = [slope("spot", 100), gamma, slope("sigma", 0.15), -slope("maturity", 2), slope("rate", 0.03)]
    assert list(vars(value.merton).values())[2:] == approx(expected, rel=1e-5)
    deviation = np.sqrt(2 * MODEL.variance())
    d1 = (np.log(100 / 110) + 0.06) / deviation + deviation / 2
    expected = [stats.norm.cdf(d1), stats.norm.pdf(d1) / (100 * deviation), 100 * stats.norm.pdf(d1) * np.sqrt(2)]
    assert [value.black_scholes.delta, value.black_scholes.gamma, value.black_scholes.vega] == approx(expected)


def test_the_papers_capital_curve():
    model = sj.Merton(np.log(1.08), 0.2, 1.5, np.sqrt(0.12 / 1.5))
    curve = sj.capital_curve(model, [0, 0.25, 0.5], ruin_probability=0.01)
    assert [curve.black_scholes, *curve.capital] == approx([134.8033, 134.8033, 137.3857, 145.1976], abs=1e-4)


def test_capital_against_a_lognormal_liability_gives_the_ruin_probability():
    rng, capital = np.random.default_rng(0), float(sj.target_capital(MODEL, 0.01, 250, 0.04, 0.2))
    assets = (250 + capital) * np.exp(log_returns(MODEL, rng))
    assert_mean(assets < 250 * rng.lognormal(0.04 - 0.2**2 / 2, 0.2, assets.size), 0.01)


def test_impossible_terms():
    with pytest.raises(sj.InputError, match="strike is -1"):
        sj.option_price(MODEL, 100, -1)
    with pytest.raises(sj.InputError, match="no jumps"):
        sj.capital_curve(MODEL.without_jumps())
