"""Every kind of differentiable function, to second order, against central differences of its own values.

Other tests hold those values to SciPy and to closed forms. A simulated figure has no such differences at small steps,
so `capital/test_transformations.py` holds its derivatives to closed forms. `models/test_estimate.py` has the fits'.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import solvjax as sj
from solvjax import copulas, lines

LEVELS = np.array([[0.2, 0.7], [0.95, 0.9]])


def functions_of(model, amount, level):
    at_amount = model.log_density(amount), model.survival(amount), model.limited_mean(amount)
    return jnp.stack([*at_amount, model.quantile(level), model.tvar(level), model.mean()])


def family(build, *parameters, amount=1.5):
    """The last two coordinates are an amount and the chance beyond a level."""
    return lambda *at: functions_of(build(*at[:-2]), at[-2], 1 - at[-1]), (*parameters, amount, 0.05)


def under_a_treaty(sigma, limit, retention, share):
    treaty, claim = sj.Tower([sj.Layer(limit, retention)], share), sj.Lognormal(0.0, sigma)
    return jnp.stack([treaty.net(claim).tvar(0.9), treaty.net(claim).quantile(0.999), treaty.ceded(claim).mean()])


def of_returns(sigma, intensity, jump_sigma, strike):
    model = sj.Merton(0.05, sigma, intensity, jump_sigma, -0.1)
    return jnp.stack([sj.option_price(model, 100.0, strike), sj.target_capital(model), model.quantile(0.005)])


def copula_densities(rho, df, theta):
    each = copulas.Gaussian(rho), copulas.StudentT(rho, df), copulas.Clayton(theta, True), copulas.Gumbel(theta)
    return jnp.concatenate([copula.log_density(LEVELS) for copula in each])


def of_a_year(rate, dispersion, sigma, retention):
    claim = sj.Layer(None, retention).net(sj.Lognormal(0.0, sigma))
    year = sj.Compound(sj.NegativeBinomial(rate, dispersion), claim)
    return jnp.stack([year.quantile(0.995), year.tvar(0.99), year.scr()])


SMOOTH = {
    "lognormal": family(sj.Lognormal, 0.3, 0.8),
    "gamma": family(sj.Gamma, 2.5, 0.7),
    "weibull": family(sj.Weibull, 0.8, 1.2),
    "lomax": family(sj.Lomax, 3.0, 2.0),
    "loglogistic": family(sj.Loglogistic, 3.0, 1.0),
    "inverse weibull": family(sj.InverseWeibull, 3.0, 1.0),
    "burr": family(sj.Burr, 1.5, 2.0, 1.0),
    "blended": family(sj.Blended, 0.1, 0.8, 2.0, 3.0, amount=3.5),
    "generalised pareto": family(sj.GeneralisedPareto, 0.5, 1.0, 0.3),
    "hill": family(sj.Hill, 0.5, 0.5, 0.4),
    "merton": family(sj.Merton, 0.1, 0.8, 1.0, 0.6, -0.2),
    "normal": family(lines.Normal, 0.3, 1.0),
    "t": family(lines.StudentT, 5.0, 0.3, 1.0),
    "pareto": family(lines.Pareto, 3.0, 0.8),
    "spliced": family(
        lambda sigma, shape: sj.Spliced(sj.Lognormal(0.0, sigma), sj.GeneralisedPareto(1.0, 1.0, shape, 0.3)), 0.8, 0.3
    ),
    "treaty": (under_a_treaty, (1.0, 3.0, 5.0, 0.3)),
    "returns": (of_returns, (0.2, 0.8, 0.15, 90.0)),
    "copulas": (copula_densities, (0.4, 5.0, 1.8)),
    "return level": (lambda alpha, years, rate: sj.return_level(sj.Lomax(alpha, 1.0), years, rate), (2.0, 50.0, 3.0)),
}
ON_A_GRID = {
    "year": (of_a_year, (40.0, 1.5, 1.0, 12.0)),
    "annual quantile": (lambda sigma, rate: sj.annual_quantile(sj.Lognormal(0.0, sigma), rate), (1.2, 50.0)),
}


@functools.cache
def along_a_line(name):
    """The values, and their first two derivatives, at a step along a direction in the log of each coordinate."""
    function, centre = (SMOOTH | ON_A_GRID)[name]

    def values(step, start, direction):
        return function(*(np.array(centre) * jnp.exp(start + step * direction)))

    def slopes(*arguments):
        return jax.jacrev(values)(*arguments), values(*arguments)

    def all_three(*arguments):
        (first, value), (second, _) = jax.jvp(lambda step: slopes(step, *arguments[1:]), arguments[:1], (1.0,))
        return value, first, second

    return jax.jit(all_three), len(centre)


def check(name, seed, step, tolerance):
    function, size = along_a_line(name)
    generator = np.random.default_rng(seed)
    line = generator.uniform(-0.15, 0.15, size), generator.uniform(-1, 1, size)
    value, first, second = function(0.0, *line)
    below, above = (function(side * step, *line)[0] for side in (-1.0, 1.0))
    size_of = abs(first) + abs(second) + 0.1 * abs(value)
    np.testing.assert_array_less(abs((above - below) / (2 * step) - first), tolerance * size_of)
    np.testing.assert_array_less(abs((above + below - 2 * value) / step**2 - second), tolerance * size_of)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", SMOOTH)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_smooth_functions(name, seed):
    check(name, seed, 1e-3, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ON_A_GRID)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
@pytest.mark.exhaustive
def test_functions_on_a_grid(name, seed):
    check(name, seed, 0.05, 0.01)


def test_the_reverse_gradient_of_a_mean_that_is_an_integral():
    assert jax.grad(lambda alpha: sj.Lomax(alpha, 2.0).mean())(2.5) == pytest.approx(-2 / 1.5**2)
