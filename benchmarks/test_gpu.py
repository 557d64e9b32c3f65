"""A GPU against the same machine's CPU. The other benchmarks use it too, against NumPy."""

import numpy as np
import pytest

import solvjax as sj
from benchmarks.measure import best_seconds
from benchmarks.test_aggregation import TEN_LINES, TVAR, scenarios
from tests.support import HAS_GPU, PAPER, var

CLAIMS = np.random.default_rng(0).pareto(2, 2000)
HISTORY = sj.USP(np.geomspace(100, 640, 10), 0.7, 0.07, 0.5)


def mean_of(truth, statistic, size, **options):
    return lambda count: sj.bias_study(truth, statistic, size, count, **options).values.mean()


# Each job takes a count and gives a figure; the count is that for a GPU.
JOBS = {
    "blended": (mean_of(PAPER, var, 1000, max_tail_share=0.05), 2**19),
    "weibull": (mean_of(sj.Weibull(0.8, 1.0), var, 1000), 2**19),
    "pareto": (mean_of(sj.GeneralisedPareto(10.0, 7.0, 0.5), lambda model: model.shape, 109), 2**20),
    "usp": (mean_of(HISTORY, lambda model: model.sigma, None), 2**20),
    "clear_merton": (mean_of(sj.Merton(0.0003, 0.008, 0.1, 0.03), lambda model: model.variance(), 2500), 2**16),
    "weak_merton": (mean_of(sj.Merton(0.0, 0.8, 1.0, 0.8), lambda model: model.variance(), 2500), 2**13),
    "years": (lambda count: sj.annual_capital(CLAIMS, 10, replicates=count).upper, 2**17),
    "portfolio": (lambda count: TEN_LINES.capital_derivatives(TVAR, count).capital, 10**7),
    "table": (lambda count: sj.capital_derivatives(scenarios(), None, TVAR).capital, 10**6),
}


@pytest.mark.skipif(not HAS_GPU, reason="needs a GPU")
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("name", JOBS)
def test_gpu_against_cpu(note, name, precision):
    job, count = JOBS[name]
    with sj.using("cpu"):
        expected, on_cpu = job(count), best_seconds(lambda: job(count), 1)
    with sj.using("gpu", precision):
        found, on_gpu = job(count), best_seconds(lambda: job(count))
    note(f"{on_cpu / on_gpu:.1f} times the CPU in float64; {count / on_gpu:,.0f} a second")
    assert found == pytest.approx(expected, rel=2e-3)
