from functools import partial

import numpy as np
from scipy import stats

import solvjax as sj
from benchmarks.baselines import tails
from benchmarks.measure import best_seconds
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from tests.support import last_column, resampled_rows, var


def least_gain(fit, result, count):
    """In log-likelihood on SciPy's fit, over the first resamples of a fit above 10, whose rows are in sorted order."""
    scheme, gains = bootstrap_scheme(fit, "resample", 0), []
    for index, (_, scale, shape, _) in enumerate(result.values[:count]):
        sample = np.sort(fit.data)[resampled_rows(scheme, index)] - 10
        theirs = stats.genpareto.logpdf(sample, *stats.genpareto.fit(sample, floc=0)).sum()
        gains.append(stats.genpareto.logpdf(sample, shape, 0, scale).sum() - theirs)
    return min(gains)


def test_generalised_pareto_refits(race, note):
    losses = np.sort(last_column("danish_fire_2167.csv"))
    fit = sj.GeneralisedPareto.fit(losses[losses > 10], threshold=10)
    excesses = fit.data - 10
    baseline = partial(tails.refits, excesses, float(fit.model.shape / fit.model.scale))

    def job(replicates):
        return sj.bootstrap(fit, None, replicates, scheme="resample")

    result = race(job, 200_000, baseline, 40_000)
    assert stats.ks_2samp(result.values[:, 2], baseline(0, 20_000)).pvalue > 1e-4
    gain = least_gain(fit, result, 200)
    note(f"{result.describe_counts()}; over 200, the least gain in log-likelihood on SciPy is {gain:.1e}")
    assert gain > -1e-9


def test_pre_record_study(race):
    def job(replicates):
        return sj.bias_study(sj.Hill(1, 1, 0.5), var, 200, replicates, k=20, before_record=True)

    study = race(job, 10**6, tails.pre_record, 10**6)
    assert stats.ks_2samp(study.values, tails.pre_record(0, 100_000)).pvalue > 1e-4


def test_a_million_tail_replicates(memory):
    memory(
        "hill, var = sj.Hill(1, 1, 0.5), lambda m: m.quantile(0.995)\n"
        "study = sj.bias_study(hill, var, 200, 10**6, k=20, before_record=True)\nstudy.bias\n"
        "import jax\nfit = sj.GeneralisedPareto.fit(sj.GeneralisedPareto(10, 7, 0.5).sample(jax.random.key(0), "
        "109), 10)\n"
        "result = sj.bootstrap(fit, None, 10**6, scheme='resample')\nresult.bias",
        "from benchmarks.test_tails import least_gain, tails\n"
        "assert stats.ks_2samp(study.values, tails.pre_record(0, 100_000)).pvalue > 1e-4\n"
        "assert least_gain(fit, result, 50) > -1e-9",
        1,
    )


def race_the_loop(note, study, single, samples, target):
    """A study of a headline estimator, against single calls on one sample after another."""
    ours = best_seconds(lambda: study(4 * len(samples)), 2) / 4
    loop = best_seconds(lambda: [single(claims) for claims in samples], 2)
    note(f"{ours / len(samples) * 1e3:.2f} ms a replicate, {loop / ours:.1f} times as fast as a loop (target {target})")
    found = study(4 * len(samples))
    assert found.coverage > 0.95 - 4 * np.sqrt(0.95 * 0.05 / len(found.values))


def test_a_study_of_tail_quantile(note):
    truth = sj.Lomax(2.0, 1.0)
    study = partial(sj.bias_study, truth, var, 1000, estimator=sj.tail_quantile)
    race_the_loop(note, study, lambda claims: sj.tail_quantile(claims, 0.995), truth.rvs((256, 1000), 0), 5)


def test_a_study_of_annual_capital(note):
    truth = sj.Lomax(2.0, 1.0)
    study = partial(sj.bias_study, sj.Compound(sj.Poisson(30), truth), var, 10, estimator=sj.annual_capital)
    race_the_loop(
        note, study, lambda claims: sj.annual_capital(claims, 10, replicates=1000), truth.rvs((32, 300), 0), 2
    )
