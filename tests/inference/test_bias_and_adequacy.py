import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from solvjax.inference.empirical import quantile_interval, size_for_upper_end
from tests.support import PAPER, approx, assert_mean, draws, var


@pytest.mark.parametrize(
    ("options", "bias", "error"),
    [
        ({"max_tail_share": 0.05}, 0.0293, 0.0002),
        ({"max_tail_share": 0.05, "method": "pseudo"}, -0.0122, 0.0005),
        ({"estimator": sj.Lognormal}, -0.098, 0.0005),
    ],
)
def test_the_reference_biases(options, bias, error):
    study = sj.bias_study(PAPER, var, size=1000, replicates=30_000, **options)
    assert_mean(study.values / study.truth - 1, bias, error)
    assert study.relative_bias == approx(study.values.mean() / 468.591604 - 1, abs=1e-8)


def test_drawing_only_the_top_in_order_equals_fitting_whole_samples():
    truth = PAPER.replace(threshold=180.0)
    study = sj.bias_study(truth, size=200, replicates=20_000, max_tail_share=0.15)
    fits = [sj.Blended.fit(sample, max_tail_share=0.15) for sample in draws(truth, 200 * 800).reshape(-1, 200)]
    for name in truth.parameters:
        assert stats.ks_2samp(study[name].values, [getattr(fit.model, name) for fit in fits]).pvalue > 1e-4


def test_a_study_needs_a_possible_size():
    with pytest.raises(sj.InputError, match="size is missing"):
        sj.bias_study(PAPER, var)
    with pytest.raises(sj.InputError, match="cannot hold 10"):
        sj.bias_study(PAPER, var, size=100, max_tail_share=0.05)


def test_exceedance_p_values():
    fit = sj.Lognormal.fit(draws(PAPER.body, 1000)).replace(model=PAPER.body)
    four = fit.replace(data=np.array([1000.0] * 4 + [100.0] * 996))
    test = sj.exceedance_test(four, 0.998, replicates=20_000)
    assert (test.count, test.p_value, test.normal_p_value) == approx((4, 0.1427, 0.0784), abs=1e-4)
    z = np.random.default_rng(0).normal(size=(10_000, 1000))
    counts = np.sum(stats.zscore(z, axis=1) > stats.norm.ppf(0.998), axis=1)
    assert_mean(counts >= 4, test.bootstrap_p_value, np.sqrt(0.12 / 20_000))


def test_chi_square_matches_scipy_and_its_own_bootstrap():
    fit = sj.Lognormal.fit(draws(PAPER, 1000))
    test = sj.chi_square_test(fit, classes=40, replicates=4000)
    counts = np.histogram(fit.model.cdf(fit.data), 40, (0, 1))[0]
    assert (test.statistic, test.p_value) == approx(tuple(stats.chisquare(counts, ddof=2)))
    # Chernoff and Lehmann: with parameters from the raw data, the law lies between these two.
    assert test.p_value - 0.032 < test.bootstrap_p_value < stats.chi2.sf(test.statistic, 39) + 0.032


@pytest.mark.parametrize(("size", "level"), [(2492, 0.995), (1000, 0.5), (5000, 0.01)])
def test_the_distribution_free_interval_matches_scipy(size, level):
    data = draws(PAPER, size)
    assert quantile_interval(data, level, 0.95) == tuple(stats.quantile_test(data, p=level).confidence_interval(0.95))


def test_a_small_sample_has_no_upper_end():
    size = size_for_upper_end(0.995, 0.95)
    assert quantile_interval(np.arange(size - 1.0), 0.995, 0.95)[1] == np.inf
    assert quantile_interval(np.arange(size + 0.0), 0.995, 0.95)[1] == size - 1
