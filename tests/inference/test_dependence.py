"""Series that depend on their past: the test, the block length and the block bootstrap."""

import numpy as np
import pytest
from scipy import signal, stats

import solvjax as sj
from experiments.equity_trial import garch
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.inference.resampling.dependence import automatic_block_length, block_length_for_mean, clustering_test
from solvjax.models.merton.cumulants import matched
from tests.support import approx, assert_mean, resampled_rows


def autoregressive(memory, size, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).standard_normal(size))


def test_the_block_length_agrees_with_arch():
    arch = pytest.importorskip("arch.bootstrap")
    clustered = garch(0.08, 0.9, 6, np.random.default_rng(0), 4, 2500)
    series = [*(autoregressive(memory, size) for memory in (0.3, 0.6, 0.9) for size in (300, 3000)), *clustered**2]
    theirs = [arch.optimal_block_length(each)["stationary"].item() for each in series]
    assert [block_length_for_mean(each) for each in series] == approx(theirs, rel=0.02)


def test_the_block_length_is_near_the_theorys_and_sees_clusters():
    found = [block_length_for_mean(autoregressive(0.5, 5000, seed)) for seed in range(20)]
    assert np.mean(found) == approx((5000 * (2 * 0.5 / (1 - 0.5**2)) ** 2) ** (1 / 3), rel=0.15)
    [returns] = garch(0.08, 0.9, 6, np.random.default_rng(0), 1, 2500)
    assert automatic_block_length(returns) > 10 * block_length_for_mean(returns)


def test_the_clustering_test_keeps_its_size_under_heavy_tails_and_finds_clusters():
    assert_mean([clustering_test(each).p_value < 0.05 for each in stats.t(2.5).rvs((400, 500), random_state=0)], 0.05)
    assert all(clustering_test(each).p_value < 0.01 for each in garch(0.08, 0.9, 6, np.random.default_rng(0), 5, 2500))


def test_blocks_give_politis_and_romanos_variance_even_for_an_estimator_that_sorts():
    logs = autoregressive(0.7, 400)
    fit = sj.Lognormal.fit(np.exp(logs))
    result = sj.bootstrap(fit, lambda model: model.mu, 4000, scheme="block", block_length=12)
    centred = logs - logs.mean()
    lags = np.arange(1, 400)
    circular = np.array([centred @ np.roll(centred, lag) for lag in lags]) / 400
    variance = (centred.var() + 2 * ((1 - lags / 400) * (1 - 1 / 12) ** lags) @ circular) / 400
    assert_mean((result.values - logs.mean()) ** 2, variance)
    rows = np.argsort(logs)[resampled_rows(bootstrap_scheme(fit, "block", 0, 12), 0)]
    assert_mean(np.diff(rows) % 400 != 1, 1 / 12)
    with pytest.raises(sj.InputError, match='needs scheme="block"'):
        sj.bootstrap(fit, block_length=12)


@pytest.mark.parametrize(("skewness", "kurtosis"), [(-3.5, 74), (0.4, 2), (0, 5), (-20, 420)])
def test_the_matched_model_has_the_cumulants(skewness, kurtosis):
    model = matched(np.array([0.1, 4, 8 * skewness, 16 * kurtosis]), 0.35)
    found = model.mean(), model.variance(), model.skewness(), model.excess_kurtosis()
    assert found == approx((0.1, 4, skewness, kurtosis), rel=1e-3, abs=1e-9)
