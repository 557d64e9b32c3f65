import numpy as np
from scipy import stats

import solvjax as sj
from benchmarks.baselines import usp
from tests.models.test_usp import criteria_found

TRUTH = sj.USP(usp.VOLUMES, 0.7, 0.07, 0.5)


def test_usp_study(race):
    def job(replicates):
        return sj.bias_study(TRUTH, lambda model: model.sigma / model.beta, replicates=replicates)

    study = race(job, 200_000, usp.study, 40_000)
    assert stats.ks_2samp(study.values, np.exp(usp.study(0, 20_000)[:, 1])).pvalue > 1e-4
    assert len(study.usable()) == 200_000


def test_usp_global_minimum(note):
    histories = usp.varied_histories(2000)
    excess = criteria_found(histories) - [usp.dense_search(history) for history in histories]
    single, replicate = excess.max(axis=1)
    note(f"over 2,000 series, worse than a dense search by {single:.1e}; replicates by {replicate:.1e} (target 1e-6)")
    assert np.max(excess) < 1e-6


def test_a_million_usp_replicates(memory):
    memory(
        f"study = sj.bias_study(sj.USP({usp.VOLUMES.tolist()}, 0.7, 0.07, 0.5), replicates=10**6)\nstudy.bias",
        "from benchmarks.baselines import usp\n"
        "ratios = study['sigma'].values / study['beta'].values\n"
        "assert stats.ks_2samp(ratios, np.exp(usp.study(0, 20_000)[:, 1])).pvalue > 1e-4",
        1,
    )
