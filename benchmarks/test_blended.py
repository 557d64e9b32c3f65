from functools import partial

import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from benchmarks.baselines import blended
from benchmarks.measure import seconds
from tests.support import PAPER, draws, last_column, var


def test_blended_study(race):
    def job(replicates):
        return sj.bias_study(PAPER, var, 1000, replicates, max_tail_share=0.05)

    study = race(job, 100_000, blended.study, 20_000)
    assert stats.ks_2samp(study.values, blended.study(0, 20_000)).pvalue > 1e-4


def test_danish_resampling(race):
    losses = last_column("danish_fire_2492.csv")
    fit, baseline = sj.Blended.fit(losses), partial(blended.resample, losses)
    result = race(lambda replicates: sj.bootstrap(fit, var, replicates, scheme="resample"), 10_000, baseline, 2000)
    assert stats.ks_2samp(result.values, baseline(0, 2000)).pvalue > 1e-4


def test_a_million_blended_replicates(memory):
    truth = "sj.Blended(5.0, 0.4, 353.553971, 3.9)"
    memory(
        f"study = sj.bias_study({truth}, lambda m: m.quantile(0.995), 1000, 10**6, max_tail_share=0.05)\nstudy.bias",
        "from benchmarks.baselines import blended\n"
        "assert stats.ks_2samp(study.values, blended.study(0, 20_000)).pvalue > 1e-4",
        1,
    )


def test_ten_million_losses(note):
    losses = draws(PAPER, 10**7)
    small, large = (min(seconds(partial(sj.Blended.fit, losses[:size])) for _ in range(3)) for size in (10**6, 10**7))
    note(f"{large:.1f} s, {large / small:.1f} times a million losses (target at most 12)")
    assert sj.Blended.fit(losses).model.alpha == pytest.approx(3.9, abs=4 * 3.9 / np.sqrt(150_000))
