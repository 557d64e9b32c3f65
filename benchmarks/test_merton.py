import json
import subprocess
import sys
from functools import partial

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import solvjax as sj
from benchmarks.baselines import merton
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.numerics.streams import seed_key
from tests.support import ROOT, last_column, resampled_rows

TRUTH = sj.Merton(0.03, 0.8, 0.3, 1.8)
RELEASE_0_1 = "91f69b0"
WEAK_STUDY = """
import json, time, solvjax as sj
job = lambda count: sj.bias_study(sj.Merton(0, 0.8, 1, 0.8), None, 2500, count)
job(256); start = time.perf_counter(); study = job(1024)
print(json.dumps([(time.perf_counter() - start) / 1024, study.values.tolist()]))
"""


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
    study = race(lambda replicates: sj.bias_study(TRUTH, None, 2500, replicates), 10_000, merton.study, 2000)
    check_accuracy(
        note, study, lambda index: TRUTH.sample(jax.random.fold_in(seed_key(0), index), 2500), merton.TRUTH, 1000
    )


def test_the_baseline_reaches_the_optimum():
    samples = merton.samples(np.random.default_rng(0), 25)
    for point, sample in zip(merton.refit(samples, merton.TRUTH), samples, strict=True):
        assert merton.objective(point, sample, 60)[0] - merton.tight_fit(sample, merton.TRUTH) < 1e-4


def test_weak_jumps(note, tmp_path):
    """Against release 0.1, from git. Each runs in a process of its own, and they must find the same maxima."""
    release = subprocess.check_output(["git", "archive", RELEASE_0_1, "solvjax"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=release, cwd=tmp_path, check=True)
    (theirs, earlier), (ours, fits) = (
        json.loads(subprocess.check_output([sys.executable, "-c", WEAK_STUDY], cwd=folder))
        for folder in (tmp_path, ROOT)
    )
    losses = []
    for index, pair in enumerate(zip(fits, earlier, strict=True)):
        sample = np.asarray(sj.Merton(0, 0.8, 1, 0.8).sample(jax.random.fold_in(seed_key(0), index), 2500))
        own, other = (float(sj.Merton(*parameters).log_density(sample).sum()) for parameters in pair)
        losses.append(other - own)
    note(
        f"{ours * 1e6:.0f} us a replicate, {theirs / ours:.1f} times release 0.1 ({theirs * 1e6:.0f} us) (target 3); "
        f"of {len(losses):,}, the worst loses {max(losses):.1e} in log-likelihood against it"
    )
    assert max(losses) < 1e-4


def test_bmw_resampling(race, note):
    fit = sj.Merton.fit(100 * last_column("bmw_logret_1973_1996.csv"))
    start, scheme = as_point(list(fit.model.parameters.values())), bootstrap_scheme(fit, "resample", 0)
    baseline = partial(merton.resample, fit.data, start)
    result = race(lambda replicates: sj.bootstrap(fit, None, replicates, scheme="resample"), 4000, baseline, 1000)
    check_accuracy(note, result, lambda index: fit.data[resampled_rows(scheme, index)], start, 100)


def test_100_000_merton_replicates(memory):
    memory(
        "study = sj.bias_study(sj.Merton(0.03, 0.8, 0.3, 1.8), lambda m: m.quantile(0.005), 2500, 100_000)\nstudy.bias",
        "jumps = np.arange(30)\n"
        "chances = stats.norm.cdf(np.nanmedian(study.values), 0.03, np.sqrt(0.8**2 + jumps * 1.8**2))\n"
        "assert_allclose(stats.poisson.pmf(jumps, 0.3) @ chances, 0.005, rtol=0.03)",
        1,
    )
