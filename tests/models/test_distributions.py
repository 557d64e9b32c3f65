"""Every distribution against SciPy, whichever of its functions are closed forms and whichever are derived."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import solvjax as sj
from solvjax import lines
from solvjax.fitting.distributions.truncated import Pooled, Truncated
from solvjax.models import registry
from tests.releases.programs_0_1 import Weibull as WithQuantile
from tests.support import PAPER, approx, assert_mean


class DensityAlone(sj.Model):
    """A Lomax, whose formula is not cut off below zero."""

    alpha: float = sj.parameter(above=0)
    scale: float = sj.parameter(above=0)

    def log_density(self, x):
        return jnp.log(self.alpha / self.scale) - (self.alpha + 1) * jnp.log1p(x / self.scale)


class Bell(sj.Model):
    """Its parameters have the names of inherited members."""

    mean: float
    tail_index: float = sj.parameter(above=0)

    def log_density(self, x):
        return jax.scipy.stats.norm.logpdf(x, self.mean, 1 / self.tail_index)


KNOWN = {
    "lognormal": (sj.Lognormal(1.0, 0.7), stats.lognorm(0.7, scale=np.e)),
    "weibull": (sj.Weibull(0.7, 3e6), stats.weibull_min(0.7, scale=3e6)),
    "burr": (sj.Burr(2.5, 0.7, 3e6), stats.burr12(2.5, 0.7, scale=3e6)),
    "lomax": (sj.Lomax(1.3, 2.0), stats.lomax(1.3, scale=2)),
    "loglogistic": (sj.Loglogistic(3.0, 0.1), stats.fisk(3, scale=0.1)),
    "inverse weibull": (sj.InverseWeibull(2.0, 5.0), stats.invweibull(2, scale=5)),
    "hill": (sj.Hill(4.0, 0.25, 0.5), stats.pareto(2, scale=2)),
    "generalised pareto": (sj.GeneralisedPareto(10.0, 2.0, 0.3), stats.genpareto(0.3, 10, 2)),
    "normal": (lines.Normal(1, 2), stats.norm(1, 2)),
    "t": (lines.StudentT(4, 1, 2), stats.t(4, 1, 2)),
    "gamma": (lines.Gamma(0.7, 3), stats.gamma(0.7, scale=3)),
    "exponential": (lines.Exponential(2), stats.expon(scale=2)),
    "pareto": (lines.Pareto(2.5, 3), stats.pareto(2.5, scale=3)),
    "merton": (sj.Merton(0.1, 0.2, 0.0, 0.0), stats.norm(0.1, 0.2)),
    "truncated": (Truncated(lines.Exponential(2), 5.0), stats.expon(5, 2)),
    "own, with a quantile": (WithQuantile(0.8, 1e-3), stats.weibull_min(0.8, scale=1e-3)),
    "own, with a density alone": (DensityAlone(1.5, 1e6), stats.lomax(1.5, scale=1e6)),
}
LEVELS = np.array([0.001, 0.3, 0.9, 0.995, 1 - 1e-6])


@pytest.mark.parametrize("name", KNOWN)
def test_scipys_names_give_scipys_values(name):
    ours, theirs = KNOWN[name]
    x = theirs.ppf(LEVELS)
    for function in "pdf", "logpdf", "sf", "cdf":
        np.testing.assert_allclose(getattr(ours, function)(list(x)), getattr(theirs, function)(x), rtol=1e-7)
    np.testing.assert_allclose(ours.ppf(pd.Series(LEVELS)), x, rtol=1e-7)
    np.testing.assert_allclose(ours.isf(LEVELS), theirs.isf(LEVELS), rtol=2e-6)
    assert stats.kstest(ours.rvs(2000, random_state=0), theirs.cdf).pvalue > 1e-4


@pytest.mark.parametrize("name", KNOWN)
def test_limited_means_up_to_infinity(name):
    ours, theirs = KNOWN[name]
    cap = theirs.ppf(0.9)
    limited = theirs.expect(ub=cap) + 0.1 * cap
    assert ours.limited_mean([cap, np.inf]) == approx(np.array([limited, theirs.mean()]), rel=1e-6)
    assert ours.tvar(0.9) == approx(cap + (theirs.mean() - limited) / 0.1, rel=1e-6)


def test_the_blended_limited_mean_at_infinity():
    assert PAPER.limited_mean(np.inf) == approx(PAPER.limited_mean(1e12))
    assert PAPER.replace(alpha=1.0).limited_mean(np.inf) == np.inf


@pytest.mark.parametrize("name", ["lognormal", "weibull", "hill", "generalised pareto", "normal", "merton"])
def test_the_ends_of_the_range(name):
    ours, theirs = KNOWN[name]
    assert ours.ppf([0, 1]) == approx(theirs.ppf([0, 1]))
    with pytest.raises(sj.InputError, match="between 0 and 1"):
        ours.ppf(99.5)


@pytest.mark.parametrize("name", ["own, with a quantile", "own, with a density alone"])
def test_derived_functions_have_two_derivatives(name):
    model = KNOWN[name][0]
    x = KNOWN[name][1].ppf(0.9)

    def exact(power):
        return -((x / model.scale) ** power) if isinstance(model, WithQuantile) else -power * np.log1p(x / model.scale)

    def derived(power):
        return type(model)(power, model.scale).log_survival(x)

    def derivatives(function):
        return jax.jit(lambda power: jnp.stack(jax.value_and_grad(jax.grad(function))(power)))(0.8)

    assert derivatives(derived) == approx(derivatives(exact), rel=1e-6, abs=1e-7)


@pytest.mark.exhaustive
def test_the_tail_index_is_read_off_the_density():
    assert [DensityAlone(alpha, 1e6).tail_index for alpha in (0.8, 1.0, 3.0)] == approx([0.8, 1.0, 3.0])
    assert DensityAlone(1.0, 5.0).limited_mean(np.inf) == np.inf
    for light in sj.Lognormal(0, 3), sj.Weibull(0.2, 1e6), sj.GeneralisedPareto(1.0, 5.0, -1.0):
        assert sj.Model.tail_index.fget(light) == np.inf


def test_a_narrow_density_far_from_zero_is_found_and_parameters_may_have_any_name():
    model = Bell(1e4, 2.0)
    assert model.parameters == {"mean": 1e4, "tail_index": 2.0}
    assert model.sf([9999.5, 10_001]) == approx(stats.norm.sf([-1, 2]), rel=1e-6)


def test_a_density_that_falls_short_of_one_gives_no_figures():
    class Half(sj.Model):
        def log_density(self, x):
            return jax.scipy.stats.norm.logpdf(x) - 1

    assert np.isnan(Half().sf(0.0))


def test_seeds_generators_and_shapes():
    for model in PAPER, WithQuantile(1.0, 1.0), sj.Merton(0.0, 0.1, 1.0, 0.2):
        np.testing.assert_array_equal(model.sample(7, 6), model.sample(jax.random.key(7), 6))
        np.testing.assert_array_equal(model.rvs((2, 3), random_state=7).ravel(), model.sample(7, 6))
    generator = np.random.default_rng(0)
    assert isinstance(PAPER.rvs(), float)
    assert PAPER.rvs(random_state=generator) != PAPER.rvs(random_state=generator)
    years = sj.USP([1.0, 2, 3, 4, 5], 0.7, 0.1, 0.5)
    assert_mean(years.rvs((4000, 5), 0), years.mean())


def test_every_registered_distribution_shares_one_set_of_scipys_names():
    for family in registry.DISTRIBUTIONS.values():
        assert not any(family.defines(name) for name in ("pdf", "logpdf", "sf", "ppf", "isf"))


def test_observed_amounts():
    values = [6, 1, 2, 2]
    for die in lines.Empirical(values), lines.Empirical.padded(values):
        assert die.sf([0, 2, 6]) == approx(np.array([1, 0.25, 0]))
        assert die.ppf([0, 0.25, 0.26, 0.75, 1]) == approx(np.array([1, 1, 2, 2, 6]))
        assert die.limited_mean([2, np.inf]) == approx(np.array([1.75, 2.75]))
        assert die.pdf([2, 3]) == approx(np.array([0.5, 0]))


def test_any_body_can_be_spliced_to_a_tail():
    whole = sj.Spliced(sj.Weibull(0.8, 2.0), sj.GeneralisedPareto(5.0, 3.0, 0.2, 0.2))
    body, tail = stats.weibull_min(0.8, scale=2), stats.genpareto(0.2, 5, 3)
    expected = np.array([0.8 * body.cdf(1) / body.cdf(5), 0.8, 1 - 0.2 * tail.sf(20)])
    assert whole.cdf([1, 5, 20]) == approx(expected)
    assert whole.ppf(expected) == approx(np.array([1, 5, 20]))
    assert whole.pdf([1, 20]) == approx(np.array([0.8 * body.pdf(1) / body.cdf(5), 0.2 * tail.pdf(20)]))
    assert whole.mean() == approx(0.8 * body.expect(ub=5, conditional=True) + 0.2 * tail.mean())


def test_claims_with_their_own_deductibles_are_a_mixture():
    pooled = Pooled(lines.Exponential(2), np.array([0.0, 3.0]))
    assert pooled.sf(4.0) == approx((np.exp(-2) + np.exp(-0.5)) / 2)
    assert pooled.ppf(pooled.cdf([1.0, 4.0])) == approx(np.array([1, 4]))
    assert pooled.mean() == approx(3.5)
