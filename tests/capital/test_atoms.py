"""Totals with atoms: years without a loss, and limits."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import solvjax as sj
from tests.support import approx, assert_mean

TVAR = sj.TVaR(0.99)


def catastrophes(probability, seed=0, size=100_000):
    rng = np.random.default_rng(seed)
    return (rng.random((size, 3)) < probability) * (1 + rng.pareto(2.5, (size, 3)))


def test_tvar_is_linear_while_its_quantile_is_zero():
    cells = catastrophes(0.002)
    found = sj.capital_derivatives(cells, [1, 2, 3], TVAR, standard_errors=True)
    np.testing.assert_allclose(found.tail_correlation, 1, rtol=1e-9)
    np.testing.assert_allclose(found.standard_errors.tail_correlation, 0, atol=1e-9)
    [warning] = found.warnings
    assert "lies in an atom: 99.4%" in warning
    assert not jax.jit(jax.hessian(lambda mix: sj.capital_of(cells, mix, TVAR)))(np.ones(3)).any()


def test_one_weighted_row_may_stand_for_all_the_years_without_a_loss():
    cells = catastrophes(0.002)
    hit = cells[cells.any(axis=1)]
    weights = np.append(np.ones(len(hit)), len(cells) - len(hit))
    found = sj.capital_derivatives(np.vstack([hit, np.zeros(3)]), None, TVAR, weights=weights)
    np.testing.assert_allclose(found.tail_correlation, 1, rtol=1e-9)


def test_no_correlation_is_defined_without_stand_alone_capital():
    found = sj.analyse_aggregation(catastrophes(0.004), measure=sj.VaR(0.995))
    assert np.isnan(found.derivatives.tail_correlation).all()
    assert "undefined, for: 1, 2, 3" in " ".join(found.warnings)
    assert "undefined" in str(found)


def exclusive_exponentials(seed, probability):
    """In any year at most one of two lines has a loss, so that the Hessian is a line's own."""
    rng = np.random.default_rng(seed)
    lines = rng.choice(3, 100_000, p=[probability, probability, 1 - 2 * probability])
    return (lines[:, None] == [0, 1]) * rng.exponential(size=(100_000, 1))


@pytest.mark.parametrize("measure", [TVAR, sj.VaR(0.99)], ids=str)
def test_the_kernel_stops_short_of_an_atom_near_the_quantile(measure):
    quantile = np.log(2 * 0.012 / 0.01)
    # Given the total x, a line's variance is x^2 / 4.
    expected = quantile**2 / 4 if isinstance(measure, sj.TVaR) else (quantile**2 - 2 * quantile) / 4
    found = [sj.capital_derivatives(exclusive_exponentials(seed, 0.012), None, measure) for seed in range(12)]
    assert_mean([each.hessian[0, 0] for each in found], expected, 0.06 * abs(expected))


def test_scenarios_that_pass_a_limit_bend_tvar():
    # The first line is at its limit of 2 in 3% of years. In others both have an exponential loss below it.
    def scenarios(seed):
        rng = np.random.default_rng(seed)
        kind = rng.choice(3, (100_000, 1), p=[0.03, 0.02, 0.95])
        return np.where(kind == 0, [2.0, 0.0], (kind == 1) * rng.exponential(size=(100_000, 2)))

    expected = 0.02 * stats.gamma(2).pdf(2) * integrate.quad(lambda second: second**2 / 2, 0, 2)[0] / 0.02
    found = [sj.capital_derivatives(scenarios(seed), None, sj.TVaR(0.98)) for seed in range(12)]
    assert_mean([each.hessian[1, 1] for each in found], expected, 0.03 * expected)
    assert not sj.capital_derivatives(scenarios(0), None, sj.VaR(0.98)).hessian.any()


def test_an_atom_whose_lines_differ_is_a_kink():
    cells = np.minimum(catastrophes(0.006), 1.2)
    assert "kink" in sj.capital_derivatives(cells, None, TVAR).warnings[0]
    assert np.isnan(jax.jit(jax.hessian(lambda mix: sj.capital_of(cells, mix, TVAR)))(np.ones(3))).all()
    assert np.isfinite(sj.capital_derivatives(cells, [1, 1.01, 1.02], TVAR).gradient).all()


def test_a_distortion_takes_no_curvature_from_an_atom():
    measure = sj.ProportionalHazard(0.7)

    def density(x):  # f dg'(F) Var, where the survival is 0.2 exp(-x)
        return 0.7 * 0.3 * (0.2 * np.exp(-x)) ** 0.7 * x**2 / 4

    found = [
        sj.capital_derivatives(exclusive_exponentials(seed, 0.1), None, measure, smoothing=0.5) for seed in range(8)
    ]
    expected = integrate.quad(density, 0, np.inf)[0]
    assert np.mean([each.hessian[0, 0] for each in found]) == approx(
        expected, rel=0.06
    )  # of which 2% is the smoothing's bias


def test_a_portfolio_of_rare_losses():
    line = sj.Compound(sj.Poisson(0.002), sj.lines.Pareto(3.0))
    found = sj.Portfolio(dict.fromkeys("abc", line)).capital_derivatives(TVAR, 500_000)
    assert not found.hessian.any()
    np.testing.assert_array_less(abs(found.tail_correlation - 1), 5 * found.standard_errors.tail_correlation)
    assert "atom" in found.warnings[0]
