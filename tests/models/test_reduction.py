"""Samples on a few nodes give the fits of the exact sums, or fall back to those; and searches that run to a limit."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

import solvjax as sj
from solvjax.inference.resampling.bias import study_scheme
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.inference.resampling.runner import Runner, refit_chunk
from solvjax.numerics import incomplete_gamma
from solvjax.numerics.chebyshev import condense
from solvjax.numerics.padding import Padded
from tests.support import ExponentialDensity, approx, last_column, var


class Huber(sj.Model):
    """Its second derivative jumps, so that no few nodes can follow it."""

    centre: float

    def log_density(self, x):
        gap = jnp.abs(x - self.centre)
        return -jnp.where(gap < 1, gap**2 / 2, gap - 0.5)


class Trend(sj.Model):
    slope: float

    def log_density(self, x):
        return jax.scipy.stats.norm.logpdf(x - self.slope * jnp.linspace(0, 1, x.size).reshape(x.shape))


def first_attempts(scheme, count=16):
    return refit_chunk(scheme, np.arange(count, dtype=np.uint32), count)


def assert_as_exact(scheme):
    quick, exact = first_attempts(scheme), first_attempts(scheme.refitted_by(scheme.estimator.thorough()))
    np.testing.assert_array_equal(quick.status, exact.status)
    np.testing.assert_allclose(quick.log_likelihood, exact.log_likelihood, atol=1e-4, rtol=0)
    np.testing.assert_allclose(var(quick.model), var(exact.model), rtol=1e-6)


@pytest.mark.parametrize("count", [20, 48, 160])
def test_the_moments_are_the_weighted_sums_of_the_polynomials(count):
    values, weights = np.random.default_rng(0).normal(size=(2, 300))
    values[0], weights[0] = 1e9, 0
    condensed = jax.jit(condense, static_argnums=1)(Padded.whole(values, weights), count)
    x = np.interp(values[1:], [values[1:].min(), values[1:].max()], [-1, 1])
    assert [condensed.low, condensed.high] == [values[1:].min(), values[1:].max()]
    np.testing.assert_allclose(
        condensed.moments, weights[1:] @ np.polynomial.chebyshev.chebvander(x, count - 1), atol=1e-6
    )


@pytest.mark.parametrize(
    ("truth", "family", "terms"),
    [
        (sj.Burr(0.75, 2.5, 1.0), None, {}),
        (sj.Gamma(2.0, 1e-6), None, {"deductible": 1e-6, "limit": 5e-6}),
        (sj.Lognormal(10.0, 1.5), sj.Lomax, {"deductible": 100.0}),
        (ExponentialDensity(3.0), None, {}),
    ],
)
def test_draws_on_nodes_give_the_fits_of_the_draws_themselves(truth, family, terms):
    scheme = study_scheme(truth, 600, 0, family, False, terms)
    assert scheme.sampler.nodes <= 48
    assert_as_exact(scheme)


def test_a_truth_with_a_corner_is_drawn_in_full():
    scheme = study_scheme(sj.Blended.from_tail_mass(0.0, 0.5, 0.2, 2.5), 600, 0, sj.Loglogistic, False, {})
    assert scheme.sampler is None
    assert_as_exact(scheme)


def test_a_fit_at_its_pareto_limit_keeps_the_least_claim_apart():
    scheme = bootstrap_scheme(sj.Burr.fit(last_column("danish_fire_2167.csv")), "resample", 0)
    assert scheme.estimator.keeps_least
    assert_as_exact(scheme)


def test_nodes_that_cannot_follow_a_density_are_noticed_and_the_exact_sum_serves():
    sample = stats.laplace(2.0).rvs(400, random_state=0)
    estimator = Huber.estimator()
    assert jax.jit(lambda: estimator.estimate(estimator.digest(sample), None).status)() == sj.Status.NOT_CONVERGED
    found = Huber.estimate(sample)
    assert found.status == sj.Status.CONVERGED
    assert np.clip(sample - found.model.centre, -1, 1).sum() == approx(0, abs=1e-7)


def test_a_density_that_depends_on_the_order_is_never_reduced():
    times = np.linspace(0, 1, 300)
    sample = 2 * times + np.random.default_rng(0).normal(size=300)
    assert Trend.estimate(sample).model.slope == approx(times @ sample / (times @ times), rel=1e-9)
    with pytest.raises(sj.InputError, match="depends on the order"):
        Trend.fit(sample, weights=np.full(300, 2))


@pytest.mark.parametrize("shape", [1e-6, 0.05, 1.0, 7.0, 1000.0])
def test_the_gammas_survival_is_exact_in_both_tails(shape):
    x = np.append(shape * np.geomspace(0.7, 3, 9), np.geomspace(1e-8, 900, 12) if shape < 1000 else [])
    with mpmath.workdps(120):
        expected = [float(mpmath.log(mpmath.gammainc(shape, each, mpmath.inf, regularized=True))) for each in x]
    np.testing.assert_allclose(incomplete_gamma.log_survival(np.full(x.size, shape), np.log(x)), expected, rtol=1e-9)


def failed_share(fit, scheme):
    return np.mean(Runner().estimates(bootstrap_scheme(fit, scheme, 0), 300).status >= sj.Status.NOT_CONVERGED)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name", "deductible", "limit"),
    [
        (sj.Spliced, "french_motor_liability.csv", None, "a power law"),
        (sj.Gamma, "norwegian_fire.csv", 500.0, "exp(-x / scale) / x"),
        (sj.Burr, "soa_medical_1991.csv", 25_000.0, None),
    ],
)
def test_refits_of_real_claims_seldom_fail(family, name, deductible, limit):
    fit = family.fit(last_column(name)[:371], deductible=deductible)
    assert limit is None or limit in fit.warnings[0]
    assert max(failed_share(fit, scheme) for scheme in ("parametric", "resample")) < 0.01


def test_a_body_that_runs_to_a_power_law_has_its_likelihood_and_quantiles():
    rng = np.random.default_rng(0)
    below = np.append(rng.random(250) ** 0.5, np.geomspace(1e-3, 1e-2, 3))
    fit = sj.Spliced.fit(np.append(below, 1 + rng.pareto(2, 60)), threshold=1.0, tail="pareto")
    power = -1 / np.log(below).mean()
    assert (fit.status, "a power law" in fit.warnings[0]) == (sj.Status.BOUNDARY, True)
    assert fit.log_likelihood == approx(float(fit.model.log_density(fit.data).sum()), abs=1e-6)
    assert fit.model.quantile(0.5 * 253 / 313) == approx(0.5 ** (1 / power), rel=0.03)


def test_a_splices_fit_and_density_agree_on_claims_at_the_threshold():
    rounded = np.ceil(sj.Lognormal(2.0, 0.8).rvs(400, random_state=0))
    fit = sj.Spliced.fit(rounded, threshold=15.0)
    assert np.sum(rounded == 15) > 3
    assert fit.log_likelihood == approx(float(fit.model.log_density(rounded).sum()), abs=1e-7)


def test_a_gamma_far_above_its_deductible_keeps_its_mean():
    claims = 40 + np.random.default_rng(1).lognormal(-0.7, 1.2, 500)
    fit = sj.Gamma.fit(claims, deductible=40)
    scale = fit.model.scale
    assert fit.status == sj.Status.BOUNDARY
    assert fit.reported.mean() == approx(claims.mean(), rel=1e-7)  # which is one of the likelihood equations
    ceded = (scale * np.exp(-42 / scale) - 42 * special.exp1(42 / scale)) / special.exp1(40 / scale)
    assert sj.Layer(None, 42).ceded(fit).mean() == approx(ceded, rel=1e-5)


def test_the_refits_of_severity_do_not_fail_at_a_burrs_limit():
    models = sj.analyse_severity(last_column("danish_fire_2167.csv"), replicates=100).models
    assert [each.tail.failed for each in models] == [0] * len(models)
