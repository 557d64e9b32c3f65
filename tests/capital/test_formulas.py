import jax
import numpy as np
import pytest

import solvjax as sj
from solvjax import formulas
from tests.capital.test_derivatives import SKEWED
from tests.support import approx

MIX = np.array([1.0, 2.0, 0.5])
TARGET = sj.capital_derivatives(SKEWED, MIX, sj.TVaR(0.95))


@pytest.mark.parametrize(
    ("formula", "bend"),
    [
        (formulas.numbered(TARGET, 1), 1),
        (formulas.numbered(TARGET, 2), 0),
        (formulas.numbered(TARGET, 3), 1),
        (formulas.numbered(TARGET, 3, as_printed=True), -1),
        (formulas.homogeneous(TARGET, [0.3, -1, 0.2]), 1),
    ],
)
def test_formulas_match_the_capital_and_its_derivatives(formula, bend):
    assert formula(3 * MIX) == approx(3 * TARGET.capital)
    np.testing.assert_allclose(jax.jit(jax.grad(formula.__call__))(MIX), TARGET.gradient)
    np.testing.assert_allclose(jax.jit(jax.hessian(formula.__call__))(MIX), bend * TARGET.hessian, atol=1e-12)


def test_formula_1_is_exact_for_normal_lines_and_formula_3_has_a_range():
    exact = sj.elliptical_derivatives([1, 2, 3], 0.3, MIX, sj.VaR(0.995))
    far = np.array([9.0, -1, 0])
    assert formulas.numbered(exact, 1)(far) == approx(
        sj.elliptical_derivatives([1, 2, 3], 0.3, far, sj.VaR(0.995)).capital
    )
    assert formulas.square_root_rule(exact.standalone * MIX, exact.tail_correlation) == approx(exact.capital)
    credit = formulas.square_root_rule(exact.standalone * MIX, formulas.inverse_correlation(exact))
    assert exact.standalone @ MIX - credit == approx(exact.capital)
    with pytest.raises(sj.InputError, match="outside the formula's range"):
        formulas.numbered(exact, 3)(far)


def test_the_adjusted_correlation_is_exact_at_the_target_mix():
    multipliers = sj.analyse_aggregation(SKEWED, MIX, sj.TVaR(0.95)).multipliers
    assert multipliers.linear_correlation == approx(np.corrcoef(SKEWED.T))
    assert formulas.square_root_rule(TARGET.standalone * MIX, multipliers.adjusted_correlation) == approx(
        TARGET.capital
    )


def test_the_rules_of_thumb():
    assert formulas.square_root_rule([30, 40, 120], "non_life") == approx(np.sqrt(30**2 + 40**2 + 120**2 + 600))
    assert formulas.us_rbc(c0=1, c4a=2, c1cs=2, c1o=1, c3a=3, c2=5, c4b=6) == 12
    assert formulas.factor_capital(2.5, 0.1, 1000, 0.7) == approx(175)
