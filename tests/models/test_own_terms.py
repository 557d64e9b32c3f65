"""A deductible and a limit for each claim."""

import numpy as np
import pytest
from scipy import optimize, stats

import solvjax as sj
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from tests.support import approx, assert_mean, assert_presentable, draws, resampled_rows

TRUTH = sj.Blended.from_tail_mass(0.0, 0.5, 0.3, 1.5)
RNG = np.random.default_rng(0)
ALL = draws(TRUTH, 150), RNG.choice([0, 0.6, 1.5], 150), RNG.choice([4, 6, np.inf], 150)
LOSSES, DEDUCTIBLES, LIMITS = (part[ALL[0] >= ALL[1]] for part in (np.minimum(ALL[0], ALL[2]), *ALL[1:]))
TERMS = {"deductible": DEDUCTIBLES, "limit": LIMITS}
FITS = {
    sj.Lognormal: {},
    sj.Blended: {},
    sj.Hill: {"k": 30},
    sj.GeneralisedPareto: {"threshold": 1.5},
    sj.Exceedance: {"threshold": 2.0},
}


def log_likelihood(logpdf, logsf):
    return np.sum(np.where(LOSSES < LIMITS, logpdf(LOSSES), logsf(LOSSES)) - logsf(DEDUCTIBLES))


def test_the_lognormal_matches_scipy():
    def loss(point):
        model = stats.lognorm(point[1], scale=np.exp(point[0]))
        return -log_likelihood(model.logpdf, model.logsf)

    best, fit = optimize.minimize(loss, [0, 1]), sj.Lognormal.fit(LOSSES, **TERMS)
    assert [fit.model.mu, fit.model.sigma, fit.log_likelihood] == approx([*best.x, -best.fun], abs=1e-4)
    assert_presentable(fit)


def test_the_blended_profile_matches_scipy_on_both_sides_of_a_deductible():
    def best_at(threshold):
        def loss(point):
            body, tail = (
                stats.lognorm(np.exp(point[1]), scale=np.exp(point[0])),
                stats.pareto(point[2], scale=threshold),
            )
            return -log_likelihood(
                lambda x: np.where(x < threshold, body.logpdf(x), body.logsf(threshold) + tail.logpdf(x)),
                lambda x: body.logsf(np.minimum(x, threshold)) + tail.logsf(x),
            )

        return -optimize.minimize(loss, [0, -0.7, 1.5], method="Nelder-Mead", tol=1e-7).fun

    fit = sj.Blended.fit(LOSSES, **TERMS)
    profile = sj.threshold_profile(fit).to_frame()
    assert profile.threshold.iloc[0] < 1.5 < profile.threshold.iloc[-1]
    assert fit.log_likelihood == approx(profile.log_likelihood.max())
    for row in profile.iloc[[0, profile.log_likelihood.argmax(), -1]].itertuples():
        assert row.log_likelihood == approx(best_at(row.threshold), abs=1e-5)


def test_the_tails_count_each_capped_claim_as_censored():
    hill = sj.Hill.fit(LOSSES, k=30, **TERMS).model
    above = hill.threshold < LOSSES
    assert hill.gamma == approx(np.log(LOSSES[above] / hill.threshold).sum() / np.sum(above & (LOSSES < LIMITS)))
    pareto = sj.GeneralisedPareto.fit(LOSSES, 1.5, **TERMS).model
    excesses = stats.CensoredData.right_censored(LOSSES[LOSSES > 1.5], (LOSSES >= LIMITS)[LOSSES > 1.5])
    assert [pareto.shape, 1.5, pareto.scale] == approx(stats.genpareto.fit(excesses, floc=1.5), abs=1e-3)


@pytest.mark.parametrize("family", FITS, ids=lambda family: family.__name__)
def test_a_resample_keeps_each_claims_terms(family):
    fit = family.fit(LOSSES, **FITS[family], **TERMS)
    scheme, original = bootstrap_scheme(fit, "resample", 0), np.argsort(fit.estimator.prepared_rows(LOSSES))
    rows = original[resampled_rows(scheme, 0)]
    # Hill's threshold may move below a deductible in a resample, which a single fit would refuse.
    terms = {"limit": LIMITS[rows]} | ({} if family is sj.Hill else {"deductible": DEDUCTIBLES[rows]})
    alone = family.fit(LOSSES[rows], **FITS[family], **terms).model
    found = sj.bootstrap(fit, None, 1, scheme="resample").values[0]
    assert list(found) == approx(list(alone.parameters.values()), rel=1e-5)


def test_a_study_draws_each_claim_under_its_own_terms():
    study = sj.bias_study(sj.Lognormal(0.0, 1.0), replicates=200, **{name: np.tile(TERMS[name], 20) for name in TERMS})
    assert_mean(study.values, [0, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sj.Lognormal.fit(LOSSES[1:], **TERMS), "Give one for each"),
        (lambda: sj.Lognormal.fit(LOSSES, deductible=DEDUCTIBLES + 1), "below their deductible at positions"),
        (lambda: sj.Lognormal.fit([1, 2], limit=[5, np.nan]), "no amount at position 1"),
        (lambda: sj.GeneralisedPareto.fit(LOSSES, 1.0, **TERMS), "from the highest deductible, 1.5"),
        (lambda: sj.analyse_losses(LOSSES, **TERMS), "one deductible and one limit for all"),
    ],
)
def test_bad_terms(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()
