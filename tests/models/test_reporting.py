import jax
import numpy as np
import pytest
from scipy import optimize, stats

import solvjax as sj
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from tests.support import approx, assert_mean, draws, last_column, resampled_rows

BLENDED = sj.Blended.from_tail_mass(0.0, 0.5, 0.25, 1.2)
TERMS = {"deductible": 0.6, "limit": 12.0}


def reported(model, size, deductible=0.0, limit=np.inf):
    losses = draws(model, size)
    return np.sort(np.minimum(losses[losses >= deductible], limit))


@pytest.mark.parametrize("terms", [{"deductible": 0.8}, {"limit": 1.5}, {"deductible": 0.5, "limit": 3.0}])
def test_the_lognormal_fit_matches_scipy(terms):
    losses, limit = reported(sj.Lognormal(0, 1), 1000, **terms), terms.get("limit", np.inf)

    def minus_log_likelihood(point):
        lognormal = stats.lognorm(point[1], scale=np.exp(point[0]))
        terms_of = np.where(losses < limit, lognormal.logpdf(losses), lognormal.logsf(losses))
        return -np.sum(terms_of - lognormal.logsf(terms.get("deductible", 0)))

    best, fit = optimize.minimize(minus_log_likelihood, [0, 1]), sj.Lognormal.fit(losses, **terms)
    assert [fit.model.mu, fit.model.sigma, fit.log_likelihood] == approx([*best.x, -best.fun], abs=1e-4)
    assert fit.status == sj.Status.CONVERGED


@pytest.mark.parametrize("terms", [{"limit": 12.0}, TERMS])
def test_the_blended_fit_is_a_maximum_of_the_plain_likelihood_in_resamples_too(terms):
    losses = reported(BLENDED, 300, **terms)
    fit = sj.Blended.fit(losses, **terms)
    value, slopes = jax.jit(jax.value_and_grad(fit.estimator.log_likelihood))(fit.model, losses)
    assert [value, slopes.mu, slopes.sigma, slopes.alpha] == approx([fit.log_likelihood, 0, 0, 0], abs=1e-5)
    result, scheme = sj.bootstrap(fit, None, 8, scheme="resample"), bootstrap_scheme(fit, "resample", 0)
    singles = [sj.Blended.fit(losses[resampled_rows(scheme, index)], **terms).model for index in range(8)]
    assert result.values == approx(np.array([list(model.parameters.values()) for model in singles]), rel=1e-5)


@pytest.mark.parametrize(
    ("truth", "options", "names"),
    [
        (sj.Lognormal(0, 1), {}, ["mu", "sigma"]),
        (BLENDED, {"max_tail_share": 0.35}, ["mu", "sigma", "alpha"]),
        (BLENDED, {"estimator": sj.Hill, "k": 1000}, ["gamma"]),
        (BLENDED, {"estimator": sj.GeneralisedPareto, "threshold": 2.0}, ["shape"]),
    ],
    ids=["lognormal", "blended", "hill", "generalised pareto"],
)
def test_parameters_are_recovered_from_truncated_and_capped_claims(truth, options, names):
    def parameters(model):
        return {name: getattr(model, name, 1 / BLENDED.alpha) for name in names}

    study = sj.bias_study(truth, parameters, 5000, 60, **options, **TERMS)
    assert_mean(study.values, study.truth)


def test_a_deductible_that_hides_the_body_is_named():
    losses = last_column("danish_fire_2167.csv")
    fit = sj.Lognormal.fit(losses, deductible=1)
    assert fit.status == sj.Status.UNIDENTIFIED
    assert "not identified" in fit.warnings[0]
    assert sj.Blended.fit(losses, deductible=1).log_likelihood > sj.Blended.fit(losses).log_likelihood
