import jax
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from benchmarks.baselines import usp
from experiments.usp_note import LOSSES
from solvjax.inference.diagnostics.residuals import plain_normality
from tests.models.test_usp import TRUTH, TWO_MINIMA
from tests.support import approx, assert_mean


def test_the_notes_tests_of_log_losses():
    assert list(plain_normality(np.log(LOSSES)).values()) == approx([0.969353, 0.84836, 0.119104, 0.96638], abs=5e-6)


def test_the_statistics_match_their_definitions():
    fit = sj.USP.fit(*TWO_MINIMA)
    tests, (x, y) = sj.residual_tests(fit, 0), fit.data.T
    residuals, precision = tests.residuals, 1 / np.asarray(fit.model.losses_at(x).sigma)
    centred = residuals - residuals.mean()
    correlations = np.correlate(centred, centred, "full")[10:12] / (centred @ centred)
    design = np.column_stack([precision, precision / x])
    slopes, (misfit,), *_ = np.linalg.lstsq(design, residuals)
    assert tests.statistics == approx(
        {
            "shapiro_wilk": stats.shapiro(residuals).statistic,
            "kolmogorov_smirnov": stats.kstest(residuals, "norm").statistic,
            "ljung_box": 120 * np.sum(correlations**2 / [9, 8]),
            "proportionality": abs(slopes[1]) / np.sqrt(misfit / 8 * np.linalg.inv(design.T @ design)[1, 1]),
        }
    )
    assert residuals == approx(stats.norm.ppf(fit.model.losses_at(x).cdf(y)))


def test_p_values_are_uniform_under_the_model_and_small_against_it(monkeypatch):
    monkeypatch.setattr("solvjax.inference.resampling.runner._BATCHES_IN_CHUNK", 1)  # 99 replicates need no more
    histories = [TRUTH.sample(jax.random.key(seed)) for seed in range(120)]
    tests = [sj.residual_tests(sj.USP.fit(usp.VOLUMES, losses), 99, seed) for seed, losses in enumerate(histories)]
    p_values = np.array([list(test.p_values.values()) for test in tests])
    assert_mean(p_values, 0.505)
    assert_mean(p_values <= 0.2, 0.2)
    intercept = sj.residual_tests(sj.USP.fit(usp.VOLUMES, histories[0] + 150), 99)
    assert intercept.p_values["proportionality"] == 0.01
    assert "proportionality is rejected" in " ".join(intercept.summary().warnings)


@pytest.mark.parametrize("history", [TWO_MINIMA, (usp.VOLUMES, 0.7 * usp.VOLUMES + 9 * np.sin(np.arange(10) * 2.0))])
def test_sensitivities_match_refits_inside_the_range_and_on_its_bound(history):
    fit = sj.USP.fit(*history)
    influence = sj.usp_influence(fit)
    assert fit.status == (sj.Status.CONVERGED if history is TWO_MINIMA else sj.Status.BOUNDARY)
    for (year, column), amount in np.ndenumerate(fit.data):
        change = np.zeros_like(fit.data)
        change[year, column] = 1e-5 * amount
        up, down = (sj.USP.fit(*(fit.data + sign * change).T).model.sigma for sign in (1, -1))
        assert (influence.by_volume, influence.by_loss)[column][year] * amount == approx((up - down) / 2e-5, abs=1e-5)
    assert influence.without[3] == approx(sj.USP.fit(*np.delete(fit.data, 3, axis=0).T).model.sigma)
