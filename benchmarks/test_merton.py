from functools import partial

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import solvjax as sj
from benchmarks.baselines import merton
from benchmarks.measure import yardsticks
from solvjax.inference.bootstrap import _scheme
from solvjax.numerics.streams import seed_key
from tests.support import last_column, resampled_rows

YARDSTICKS = yardsticks()
TRUTH = sj.Merton(0.03, 0.8, 0.3, 1.8)


def as_point(parameters):
    return np.array([parameters[0], *np.log(parameters[1:4])])


@threadpool_limits.wrap(limits=1)
def check_accuracy(note, result, sample_of, start, checked):
    losses = []
    for index in range(checked):
        sample = np.asarray(sample_of(index))
        losses.append(merton.objective(as_point(result.values[index]), sample, 60)[0] - merton.tight_fit(sample, start))
    note(
        f"{result.describe_counts()}; of {checked:,} checked against a tight SciPy fit, the worst loses "
        f"{max(losses):.1e} in log-likelihood (target 1e-4), "
        f"and {np.sum(np.array(losses) < -0.01)} find a higher maximum"
    )
    assert max(losses) < 1e-4
    assert len(result.usable()) >= 0.999 * len(result.values)


def test_merton_study(race, note):
    baselines = [merton.study, YARDSTICKS and YARDSTICKS.merton_study]
    study = race(lambda replicates: sj.bias_study(TRUTH, None, 2500, replicates), 10_000, baselines, 400, 10)
    check_accuracy(
        note, study, lambda index: TRUTH.sample(jax.random.fold_in(seed_key(0), index), 2500), merton.TRUTH, 1000
    )


def test_bmw_resampling(race, note):
    fit = sj.Merton.fit(100 * last_column("bmw_logret_1973_1996.csv"))
    start, scheme = as_point(list(fit.model.parameters.values())), _scheme(fit, "resample", 0)
    baseline = partial(merton.resample, fit.data, start)
    baselines = [baseline, YARDSTICKS and partial(baseline, objective=YARDSTICKS.merton_objective)]
    result = race(lambda replicates: sj.bootstrap(fit, None, replicates, scheme="resample"), 4000, baselines, 200, 10)
    check_accuracy(note, result, lambda index: fit.data[resampled_rows(scheme, index)], start, 100)


def test_100_000_merton_replicates(memory):
    memory("sj.bias_study(sj.Merton(0.03, 0.8, 0.3, 1.8), lambda m: m.quantile(0.005), 2500, 100_000).bias", 1)
