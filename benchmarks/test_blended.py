import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from benchmarks.baselines import blended
from benchmarks.measure import best_seconds, in_new_process, seconds, yardsticks
from tests.support import PAPER, data_file, draws, last_column, var

YARDSTICKS = yardsticks()


def test_blended_study(race):
    def job(replicates):
        return sj.bias_study(PAPER, var, 1000, replicates, max_tail_share=0.05)

    study = race(job, 100_000, [blended.study, YARDSTICKS and YARDSTICKS.blended_study], 20_000, target=3)
    assert stats.ks_2samp(study.values, blended.study(0, 20_000)).pvalue > 1e-4


def test_danish_resampling(race):
    losses = last_column("danish_fire_2492.csv")
    fit, baseline = sj.Blended.fit(losses), partial(blended.resample, losses)
    baselines = [baseline, YARDSTICKS and partial(baseline, fit=YARDSTICKS.blended_fit)]
    result = race(lambda replicates: sj.bootstrap(fit, var, replicates, scheme="resample"), 10_000, baselines, 1000, 3)
    assert stats.ks_2samp(result.values, np.ravel(baseline(0, 1000))).pvalue > 1e-4


def test_whole_command(note):
    arguments = ["blended", str(data_file("danish_fire_2492.csv")), "--replicates", "10000"]
    run = partial(subprocess.run, check=True, capture_output=True)
    whole = best_seconds(lambda: run([sys.executable, "-m", "solvjax", *arguments]))
    start_up = best_seconds(lambda: run([sys.executable, "-c", "import solvjax.cli"]))
    cold, warm, _ = in_new_process(
        "from benchmarks.measure import seconds\nimport numpy as np\n"
        f"losses = np.loadtxt({arguments[1]!r}, skiprows=1)\n"
        "print(*(seconds(lambda: sj.analyse_losses(losses)) for _ in range(2)))"
    )
    note(
        f"{whole:.1f} s (target about 10): {start_up:.1f} s of imports, "
        f"{float(cold) - float(warm):.1f} s of tracing and compiling, {float(warm):.1f} s of work"
    )


def test_a_million_blended_replicates(memory):
    truth = "sj.Blended(5.0, 0.4, 353.553971, 3.9)"
    memory(f"sj.bias_study({truth}, lambda m: m.quantile(0.995), 1000, 10**6, max_tail_share=0.05).bias", 1)


def test_ten_million_losses(note):
    losses = draws(PAPER, 10**7)
    small, large = (min(seconds(partial(sj.Blended.fit, losses[:size])) for _ in range(3)) for size in (10**6, 10**7))
    note(f"{large:.1f} s, {large / small:.1f} times a million losses (target at most 12)")
    assert sj.Blended.fit(losses).model.alpha == pytest.approx(3.9, abs=4 * 3.9 / np.sqrt(150_000))
