import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from tests.support import PAPER, approx, assert_mean, compilations, draws, resampled_rows, var

LOSSES = draws(sj.Lognormal(1.0, 0.5), 30)
FIT = sj.Lognormal.fit(LOSSES)


def variance(model):
    return model.sigma**2


@pytest.mark.parametrize("scheme", ["parametric", "resample"])
def test_bias_and_spread_match_theory(scheme):
    result = sj.bootstrap(FIT, lambda model: {"mu": model.mu, "variance": variance(model)}, 40_000, scheme=scheme)
    expected = np.array([0, -variance(FIT.model) / 30])
    np.testing.assert_array_less(np.abs(result.bias - expected), 4 * result.bias_error)
    assert_mean((result["mu"].values - FIT.model.mu) ** 2, variance(FIT.model) / 30)
    np.testing.assert_allclose(result.rmse**2, result.bias**2 + result.standard_error**2, rtol=1e-4)
    np.testing.assert_allclose(result.corrected, 2 * result.estimate - result.values.mean(axis=0))


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
def test_intervals_match_scipy_on_the_same_replicates(method):
    result = sj.bootstrap(FIT, variance, 100_000, scheme="resample")
    previous = type("Previous", (), {"bootstrap_distribution": result.values})
    expected = stats.bootstrap((np.log(LOSSES),), np.var, n_resamples=0, method=method, bootstrap_result=previous)
    np.testing.assert_allclose(result.interval(0.95, method), expected.confidence_interval, rtol=5e-4)


def test_calibration_recovers_students_interval():
    fit = sj.Lognormal.fit(LOSSES[:6])
    result = sj.bootstrap(fit, lambda model: model.mu, 100_000).calibrate(outer=1500, inner=1000)
    half_width = np.diff(result.interval(0.8))[0] / 2 / (fit.model.sigma / np.sqrt(5))
    # The Monte Carlo error of the mean of two quantiles of 1,500 Student draws.
    error = np.sqrt(0.1 * 0.9 / 1500 / 2) / stats.t.pdf(stats.t.ppf(0.9, 5), 5)
    assert half_width == approx(stats.t.ppf(0.9, 5), abs=4 * error)
    assert np.diff(result.interval(0.8, "percentile"))[0] / 2 / (fit.model.sigma / np.sqrt(5)) < half_width - 4 * error


def test_a_nested_resample_draws_only_from_its_parent():
    scheme = bootstrap_scheme(FIT, "resample", 0)
    child = scheme.nested(3, FIT.model, jax.random.key(1))
    assert set(resampled_rows(child, 0)) < set(resampled_rows(scheme, 3)) < set(range(30))


@pytest.mark.parametrize("scheme", ["parametric", "resample"])
def test_draws_depend_on_the_seed_alone(scheme):
    long = sj.bootstrap(FIT, var, 500, seed=3, scheme=scheme)
    short = sj.bootstrap(FIT, var, 100, seed=3, scheme=scheme, chunk_size=7, workers=3)
    np.testing.assert_allclose(short.values, long.values[:100], rtol=1e-12)
    assert len(set(long.values)) == 500
    assert not set(long.values) & set(sj.bootstrap(FIT, var, 500, seed=4, scheme=scheme).values)


def test_a_second_call_compiles_nothing_and_sees_changed_variables():
    level = 0.99
    with compilations() as first:
        sj.bootstrap(sj.Lognormal.fit(np.tile(LOSSES, 4)), lambda model: 2 * model.quantile(level), 100)
    level, fit = 0.9, sj.Lognormal.fit(np.tile(LOSSES[1:], 4))
    with compilations() as second:
        result = sj.bootstrap(fit, lambda model: 2 * model.quantile(level), 50_000, seed=1)
    assert first
    assert not second
    assert np.median(result.values) == approx(2 * fit.model.quantile(0.9), rel=0.05)


@pytest.mark.parametrize("share", [0.1, 1.0])
def test_blended_resamples_equal_single_fits_of_the_same_rows(share):
    losses = np.sort(np.round(draws(PAPER, 600), 1))
    fit = sj.Blended.fit(losses, max_tail_share=share)
    result, scheme = sj.bootstrap(fit, None, 20, scheme="resample"), bootstrap_scheme(fit, "resample", 0)
    for index in range(20):
        single = sj.Blended.fit(losses[resampled_rows(scheme, index)], max_tail_share=share)
        assert result.values[index] == approx(list(single.model.parameters.values()), rel=1e-7)


def test_arrays_progress_frames_and_pytrees():
    seen = []
    levels = jnp.array([[0.5, 0.9], [0.99, 0.995]])
    result = sj.bootstrap(FIT, lambda model: model.quantile(levels), 300, progress=lambda *done: seen.append(done))
    assert (result.values.shape, result.interval().shape, seen[-1]) == ((300, 2, 2), (2, 2, 2), (300, 300))
    assert result.to_frame().loc["statistic[1, 0]", "bias"] == result.bias[1, 0]
    assert list(result.replicates_frame()["status"].unique()) == ["converged"]
    np.testing.assert_array_equal(jax.tree.map(lambda leaf: leaf, result).values, result.values)


def test_failed_replicates_are_counted_and_left_out():
    result = sj.bootstrap(sj.Lognormal.fit([1.0, 2.0]), var, 4000, scheme="resample")
    assert_mean(result.status == sj.Status.DEGENERATE, 0.5)
    assert np.isnan(result.values[result.status == sj.Status.DEGENERATE]).all()
    assert result.bias == approx(0, abs=1e-12)
    assert "failed and are left out" in result.warnings[0]


def test_degenerate_cases_give_a_reason():
    undefined = sj.bootstrap(FIT, lambda model: jnp.sqrt(-model.sigma), 50)
    assert undefined.counts == {"undefined": 50}
    with pytest.raises(sj.UndefinedError, match="0 of 50"):
        _ = undefined.bias
    infinite = sj.bootstrap(FIT, lambda model: jnp.where(model.mu > FIT.model.mu, jnp.inf, 1.0), 200)
    assert (infinite.bias, infinite.standard_error, *infinite.interval(0.9, "percentile")) == (
        np.inf,
        np.inf,
        1,
        np.inf,
    )
    assert "infinite or undefined" in infinite.warnings[0]
    constant = sj.bootstrap(FIT, lambda model: 2.0, 200)
    assert list(constant.interval(method="bca")) == [2, 2]
    with pytest.raises(sj.UndefinedError, match="needs 39"):
        sj.bootstrap(FIT, var, 10).interval()
    assert all("nan" not in str(result).lower() for result in (undefined, infinite, constant))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FIT.model, var), "needs a fit"),
        ((FIT, var, 0), "at least 1"),
        ((FIT, var, 10, -1), "seed"),
        ((FIT, var, 10, 0, "wild"), "parametric, resample"),
        ((FIT, lambda model: float(model.mu), 10), "cannot trace"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sj.InputError, match=message):
        sj.bootstrap(*arguments)
