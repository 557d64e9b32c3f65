import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import solvjax as sj
from tests.support import PAPER, approx, draws

WIDE_TAIL = sj.Blended(0.3, 0.25, 0.9, 2.5)
MODELS = [PAPER, WIDE_TAIL, sj.Lognormal(5.0, 0.4)]


def test_reference_values():
    assert sj.Blended.from_tail_mass(5, 0.4, 0.015, 3.9).threshold == approx(353.553971, abs=1e-6)
    assert PAPER.quantile(0.995) == approx(468.591604, abs=2e-6)
    assert PAPER.body.quantile(0.995) == approx(415.852954, abs=1e-6)
    assert PAPER.quantile_ratio(0.995) == approx(1.126820, abs=1e-6)
    assert PAPER.tvar(0.995) == approx(630.174916, abs=2e-6)
    assert PAPER.survival(PAPER.body.quantile(0.998)) == approx(0.00497019, abs=1e-8)


def test_lognormal_matches_scipy():
    model, reference, x = sj.Lognormal(1.0, 0.7), stats.lognorm(0.7, scale=np.e), [-1, 0, 0.01, 3, 500]
    np.testing.assert_allclose(model.log_density(x), reference.logpdf(x))
    np.testing.assert_allclose(model.cdf(pd.Series(x)), reference.cdf(x))
    np.testing.assert_allclose(model.survival(x), reference.sf(x))
    assert model.scr(0.99) == approx(reference.ppf(0.99) - reference.mean())


@pytest.mark.parametrize("model", MODELS)
def test_density_cdf_and_quantile_agree(model):
    levels = np.array([0.001, 0.05, 0.5, 0.98, 0.99, 0.99999])
    x = model.quantile(levels)
    np.testing.assert_allclose(model.cdf(x), levels, rtol=1e-11)
    np.testing.assert_allclose(model.survival(x), 1 - levels, rtol=1e-10)
    np.testing.assert_allclose(jax.vmap(jax.grad(model.cdf))(x), model.density(x), rtol=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("level", [0.02, 0.9, 0.995])
def test_tvar_and_mean_match_quadrature(model, level):
    def beyond(x):
        knot = max(x, getattr(model, "threshold", x))
        return sum(integrate.quad(lambda t: float(model.survival(t)), *span)[0] for span in ((x, knot), (knot, np.inf)))

    quantile = float(model.quantile(level))
    assert model.tvar(level) == approx(quantile + beyond(quantile) / (1 - level), rel=1e-7)
    assert model.mean() == approx(beyond(0.0), rel=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_draws_follow_the_distribution(model):
    sample = draws(model, 200_000)
    assert stats.kstest(sample, model.cdf).pvalue > 1e-4
    assert stats.binomtest(int(np.sum(sample > model.quantile(0.998))), len(sample), 0.002).pvalue > 1e-4


def test_an_infinite_mean_is_never_a_finite_number():
    heavy = PAPER.replace(alpha=0.9)
    assert heavy.mean() == heavy.tvar(0.5) == heavy.tvar(0.999) == np.inf
    assert np.isnan(heavy.scr())


@pytest.mark.parametrize("figure", [lambda m: m.quantile(0.995), lambda m: m.tvar(0.9), lambda m: m.mean()])
def test_gradients_match_finite_differences(figure):
    gradient = jax.jit(jax.grad(figure))(PAPER)
    for name, value in PAPER.parameters.items():
        up, down = (figure(PAPER.replace(**{name: value * (1 + step)})) for step in (1e-6, -1e-6))
        assert getattr(gradient, name) == approx((up - down) / (2e-6 * value), rel=1e-5)


def test_models_are_immutable_and_checked():
    with pytest.raises(AttributeError):
        PAPER.mu = 1
    with pytest.raises(sj.InputError, match="sigma is -1, but must be a finite number above 0"):
        sj.Lognormal(0, -1)
    with pytest.raises(sj.InputError, match="between 0 and 1"):
        PAPER.quantile(99.5)
