"""The jobs of ``solvjax severity`` and ``solvjax capital``."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from benchmarks.baselines import severity
from benchmarks.baselines.annual import annual_interval
from benchmarks.measure import best_seconds, seconds_per_replicate
from solvjax.capital.replicated_years import POINTS, replicated_years
from tests.support import last_column


def test_weibull_study(race):
    def job(replicates):
        return sj.bias_study(sj.Weibull(severity.SHAPE, 1.0), None, severity.SIZE, replicates)

    study = race(job, 100_000, severity.study, 40_000)
    assert study.counts == {"converged": 100_000}
    assert stats.ks_2samp(study.values[:, 0], severity.study(0, 10_000)).pvalue > 1e-4


def test_weibull_resampling(race):
    fit = sj.Weibull.fit(last_column("danish_fire_2492.csv"))
    baseline = partial(severity.resample, np.log(fit.data), fit.model.shape)
    result = race(lambda replicates: sj.bootstrap(fit, None, replicates, scheme="resample"), 40_000, baseline, 20_000)
    assert stats.ks_2samp(result.values[:, 0], baseline(0, 10_000)).pvalue > 1e-4


def test_a_million_claims(memory):
    memory(
        "import numpy as np\nresult = sj.analyse_severity(np.random.default_rng(0).lognormal(0, 2, 10**6))",
        "assert_allclose(result.quantile, stats.lognorm.ppf(0.995, 2), rtol=0.04)",  # four standard errors
        2,
    )


def reference_draws(claims, years, seed, draws):
    """The reference in calls of its usual 200 draws, which is also its quickest."""
    return [annual_interval(claims, years, seed=seed) for _ in range(draws // 200)]


@pytest.mark.parametrize("size", [2167, 300])
def test_annual_replicates(note, size):
    claims, years = last_column("danish_fire_2167.csv")[:size], 11 if size > 300 else 10
    ours = best_seconds(lambda: sj.annual_capital(claims, years, replicates=40_000)) / 40_000
    theirs = seconds_per_replicate(partial(reference_draws, claims, years), 12_000)
    result = sj.annual_capital(claims, years, replicates=0)
    forecast = result.forecast
    coarse, fine = (
        replicated_years(forecast.models(256, forecast.parts), forecast.whole, 0.995, np.zeros(POINTS), cells).quantile
        for cells in (forecast.cells, 8192)
    )
    reference = [annual_interval(claims, years, draws=2, cells=cells)[1] for cells in (512, 32768)]
    note(
        f"{ours * 1e6:.1f} us a replicate, {theirs / ours:.1f} times annual_interval ({theirs * 1e6:.1f} us) "
        f"(target 3); the grid moves a quantile by {np.abs(coarse / fine - 1).mean():.1e} on average, "
        f"and annual_interval's by {abs(reference[0] / reference[1] - 1):.1e}"
    )
    np.testing.assert_allclose(coarse, fine, rtol=0.01)
    lower, _, upper, _ = annual_interval(claims, years, draws=2000)  # whose prior is flat, so the estimates differ
    assert lower < result.quantile < upper


def test_100_000_annual_replicates(memory):
    memory(
        "import numpy as np\n"
        "result = sj.annual_capital(np.random.default_rng(0).pareto(2, 2000), 10, replicates=100_000)",
        "rng = np.random.default_rng(1)\n"
        "truth = np.quantile([rng.pareto(2, count).sum() for count in rng.poisson(200, 100_000)], 0.995)\n"
        "assert result.lower < truth < result.upper\n"
        "assert_allclose(result.quantile, truth, rtol=0.25)",
        1,
    )
