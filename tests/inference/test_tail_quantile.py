"""The headline of ``solvjax severity``, and the test of the models beside it."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import solvjax as sj
from solvjax.fitting.observation import Observation
from solvjax.inference.diagnostics.tail_fit import tail_fit
from solvjax.inference.tail.bands import Bands, OrderedClaims
from solvjax.inference.tail.prior import draw_alphas
from tests.support import approx, assert_mean, assert_presentable

CLAIMS = stats.lomax(2, scale=1000).rvs(1000, random_state=0)
LOGNORMAL = stats.lognorm(1.5)


def ends(found):
    return [found.lower, found.estimate, found.upper]


def with_fees(claims):
    return np.where((claims > 8) & (claims < 14), 10.0, claims)


@pytest.mark.parametrize(
    ("law", "level", "record", "options"),
    [
        (stats.weibull_min(0.6), 0.995, np.array, {}),
        (stats.invgamma(1.5), 0.999, np.array, {}),
        (LOGNORMAL, 0.995, lambda claims: np.minimum(claims, 20), {"limit": 20}),
        (LOGNORMAL, 0.995, with_fees, {}),
        (LOGNORMAL, 0.995, lambda claims: np.maximum(np.round(claims / 4) * 4, 1), {}),
        (LOGNORMAL, 0.6, np.array, {}),
    ],
    ids=["light", "heavy", "capped", "flat fee", "rounded", "in the body"],
)
def test_the_interval_covers(law, level, record, options):
    samples = law.rvs((120, 800), random_state=1)
    lower, estimate, upper = np.transpose([ends(sj.tail_quantile(record(each), level, **options)) for each in samples])
    covered = (lower <= law.ppf(level)) & (law.ppf(level) <= upper)
    assert covered.mean() > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 120)
    # An interval that is wide enough always covers, so it must also be in proportion to the error.
    assert np.log(upper / lower).mean() < 8 * np.log(estimate / law.ppf(level)).std()


def test_the_normal_posterior_agrees_with_quadrature():
    bands = Bands.of(OrderedClaims.of(CLAIMS).ordering, 40)
    prior = sj.TailPrior(roughness=0)
    level, trend = np.meshgrid(np.linspace(-1, 2.5, 300), np.linspace(-2, 3, 300))
    logs = level[..., None] + trend[..., None] * np.log(np.append(bands.cumulative_hazards, 9) / math.log(200))
    log_posterior = logs[..., :-1] @ bands.events - np.exp(logs[..., :-1]) @ bands.exposures
    log_posterior += stats.norm.logpdf(level, math.log(prior.alpha), prior.alpha_deviation)
    weights = special.softmax(log_posterior + stats.norm.logpdf(trend, prior.trend, prior.trend_deviation))
    mean = np.sum(weights * logs[..., -1])
    drawn = np.log(draw_alphas(bands, np.array([9.0]), prior, 20_000, np.random.default_rng(0))[-1])
    assert_mean(np.column_stack([drawn, (drawn - mean) ** 2]), [mean, np.sum(weights * (logs[..., -1] - mean) ** 2)])


def test_a_draws_figures_are_those_of_its_distribution():
    curves = sj.tail_quantile(with_fees(CLAIMS / 300)).curves
    row = int(np.flatnonzero(curves.alphas[:, -1] > 1.5)[0])
    model = curves.model(row)
    assert [model.quantile(0.99), model.tvar(0.99)] == approx(
        [np.exp(curves.log_quantile(0.01)[row]), curves.tvar(0.01)[row]], rel=1e-6
    )
    amounts = np.geomspace(model.threshold, 500, 200_001)
    area = integrate.trapezoid(model.survival(amounts), amounts)
    assert model.limited_mean(500.0) - model.threshold == approx(area, rel=1e-4)


@given(st.floats(-20, 20), st.integers(0, 100))
def test_neither_the_unit_nor_the_order_matters(log_unit, seed):
    shuffled = np.random.default_rng(seed).permutation(CLAIMS) * math.exp(log_unit)
    assert ends(sj.tail_quantile(shuffled)) == approx(
        list(np.multiply(ends(sj.tail_quantile(CLAIMS)), math.exp(log_unit)))
    )


def test_the_prior_can_be_changed_or_turned_off_and_its_effect_is_shown():
    usual, off = sj.tail_quantile(CLAIMS, 0.9995), sj.tail_quantile(CLAIMS, 0.9995, prior=None)
    assert usual.by_prior["none"].upper == off.upper != usual.upper
    light = sj.tail_quantile(CLAIMS, 0.9995, prior=sj.TailPrior(trend=1.5, trend_deviation=0.1))
    assert light.estimate < usual.estimate
    assert "trend of 1.5" in " ".join(str(light).split())
    assert_presentable(usual)


def test_an_infinite_mean_is_said_in_words():
    found = sj.tail_quantile(stats.pareto(0.7).rvs(2000, random_state=0))
    assert found.tvar.estimate == math.inf
    assert "mean is infinite" in " ".join(str(found).split())


@pytest.mark.parametrize(
    ("claims", "options", "warning"),
    [
        (CLAIMS[:40], {}, "too few claims"),
        (CLAIMS, {"level": 0.99999}, "cannot speak for the 99.999% level"),
        (np.minimum(CLAIMS, 5000), {"limit": 5000}, "beyond the limit"),
        (np.minimum(CLAIMS, 5000), {}, "policy limit bounds the claims"),
        (np.ceil(CLAIMS / 1000), {}, "taken as rounded"),
        (with_fees(CLAIMS / 300), {}, "flat amounts"),
    ],
)
def test_warnings(claims, options, warning):
    assert any(warning in text for text in sj.tail_quantile(claims, **options).warnings)
    assert not sj.tail_quantile(CLAIMS).warnings


@pytest.mark.parametrize(
    ("claims", "options", "message"),
    [
        (CLAIMS[:12], {}, "too few claims"),
        ([1.0, 2.0] * 50, {}, "2 distinct amounts"),
        (CLAIMS, {"deductible": 100}, "below the deductible"),
        (CLAIMS, {"k": 5000}, "at most 999"),
        (CLAIMS, {"prior": 0.4}, "must be a TailPrior"),
    ],
)
def test_bad_input(claims, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.tail_quantile(claims, **options)


@pytest.mark.parametrize("terms", [{}, {"deductible": 0.3, "limit": 6.0}], ids=["complete", "with terms"])
def test_the_test_of_the_tail_keeps_its_size_and_the_interval_covers(terms):
    observation = Observation.of(**terms)
    law = stats.weibull_min(0.8)
    truth = law.isf(0.005 * law.sf(observation.floor))
    found = []
    for seed, sample in enumerate(law.rvs((80, 600), random_state=0)):
        claims = np.sort(np.minimum(sample[sample >= observation.floor], observation.cap))
        found.append(tail_fit(sj.Weibull.fit(claims, **terms), observation, claims, 0.995, 0.95, 63, seed))
    assert_mean([each.p_value for each in found], 0.5 + 1 / 128)
    assert np.mean([each.lower < truth < each.upper for each in found]) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / 80)


@pytest.mark.parametrize("family", [sj.Weibull, sj.InverseWeibull], ids=["too light", "too heavy"])
def test_the_test_rejects_a_wrong_tail(family):
    claims = np.sort(LOGNORMAL.rvs(1500, random_state=0))
    assert tail_fit(family.fit(claims), Observation(), claims, 0.995, 0.95, 99, 0).p_value == 0.01
