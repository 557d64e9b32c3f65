import jax
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from tests.support import approx, assert_mean, draws, last_column, resampled_rows, var

PARETO = sj.Hill(1.0, 1.0, 0.5)
LOSSES = np.sort(draws(PARETO, 300))


def test_the_reference_values():
    danish = last_column("danish_fire_2167.csv")
    fit = sj.GeneralisedPareto.fit(danish, threshold=10)
    assert [fit.model.shape, fit.model.scale, fit.log_likelihood] == approx([0.49699, 6.9755, -374.893], rel=2e-5)
    assert fit.model.tail_mass == 109 / 2167
    for losses, expected in (danish, [0.631218, 42.4366]), (np.sort(danish)[:-1], [0.644628, 41.9192]):
        model = sj.Hill.fit(losses, k=109).model
        assert [model.gamma, model.quantile(0.995)] == approx(expected, rel=2e-6)
    assert sj.Hill.fit(last_column("secura_re.csv"), k=95).model.gamma == approx(0.271087, abs=1e-6)


def test_hill_for_every_k_and_the_mean_excess():
    curves, fit = sj.tail_diagnostics(LOSSES).to_frame(), sj.Hill.fit(LOSSES, k=40)
    expected = LOSSES[-41], np.log(LOSSES[-40:] / LOSSES[-41]).mean(), (LOSSES[-40:] - LOSSES[-41]).mean()
    assert tuple(curves.loc[40]) == approx(expected)
    assert fit.log_likelihood == approx(stats.pareto(1 / expected[1], scale=expected[0]).logpdf(LOSSES[-40:]).sum())
    assert fit.standard_errors["gamma"] == approx(expected[1] / np.sqrt(40))
    assert fit.model.return_period(fit.model.quantile(0.999), 10) == approx(100)


def test_the_automatic_k_finds_where_a_pareto_tail_ends():
    truth = sj.Blended.from_tail_mass(0, 0.1, 0.1, 1.5)
    chosen = [sj.tail_diagnostics(sample).chosen_k for sample in draws(truth, 100_000).reshape(50, -1)]
    assert 100 < np.median(chosen) < 300  # 200 losses lie in the tail


@pytest.mark.parametrize("shape", [-0.4, -1e-9, 0.0, 0.005, 0.6])
def test_the_generalised_pareto_matches_scipy_through_shape_zero(shape):
    model, reference, x = sj.GeneralisedPareto(10, 2, shape), stats.genpareto(shape, 10, 2), np.array([10.5, 14, 30])
    assert model.log_density(x) == approx(reference.logpdf(x))
    assert model.survival(x) == approx(reference.sf(x))
    assert model.quantile(0.99) == approx(reference.ppf(0.99))
    assert model.tvar(0.9) == approx(
        reference.expect(
            lb=reference.ppf(0.9), ub=min(np.inf if shape > 0.1 else 200, reference.support()[1]), conditional=True
        )
    )
    assert model.limited_mean(14) == approx(reference.expect(ub=14) + 14 * reference.sf(14))
    slope = (stats.genpareto.ppf(0.99, shape + 1e-5, 10, 2) - stats.genpareto.ppf(0.99, shape - 1e-5, 10, 2)) / 2e-5
    assert jax.grad(lambda model: model.quantile(0.99))(model).shape == approx(slope, rel=1e-6)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.5, 2.0])
def test_generalised_pareto_fits_are_no_worse_than_scipys(shape):
    losses = np.sort(draws(sj.GeneralisedPareto(10, 2, shape), 300))
    fit = sj.GeneralisedPareto.fit(losses, threshold=10)
    result, scheme = sj.bootstrap(fit, None, 5, scheme="resample"), bootstrap_scheme(fit, "resample", 0)
    samples = [losses, *(losses[resampled_rows(scheme, index)] for index in range(5))]
    for sample, (_, scale, found, _) in zip(samples, [fit.model.parameters.values(), *result.values], strict=True):
        best = stats.genpareto.logpdf(sample, *stats.genpareto.fit(sample, floc=10)).sum()
        assert stats.genpareto.logpdf(sample, found, 10, scale).sum() > best - 1e-8


def test_bounded_excesses_end_on_the_bound():
    fit = sj.GeneralisedPareto.fit(1 + np.linspace(0.01, 1, 50) ** 0.3, threshold=1)
    assert (fit.status, fit.model.shape, fit.model.scale) == (sj.Status.BOUNDARY, -1, 1)


def test_hill_resamples_equal_single_fits():
    fit = sj.Hill.fit(LOSSES, k=20)
    result, scheme = sj.bootstrap(fit, var, 10, scheme="resample"), bootstrap_scheme(fit, "resample", 0)
    assert result.values == approx(
        np.array([var(sj.Hill.fit(LOSSES[resampled_rows(scheme, i)], k=20).model) for i in range(10)])
    )


@pytest.mark.parametrize(("before_record", "expected"), [(False, 2.638012), (True, 2.418570)])
def test_weissmans_quantile_before_a_record(before_record, expected):
    assert sj.records.expected_log_quantile(200, 20, 0.5, 0.005, before_record) == approx(expected, abs=1e-6)
    assert_mean(np.log(sj.bias_study(PARETO, var, 200, 200_000, k=20, before_record=before_record).values), expected)


def test_the_factors_and_the_probability_before_a_record():
    factors = [sj.records.quantile_factor(200, 20, 0.5, 0.005, method) for method in ("exact", "first-order")]
    assert factors == approx([1.245, 1.420], abs=5e-4)
    assert sj.records.quantile_factor(200, 20, 1, 0.001, "asymptotic") == approx(2.8, abs=0.02)
    study = sj.bias_study(
        PARETO, lambda m: m.survival(10.0), 100, 50_000, estimator=sj.Exceedance, threshold=10, before_record=True
    )
    assert_mean(study.values / 0.01 - 1, sj.records.probability_bias(100, 0.01))
    assert sj.records.probability_bias(10**7, 1e-6) == approx(sj.records.limiting_probability_bias(10), abs=1e-6)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: sj.Hill.fit(LOSSES, k=300), "from 2 to 299"),
        (lambda: sj.Hill.fit(np.minimum(LOSSES, 2), k=10), "show no tail"),
        (lambda: sj.GeneralisedPareto.fit(LOSSES, threshold=LOSSES[-5]), "Only 4 distinct"),
        (lambda: sj.Lognormal.fit(LOSSES, deductible=1.5), "below the deductible"),
        (lambda: sj.Blended.fit(LOSSES, limit=5), "above the limit"),
    ],
)
def test_unusable_input(fit, message):
    with pytest.raises(sj.InputError, match=message):
        fit()


def test_ties_at_the_threshold_are_flagged():
    fit = sj.Hill.fit(np.round(LOSSES), k=20)
    assert fit.status == sj.Status.TIED
    assert "tie with the threshold" in fit.warnings[0]
