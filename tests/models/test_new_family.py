"""A family that is only written down works everywhere: the built-in Weibull, and a user's own."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import solvjax as sj
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.models import registry
from tests.models.test_distributions import DensityAlone
from tests.releases.programs_0_1 import Weibull as Own
from tests.support import approx, assert_mean, resampled_rows, small_study, var

TRUTH = stats.weibull_min(0.8, scale=1000)
TERMS = {"deductible": 100.0, "limit": 4000.0}
DRAWN = TRUTH.rvs(600, random_state=0)
CLAIMS = np.minimum(DRAWN[DRAWN >= 100], 4000)
both = pytest.mark.parametrize("family", [sj.Weibull, Own], ids=["built in", "own"])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(registry.DISTRIBUTIONS, "own", None)
    sj.register_model("own", Own)


def scipys_fit(law, start):
    def minus_log_likelihood(point):
        model = law(np.exp(point[0]), scale=np.exp(point[1]))
        return -np.sum(np.where(CLAIMS < 4000, model.logpdf(CLAIMS), model.logsf(4000)) - model.logsf(100))

    best = optimize.minimize(minus_log_likelihood, np.log(start), method="Nelder-Mead", tol=1e-10)
    return [*np.exp(best.x), -best.fun]


@both
def test_a_fit_with_a_deductible_and_a_limit_and_its_bootstraps(family):
    fit = family.fit(pd.DataFrame({"claim": CLAIMS}), **TERMS)
    assert [*fit.model.parameters.values(), fit.log_likelihood] == approx(scipys_fit(stats.weibull_min, [1, 900]))
    for scheme in "parametric", "resample":
        result = sj.bootstrap(fit, None, 400, scheme=scheme)
        assert result.counts == {"converged": 400}
        assert list(result.standard_error) == approx(list(fit.standard_errors.values()), rel=4 / np.sqrt(800) + 0.05)


def test_a_density_alone_is_enough_for_such_a_fit():
    fit = DensityAlone.fit(CLAIMS, **TERMS)
    assert [*fit.model.parameters.values(), fit.log_likelihood] == approx(scipys_fit(stats.lomax, [3, 3e3]), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_weibull_fit_in_any_unit(unit):
    shape, _, scale = stats.weibull_min.fit(DRAWN, floc=0)
    assert list(sj.Weibull.fit(DRAWN * unit).model.parameters.values()) == approx([shape, scale * unit], rel=1e-5)


@pytest.mark.parametrize("name", ["weibull", "own"])
def test_a_study_file(name, tmp_path):
    truths = [{"model": name, "shape": 0.8, "scale": 1000}]
    study = small_study(300, truths=truths, estimators=[TERMS], sizes=1000, statistics=["shape", "tvar(0.9)"])
    found = sj.run_study(study, tmp_path)
    tvar = TRUTH.expect(lb=TRUTH.ppf(0.9), conditional=True)
    assert [row["true_value"] for row in found.rows] == approx([0.8, tvar])
    assert_mean(found.replicates_frame()[["shape", "tvar(0.9)"]], [0.8, tvar])


@both
def test_a_portfolio_and_a_year(family):
    model = family(0.8, 1000.0)
    result = sj.Portfolio({"a": model, "b": sj.lines.Normal()}).capital_derivatives(sj.TVaR(0.99), 50_000)
    assert result.standalone[0] == approx(TRUTH.expect(lb=TRUTH.ppf(0.99), conditional=True) - TRUTH.mean())
    counts = np.random.default_rng(0).poisson(20, 40_000)
    totals = np.bincount(np.repeat(np.arange(counts.size), counts), TRUTH.rvs(counts.sum(), random_state=1))
    assert_mean(totals > float(sj.annual_quantile(model, 20, 0.95)), 0.05)


def test_a_portfolio_file(command, write):
    line = "[lines.fire]", 'distribution = "weibull"', "shape = 1", "scale = 2"
    path = write("draws = 50_000", *line, "[copula]", 'family = "independent"', name="portfolio.toml")
    assert command.json("aggregate", path)["standalone"] == approx([2 * np.log(100)])


class Lomax(DensityAlone):
    def quantile(self, level):
        return self.scale * jnp.expm1(-jnp.log1p(-level) / self.alpha)


@pytest.mark.parametrize("family", [Lomax, DensityAlone])
def test_an_infinite_mean_is_noticed_without_being_declared(family):
    fit = family.fit(stats.lomax(0.7).rvs(500, random_state=0))
    assert "mean and TVaR are infinite" in fit.warnings[0]
    assert fit.model.mean() == np.inf
    assert np.isnan(fit.model.scr())
    with pytest.raises(sj.InputError, match="its mean is infinite"):
        sj.Portfolio({"a": fit}).capital_derivatives(sj.TVaR(0.99))


def test_fits_are_refitted_together_on_one_sample():
    fits = [sj.Lognormal.fit(DRAWN), sj.Weibull.fit(DRAWN), sj.Hill.fit(DRAWN, k=40)]
    joint = sj.bootstrap(fits, lambda models: jnp.stack([var(model) for model in models]), 5, scheme="resample")
    for index, values in enumerate(joint.values):
        sample = DRAWN[resampled_rows(bootstrap_scheme(fits[1], "resample", 0), index)]
        alone = sj.Lognormal.fit(sample), sj.Weibull.fit(sample), sj.Hill.fit(sample, k=40)
        assert list(values) == approx([var(fit.model) for fit in alone])
    with pytest.raises(sj.InputError, match="same data"):
        sj.bootstrap([fits[0], sj.Weibull.fit(CLAIMS)])


def test_names_that_cannot_be_registered():
    with pytest.raises(sj.InputError, match="built-in name"):
        sj.register_model("weibull", Own)
    with pytest.raises(sj.InputError, match="not an instance"):
        sj.register_model("own", Own(1, 1))
