import numpy as np

import solvjax as sj
from benchmarks import answers
from benchmarks.measure import best_seconds, peak_memory, seconds
from experiments._treaties import under_treaty
from tests.support import data_file

YEAR = sj.Compound(sj.Poisson(100), sj.Lognormal(0.0, 2.0))
LAYER = sj.Layer(limit=200, retention=50, aggregate_deductible=50, reinstatements=1, premium=100)
NET_QUANTILE = 2976.2


def simulated(tower, years=200_000):
    generator = np.random.default_rng(0)
    numbers = np.repeat(np.arange(years), generator.poisson(100, years))
    return np.quantile(under_treaty(tower, generator.lognormal(0, 2, numbers.size), numbers, years)[1], 0.995)


def race(note, tower, target):
    def job():
        return float(YEAR.net(tower).quantile(0.995))

    first, ours, theirs = seconds(job), best_seconds(job, 9), best_seconds(lambda: simulated(tower), 1)
    note(
        f"{ours * 1e3:.0f} ms{target} with error {YEAR.net(tower).quantile_error(0.995):.2g}, {theirs / ours:.0f} "
        f"times as fast as 200,000 years in NumPy, whose standard error is 1.5%; compiling {first - ours:.1f} s"
    )
    return job()


def test_the_reference_layer(note):
    np.testing.assert_allclose(race(note, sj.Tower([LAYER]), " (target 50)"), NET_QUANTILE, rtol=1e-3)


def test_a_tower_of_three(note):
    tower = sj.Tower([LAYER, sj.Layer(250, 250, reinstatements=1, premium=40), sj.Layer(1000, 500, reinstatements=0)])
    np.testing.assert_allclose(race(note, tower, ""), simulated(tower, 400_000), rtol=0.05)


def test_capital_under_a_treaty(memory, tmp_path):
    file, written = str(data_file("danish_fire_2167.csv")), str(tmp_path / "answer.json")
    arguments = ["capital", file, "--treaty", str(answers.TREATY), "--out", written]
    program = f"from solvjax.cli import main\ntry: main({arguments})\nexcept SystemExit as stop: assert not stop.code"
    peak_memory(program)  # which fills the cache
    memory(
        program, f"from benchmarks import answers\nanswers.check(answers.capital_treaty, {written!r}, {file!r})", 1.5
    )
