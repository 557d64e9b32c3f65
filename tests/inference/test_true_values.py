"""With a deductible, a tail estimator is compared with the claims that are seen, and any other with all."""

import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from tests.support import approx, assert_mean, draws, small_study, var

BLENDED = {"mu": 0.0, "sigma": 0.5, "threshold": 1.4, "alpha": 2.0}


def test_bias_study_and_a_study_file_agree(tmp_path):
    study = sj.bias_study(sj.Blended(**BLENDED), var, 200, 2000, estimator=sj.Hill, k=100, deductible=2.0)
    assert study.truth == approx(2 * 200**0.5)
    assert_mean(np.log(study.values / 2), sj.records.expected_log_quantile(200, 100, 0.5, 0.005))
    design = small_study(2000, statistics="quantile(0.995)", truths=[{"model": "blended", **BLENDED}])
    [row] = sj.run_study(design | {"estimators": [{"model": "hill", "k": 100, "deductible": 2}]}, tmp_path).rows
    assert row["relative_bias"] == approx(study.relative_bias)
    assert sj.bias_study(sj.Blended(**BLENDED), var, 200, 2, deductible=2.0).truth == var(sj.Blended(**BLENDED))


@pytest.mark.parametrize(
    ("truth", "options", "seen"),
    [
        (sj.Hill(1.0, 1.0, 0.5), {"k": 100}, stats.pareto(2, scale=3)),
        (sj.GeneralisedPareto(1.0, 2.0, 0.25), {"threshold": 3.0}, stats.genpareto(0.25, 3, 2.5)),
    ],
)
def test_a_tail_as_the_truth_takes_the_deductible(truth, options, seen):
    study = sj.bias_study(truth, lambda model: model.quantile(0.9), 500, 200, deductible=3.0, **options)
    assert study.truth == approx(seen.ppf(0.9))
    assert_mean(study.values, study.truth)


def test_a_fitted_tail_is_not_truncated_a_second_time():
    losses = draws(sj.Lognormal(0, 1), 2000)
    fits = (sj.Hill.fit(losses[losses > 0.5], k=50, deductible=deductible) for deductible in (None, 0.5))
    np.testing.assert_array_equal(*(sj.bootstrap(fit, var, 20).values for fit in fits))
