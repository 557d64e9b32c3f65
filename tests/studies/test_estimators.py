"""Study files with functions of a sample, a file of claims, comparisons, and code that has changed."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from solvjax.inference.resampling.named import REGISTERED
from solvjax.models.registry import DISTRIBUTIONS
from tests.support import ROOT, approx, assert_presentable, contents, stored, var

LOGNORMAL = {"model": "lognormal", "mu": 0, "sigma": 1}


@pytest.fixture(autouse=True)
def _unregistered():
    yield
    REGISTERED.clear()
    DISTRIBUTIONS.pop("changing", None)


def study_of(estimators, statistics, truth=LOGNORMAL, size=20, **more):
    tables = [{"model": each} if isinstance(each, str) else each for each in estimators]
    return {"replicates": 4000, "sizes": size, "statistics": statistics, "truths": [truth], "estimators": tables} | more


def test_exceedance_and_a_comparison(tmp_path):
    design = study_of(["lognormal", "empirical"], ["quantile(0.95)", "exceedance(0.95)"], compare=True)
    study = sj.run_study(design, tmp_path)
    table = study.to_frame().set_index(["estimator", "statistic"])
    fitted = table.loc["lognormal", "exceedance(0.95)"]
    assert fitted.true_value == approx(0.05)
    assert abs(fitted["mean"] - stats.t(19).sf(stats.norm.ppf(0.95) * np.sqrt(19 / 21))) < 4 * fitted.bias_error
    values = stored(tmp_path).pivot(index="replicate", columns="cell", values="quantile(0.95)")
    row = table.loc["empirical", "quantile(0.95)"]
    assert [row.bias_difference, row.bias_difference_error] == approx(
        (values[2] - values[1]).agg(["mean", "sem"]).tolist()
    )
    assert values.corr().loc[1, 2] > 0.5
    assert_presentable(study)


def test_a_registered_function_with_an_interval(tmp_path):
    def mean_log(sample, multiple=1.0):
        centre = jnp.log(sample).mean()
        return centre, centre - multiple / np.sqrt(sample.size), centre + multiple / np.sqrt(sample.size)

    sj.register_estimator("mean_log", mean_log)
    design = study_of([{"model": "mean_log", "multiple": [1, 2]}], "mu")
    table = sj.run_study(design, tmp_path).to_frame()
    assert (abs(table.coverage - (2 * stats.norm.cdf([1, 2]) - 1)) < 4 * table.coverage_error).all()
    assert table.median_width.tolist() == approx(np.array([2, 4]) / np.sqrt(20))
    assert sj.run_study(design, tmp_path, replicates=4100).computed == 200


def test_a_function_without_an_interval_is_bootstrapped(tmp_path):
    design = study_of(["empirical"], "mean", {"model": "gamma", "shape": 9, "scale": 1}, 60, replicates=10)
    row = sj.run_study(design | {"coverage": {"trials": 30, "replicates": 200}}, tmp_path).rows[0]
    assert row["coverage"] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 30)
    assert row["median_width"] == approx(2 * 1.96 * 3 / np.sqrt(60), rel=0.15)


def test_a_file_of_claims_is_known_by_its_amounts(tmp_path):
    claims = np.random.default_rng(0).lognormal(size=500)
    for name, amounts in {"own": claims, "moved": claims[::-1], "other": 2 * claims}.items():
        np.savetxt(tmp_path / f"{name}.csv", amounts, header="paid", comments="")

    def run(name):
        truth = {"model": "claims", "file": str(tmp_path / f"{name}.csv")}
        return sj.run_study(study_of(["lognormal"], "quantile(0.995)", truth), tmp_path / "out")

    row = run("own").rows[0]
    assert row["true_value"] == approx(np.quantile(claims, 0.995, method="hazen"))
    assert row["bias"] == approx(sj.bias_study(claims, var, 20, 4000, estimator=sj.Lognormal).bias)
    assert run("moved").computed == 0
    with pytest.raises(sj.InputError, match="not the same truth"):
        run("other")


def test_a_changed_model_is_refused_untouched(tmp_path):
    def register(factor):
        class Changing(sj.Model):
            scale: float = sj.parameter(above=0)

            def log_density(self, x):
                return -jnp.log(factor * self.scale) - x / (factor * self.scale)

        sj.register_model("changing", Changing)

    design = study_of(["changing"], "scale", {"model": "exponential", "scale": 1}, replicates=200)
    register(1)
    sj.run_study(design, tmp_path)
    (tmp_path / "replicates" / f"00001-{900:09}-{901:09}-{'0' * 16}.parquet").write_bytes(b"damaged")
    before = contents(tmp_path)
    register(2)
    with pytest.raises(sj.InputError, match="'changing' no longer gives"):
        sj.run_study(design, tmp_path, replicates=300)
    assert contents(tmp_path) == before
    register(1)
    assert sj.run_study(design, tmp_path, replicates=300).computed == 100


@pytest.mark.slow
def test_the_validators_example(tmp_path):
    study = sj.run_study(ROOT / "examples" / "own_claims.toml", tmp_path, replicates=100)
    row = study.to_frame().set_index(["estimator", "statistic"]).loc["tail_quantile", "quantile(0.99)"]
    assert row.coverage > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 100)
    assert_presentable(study)


@pytest.mark.exhaustive
def test_years_of_claims(tmp_path):
    statistics = ["quantile(0.995)", "exceedance(0.995)", "predictive_exceedance(0.995)"]
    estimator = {"model": "annual_capital", "draws": 200}
    design = study_of([estimator], statistics, LOGNORMAL | {"claims_a_year": 30}, 10, replicates=64)
    quantile, plain, predictive = sj.run_study(design, tmp_path).rows
    generator = np.random.default_rng(0)
    years = np.repeat(np.arange(100_000), generator.poisson(30, 100_000))
    totals = np.bincount(years, generator.lognormal(size=years.size))
    assert np.mean(totals > quantile["true_value"]) == approx(0.005, abs=4 * np.sqrt(0.005 / 100_000))
    assert quantile["coverage"] > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 64)
    assert predictive["mean"] < min(0.005, plain["mean"])
