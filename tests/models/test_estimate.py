"""Fits as array functions: under jit, vmap and differentiation, and with weights."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from tests.support import approx, compilations


class OwnLomax(sj.Model):
    alpha: float = sj.parameter(above=0)
    scale: float = sj.parameter(above=0)

    def log_density(self, x):
        return jnp.log(self.alpha / self.scale) - (self.alpha + 1) * jnp.log1p(x / self.scale)

    def log_survival(self, x):
        return -self.alpha * jnp.log1p(x / self.scale)


SIZE = 160
CLAIMS = sj.Burr(2.0, 1.2, 1.0).rvs((3, SIZE), random_state=3)
HEAVY = sj.Lomax(2.0, 1.0).rvs((3, SIZE), random_state=1)
RETURNS = sj.Merton(0.0, 0.01, 0.15, 0.04).rvs((3, SIZE), random_state=2)
TERMS = {"deductible": 0.2, "limit": 4.0}
REPORTED = np.minimum(sj.Weibull.estimator(**TERMS).reported(sj.Burr(2.0, 1.2, 1.0)).rvs((3, SIZE), 5), 4.0)
OWN_TERMS = {"deductible": np.resize([0.0, 0.1, 0.2], SIZE), "limit": np.where(REPORTED.max(axis=0) < 4, np.inf, 4.0)}
CASES = {
    "gamma": (sj.Gamma, CLAIMS, {}),
    "gamma with terms": (sj.Gamma, REPORTED, TERMS),
    "weibull with own terms": (sj.Weibull, REPORTED, OWN_TERMS),
    "burr": (sj.Burr, CLAIMS, {}),
    "lognormal": (sj.Lognormal, CLAIMS, {}),
    "lognormal with terms": (sj.Lognormal, REPORTED, TERMS),
    "a user's": (OwnLomax, HEAVY, {}),
    "blended": (sj.Blended, CLAIMS, {}),
    "blended with terms": (sj.Blended, REPORTED, TERMS),
    "blended with own terms": (sj.Blended, REPORTED, OWN_TERMS),
    "blended, pseudo": (sj.Blended, CLAIMS, {"method": "pseudo"}),
    "hill": (sj.Hill, CLAIMS, {"k": 30}),
    "hill, automatic": (sj.Hill, CLAIMS, {}),
    "generalised pareto": (sj.GeneralisedPareto, CLAIMS, {"threshold": 1.0}),
    "generalised pareto, automatic": (sj.GeneralisedPareto, HEAVY, {}),
    "splice": (sj.Spliced, REPORTED, {"k": 50, **TERMS}),
    "splice with a pareto": (sj.Spliced, CLAIMS, {"body": sj.Weibull, "tail": "pareto"}),
    "merton": (sj.Merton, RETURNS, {}),
}
QUICK = "gamma with terms", "lognormal", "a user's", "hill, automatic", "generalised pareto"
EVERY_CASE = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
FEW_IN_CI = [name if name in QUICK else pytest.param(name, marks=pytest.mark.exhaustive) for name in CASES]


def figures(found):
    """Of one fit or one estimate."""
    return jnp.stack([*found.model.parameters.values(), found.log_likelihood], axis=-1)


@pytest.mark.parametrize("name", EVERY_CASE)
def test_estimate_is_fit_for_each_sample(name):
    family, samples, options = CASES[name]
    found = jax.jit(jax.vmap(functools.partial(family.estimate, **options)))(samples)
    fits = [family.fit(sample, **options) for sample in samples]
    assert (found.status < sj.Status.NOT_CONVERGED).all()
    np.testing.assert_allclose(figures(family.estimate(samples, **options)), figures(found), rtol=2e-6, atol=1e-9)
    np.testing.assert_allclose(figures(found), [figures(fit) for fit in fits], rtol=2e-6, atol=1e-9)
    np.testing.assert_allclose(found.model.quantile(0.99), [fit.model.quantile(0.99) for fit in fits], rtol=1e-6)


@pytest.mark.parametrize("name", FEW_IN_CI)
def test_derivatives_to_second_order_are_those_of_refits(name):
    family, [sample, *_], options = CASES[name]
    direction = np.random.default_rng(0).normal(size=SIZE) * sample * (sample < options.get("limit", np.inf))

    def quantile(x):
        return family.estimate(x, **options).model.quantile(0.99)

    gradient_and_bend = jax.jit(lambda x: jax.jvp(jax.value_and_grad(quantile), (x,), (direction,)))
    step = 1e-5
    ((_, gradient), (slope, bend)), (below, _), (above, _) = (
        gradient_and_bend(sample + shift * direction) for shift in (0, -step, step)
    )
    assert gradient @ direction == approx(slope, rel=1e-8)
    assert slope == approx((above[0] - below[0]) / (2 * step), rel=2e-3)
    np.testing.assert_allclose(bend, (above[1] - below[1]) / (2 * step), atol=2e-3 * np.abs(bend).max())


@pytest.mark.parametrize("name", FEW_IN_CI)
def test_whole_weights_are_repeats_and_zero_weights_hide_anything(name):
    family, [sample, *_], options = CASES[name]
    counts = np.random.default_rng(1).integers(0, 4, SIZE)
    repeated = {key: np.repeat(value, counts) if np.ndim(value) else value for key, value in options.items()}
    expected = figures(family.fit(np.repeat(sample, counts), **repeated))
    hidden = np.where(counts > 0, sample, np.nan)
    np.testing.assert_array_equal(figures(family.fit(hidden, weights=counts, **options)), expected)
    np.testing.assert_allclose(figures(family.estimate(hidden, weights=counts, **options)), expected, 2e-6, 1e-9)


def test_the_usp_fit_is_batched_and_differentiable():
    truth = sj.USP(np.geomspace(100, 640, 12), 0.7, 0.1, 0.5)
    volumes, losses = np.asarray(truth.volumes), truth.rvs((6, 12), random_state=4)
    found = sj.USP.estimate(volumes, losses)
    fits = [sj.USP.fit(volumes, own) for own in losses]
    np.testing.assert_allclose(figures(found), [figures(fit) for fit in fits], rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(found.model.quantile(0.9), [fit.model.quantile(0.9) for fit in fits], rtol=1e-7)
    assert set(found.status.tolist()) == {sj.Status.CONVERGED, sj.Status.BOUNDARY}

    def sigmas(histories):
        return sj.USP.estimate(*histories).model.sigma

    histories = np.stack([np.broadcast_to(volumes, losses.shape), losses])
    direction = histories * np.random.default_rng(0).normal(size=histories.shape)
    gradient = jax.jit(jax.grad(lambda histories: sigmas(histories).sum()))(histories)
    by_refits = (sigmas(histories + 1e-5 * direction) - sigmas(histories - 1e-5 * direction)) / 2e-5
    np.testing.assert_allclose((gradient * direction).sum(axis=(0, 2)), by_refits, rtol=1e-4)


def test_a_fitted_quantile_scales_with_its_claims_and_terms_and_not_with_its_weights():
    def quantile(claims, weights, terms):
        return sj.Weibull.estimate(claims, weights=weights, **terms).model.quantile(0.995)

    claims, weights = REPORTED[0], np.linspace(0.5, 2, SIZE)
    value, slopes = jax.value_and_grad(quantile, (0, 1, 2))(claims, weights, TERMS)
    assert slopes[0] @ claims + sum(slopes[2][name] * TERMS[name] for name in TERMS) == approx(value, rel=1e-6)
    assert slopes[1] @ weights == approx(0, abs=1e-6)
    assert np.abs(slopes[1]).max() > 0.01


def test_leading_axes_broadcast_with_terms_for_each_sample_and_compile_once():
    limits = np.array([[2.0], [3.0]])[:, None]
    found = sj.Gamma.estimate(np.minimum(CLAIMS, limits), limit=limits)
    assert found.status.shape == (2, 3)
    assert figures(found)[1, 2] == approx(figures(sj.Gamma.fit(np.minimum(CLAIMS[2], 3), limit=3)), rel=1e-6)
    with compilations() as compiled:
        sj.Gamma.estimate(np.minimum(HEAVY, limits + 1), limit=limits + 1)
    assert not compiled


@pytest.mark.parametrize(("family", "options"), [(sj.Lomax, {}), (sj.GeneralisedPareto, {"threshold": 0.1})])
def test_the_scale_of_the_weights_moves_no_estimate(family, options):
    found = family.estimate(HEAVY[0], weights=np.array([[1.0], [1e-12], [1e9]]), **options)
    np.testing.assert_allclose(found.model.quantile(0.99), family.fit(HEAVY[0], **options).model.quantile(0.99), 1e-6)


def test_a_sample_that_admits_no_fit_is_flagged_and_spoils_no_other():
    samples = np.tile(CLAIMS[0], (6, 1))
    samples[1, 5], samples[2, 5], samples[3, 5], samples[4] = np.nan, -1, 0, 2.0
    weights = np.ones_like(samples)
    weights[5, 0] = -1
    found = sj.Gamma.estimate(samples, weights=weights)
    assert found.status.tolist() == [sj.Status.CONVERGED] + 5 * [sj.Status.DEGENERATE]
    assert np.isnan(figures(found)[1:]).all()
    assert found.model.shape[0] == approx(stats.gamma.fit(CLAIMS[0], floc=0)[0], rel=1e-7)
    assert sj.Lognormal.estimate(CLAIMS[0], deductible=1.0).status == sj.Status.DEGENERATE


def test_other_weights_multiply_each_claims_log_likelihood():
    claims, weights = CLAIMS[0], np.linspace(0.1, 2.2, SIZE)
    fit = sj.Lognormal.fit(claims, weights=weights)
    mu = np.average(np.log(claims), weights=weights)
    sigma = np.average((np.log(claims) - mu) ** 2, weights=weights) ** 0.5
    expected = [mu, sigma, weights @ stats.lognorm(sigma, scale=np.exp(mu)).logpdf(claims)]
    assert figures(fit) == approx(np.array(expected))
    assert fit.standard_errors["mu"] == approx(sigma / weights.sum() ** 0.5)
    assert "not whole numbers" in fit.warnings[0]
    spreads = {"parametric": sigma**2, "resample": (np.log(claims) - mu) ** 2}
    for scheme, spread in spreads.items():
        error = np.sum(weights**2 * spread) ** 0.5 / weights.sum()
        result = sj.bootstrap(fit, lambda model: model.mu, 4000, scheme=scheme)
        assert result.standard_error == approx(error, rel=4 / 8000**0.5 + 0.01)
    with pytest.raises(sj.InputError, match="takes no weights"):
        sj.exceedance_test(fit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.Gamma.fit(CLAIMS[0], weights=[1, 2]), "160 observations but 2 weights"),
        (lambda: sj.Gamma.fit([1, 2, 3], weights=[1, -2, 1]), "negative values at position 1"),
        (lambda: sj.Gamma.fit([1, 2, 3], weights=[0, 0, 0]), "All the weights are zero"),
        (lambda: sj.Gamma.estimate(CLAIMS, deductible=np.ones(3)), "last axis of length 1"),
        (lambda: sj.Gamma.estimate(CLAIMS, deductible=-1.0), "must be zero or more"),
        (lambda: sj.Gamma.estimate(CLAIMS, threshold=1.0), "no fit option 'threshold'"),
        (lambda: sj.Gamma.estimate(2.0), "two or more observations"),
        (lambda: sj.Exceedance.estimate(CLAIMS), "needs its threshold"),
        (lambda: jax.jit(sj.Gamma.fit)(CLAIMS[0]), "use `estimate`"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()
