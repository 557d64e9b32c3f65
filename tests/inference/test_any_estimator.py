"""Functions of a sample in studies and bootstraps, comparisons, and the faults of users' estimators."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from solvjax.inference.resampling.named import generalised_pareto_moments, generalised_pareto_pwm
from solvjax.inference.tail.ordering import Ordering
from solvjax.models.population import Population
from tests.support import approx, assert_mean, assert_presentable, var

LOGNORMAL = sj.Lognormal(0.0, 1.0)


def with_students_interval(sample):
    logs = jnp.log(sample)
    margin = stats.t(sample.size - 1).ppf(0.95) * logs.std(ddof=1) / np.sqrt(sample.size)
    return logs.mean(), logs.mean() - margin, logs.mean() + margin


def test_an_exact_interval_covers_as_it_claims():
    study = sj.bias_study(LOGNORMAL, lambda model: model.mu, 5, 20_000, estimator=with_students_interval)
    assert abs(study.coverage - 0.9) < 4 * study.coverage_error
    assert study.width == approx(2 * stats.t(4).ppf(0.95) * stats.chi(4).median() / np.sqrt(20), rel=0.02)
    assert_mean(study.values, 0)
    assert_presentable(study)


def test_a_bootstrap_of_a_function_has_the_means_standard_error():
    data = np.random.default_rng(0).gamma(2, size=150)
    result = sj.bootstrap(data, jnp.mean, 20_000)
    assert result.estimate == approx(data.mean())
    assert result.standard_error == approx(data.std() / np.sqrt(150), rel=4 / np.sqrt(40_000))


def test_exceedance_against_gerrard_and_tsanakas():
    study = sj.bias_study(LOGNORMAL, var, 20, 20_000)
    expected = stats.t(19).sf(stats.norm.ppf(0.995) * np.sqrt(19 / 21))
    assert abs(study.exceedance - expected) < 4 * study.exceedance_error


def test_a_comparison_is_on_the_same_samples():
    def unbiased(sample):
        return jnp.log(sample).var(ddof=1)

    found = sj.bias_study(LOGNORMAL, lambda model: model.sigma**2, 5, 20_000, estimator=[sj.Lognormal, unbiased])
    assert found["unbiased"].values == approx(1.25 * found["Lognormal"].values)
    difference = found.difference("unbiased")
    assert abs(difference.bias - 0.2) < 4 * difference.bias_error < 2 * found["unbiased"].bias_error
    assert abs(difference.rmse - (np.sqrt(0.5) - 0.6)) < 4 * difference.rmse_error
    assert_presentable(found)


@pytest.mark.parametrize("function", [generalised_pareto_moments, generalised_pareto_pwm])
def test_the_estimators_of_excesses_are_consistent(function):
    excesses = stats.genpareto(0.15, scale=2).ppf((np.arange(50_000) + 0.5) / 50_000)
    model = jax.jit(function, static_argnums=1)(np.append(10 + excesses, np.ones(50_000)), 10.0).model
    assert [model.scale, model.shape, model.tail_mass] == approx([2, 0.15, 0.5], abs=0.005)


def test_claims_as_a_population():
    claims = np.random.default_rng(0).lognormal(size=400).round(1)
    truth, levels = Population(claims), np.array([0.1, 0.5, 0.99])
    assert truth.quantile(levels) == approx(np.quantile(claims, levels, method="hazen"))
    assert truth.mean() == approx(claims.mean())
    study = sj.bias_study(claims, lambda model: model.mean(), 50, estimator="empirical")
    assert_mean(study.values, claims.mean())
    assert "largest claim" in sj.bias_study(claims, var, 50, 100, estimator="empirical").warnings[0]


def test_a_few_wild_replicates_are_named():
    study = sj.bias_study(sj.Lomax(2.0, 1.0), lambda model: model.alpha, 100, 4000)
    assert study.bias > 100
    assert study.median_bias == approx(np.median(study.values) - 2)
    assert any("The median bias is" in warning for warning in study.warnings)


class Trend(sj.Model):
    slope: float = sj.parameter()

    def log_density(self, x):
        return -((x - self.slope * jnp.arange(x.size)) ** 2) / 2


def test_a_trend_is_not_shuffled():
    fit = Trend.fit(0.2 * np.arange(60) + np.random.default_rng(0).normal(size=60))
    with pytest.raises(sj.InputError, match="order of the data"):
        sj.bootstrap(fit, scheme="resample")


@dataclasses.dataclass(frozen=True)
class Moments(sj.Estimator):
    def estimate(self, digest, start):
        ratio = digest.var() / digest.mean() ** 2
        alpha = 2 * ratio / (ratio - 1)
        return sj.Estimate(ByMoments.unchecked(alpha=alpha, scale=digest.mean() * (alpha - 1)), jnp.zeros(()), 0)


class ByMoments(sj.Lomax):
    @classmethod
    def estimator(cls, **options):
        return Moments()


def test_a_moment_estimator_inherits_nothing_of_the_likelihood():
    data = sj.Lomax(6.0, 5.0).rvs(2000, 0)
    assert set(ByMoments.fit(data).standard_errors.values()) == {None}
    with pytest.raises(sj.InputError, match="does not take the deductible"):
        ByMoments.fit(data + 1, deductible=1)
    study = sj.bias_study(ByMoments(6.0, 5.0), None, 20, 1000)
    assert study.counts["degenerate"] > 100
    assert (study.usable() > 0).all()


@pytest.mark.parametrize(
    ("estimator", "statistic", "message"),
    [
        (lambda sample: np.median(sample), var, "cannot trace"),
        (lambda sample: sample[:2], var, "gives 2 number"),
        ("emprical", var, "no estimator"),
        (sj.tail_quantile, lambda model: model.mean(), "quantiles only"),
        (sj.annual_capital, var, "needs a year"),
    ],
)
def test_bad_estimators(estimator, statistic, message):
    with pytest.raises(sj.InputError, match=message):
        sj.bias_study(LOGNORMAL, statistic, 300, 10, estimator=estimator)


@pytest.mark.slow
def test_the_batched_tail_quantile_is_the_single_calls():
    samples = np.random.default_rng(0).pareto(2, (3, 300))
    batch = jax.jit(jax.vmap(lambda claims: sj.tail_quantile(claims, 0.995)))(samples)
    for place, claims in enumerate(samples):
        single = sj.tail_quantile(claims, 0.995)
        for name in "estimate", "lower", "upper":
            assert getattr(batch, name)[place] == approx(getattr(single, name), rel=1e-6)


def test_a_samples_flat_amounts_do_not_depend_on_its_batch():
    smooth = np.sort(np.random.default_rng(0).lognormal(5, 1.5, 400))
    rounded = np.ceil(smooth / 100) * 100
    found = jax.vmap(lambda claims: Ordering.of(claims, np.inf, 4).every)(np.stack([rounded, smooth]))
    np.testing.assert_allclose(found[0], Ordering.of(rounded).every)


def test_a_registered_functions_dict_is_matched_by_its_keys(tmp_path):
    sj.register_estimator("by_name", lambda x: {"quantile(0.9)": jnp.quantile(x, 0.9), "mean": x.mean()})
    truths, estimators = [{"model": "lognormal", "mu": 0, "sigma": 0.5}], [{"model": "by_name"}]
    design = {"replicates": 200, "sizes": 400, "statistics": ["mean", "quantile(0.9)"], "estimators": estimators}
    assert all(abs(row["relative_bias"]) < 0.02 for row in sj.run_study(design | {"truths": truths}, tmp_path).rows)


def test_an_estimate_outside_its_replicates_and_a_mean_from_a_tail_are_not_passed_over():
    trending = np.arange(100) / 100 + np.random.default_rng(0).normal(0, 0.1, 100)
    assert (
        "outside all its replicates"
        in sj.bootstrap(trending, lambda x: x[50:].mean() - x[:50].mean(), 200).warnings[-1]
    )
    with pytest.raises(sj.InputError, match="no mean"):
        sj.bias_study(sj.Lognormal(0, 1), lambda m: m.mean(), 200, 10, estimator="generalised_pareto_pwm", threshold=2)


def test_a_users_fit_that_runs_off_along_a_ridge_is_unidentified():
    class OwnLomax(sj.Model):
        alpha: float = sj.parameter(above=0)
        scale: float = sj.parameter(above=0)

        def log_density(self, x):
            return jnp.log(self.alpha / self.scale) - (self.alpha + 1) * jnp.log1p(x / self.scale)

        @classmethod
        def guess(cls, data):
            return cls(2.0, data.mean())

    generator = np.random.default_rng(0)
    samples = np.stack([generator.uniform(0, 1, 30), generator.pareto(1, 30)])
    assert list(OwnLomax.estimate(samples).status) == [sj.Status.UNIDENTIFIED, sj.Status.CONVERGED]
