import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import special

import solvjax as sj
from benchmarks.baselines import blended
from benchmarks.measure import CORES
from solvjax.studies import schedule
from tests.studies.cluster import loopback_cluster
from tests.support import assert_mean, stored

STUDY = """
sizes = 1000
statistics = "quantile(0.995)"
truths = [{ model = "blended", mu = 5.0, sigma = 0.4, threshold = 353.553971, alpha = 3.9 }]
estimators = [{ max_tail_share = 0.05 }]
"""
QUICKEST = """
sizes = 200
statistics = "quantile(0.995)"
truths = [{ model = "hill", threshold = 1, tail_mass = 1, gamma = 0.5 }]
estimators = [{ k = 20 }]
"""


def assert_right(text, folder):
    """The bias that a study stored, against the baseline's, or for Hill's against its closed form."""
    bias, error = pd.read_csv(folder / "summary.csv").loc[0, ["bias", "bias_error"]]
    if text == STUDY:
        assert_mean(blended.study(0, 20_000) - 353.553971 * (0.015 / 0.005) ** (1 / 3.9), bias, error)
    else:
        # The 21st largest loss is a power of a beta variable, and the estimate of the index an independent gamma.
        mean = special.beta(20.5, 180) / special.beta(21, 180) * (1 - 0.5 * np.log(20) / 20) ** -20
        assert bias == pytest.approx(mean - 0.005**-0.5, abs=4 * error)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.mark.parametrize(
    ("text", "call", "replicates"),
    [
        (STUDY, "sj.Blended(5.0, 0.4, 353.553971, 3.9), var, 1000, {}, max_tail_share=0.05", 4_000_000),
        (QUICKEST, "sj.Hill(1, 1, 0.5), var, 200, {}, k=20", 50_000_000),
    ],
    ids=["blended", "hill"],
)
def test_study_throughput(note, file, text, call, replicates):
    """Both as whole processes, in turn, so that each pays for its imports and its compiling."""
    file.write_text(text)
    out, times, printed = file.parent / "out", {"command": [], "call": []}, {}
    programs = {
        "command": ["-m", "solvjax", "study", file, "--out", out, "--replicates", str(replicates), "--json"],
        "call": [
            "-c",
            f"import solvjax as sj; var = lambda m: m.quantile(0.995); "
            f"print(sj.bias_study({call.format(replicates)}).bias)",
        ],
    }
    for name in "command", "call", "call", "command":
        shutil.rmtree(out, ignore_errors=True)
        start = time.perf_counter()
        printed[name] = json.loads(subprocess.check_output([sys.executable, *programs[name]]))
        times[name].append(time.perf_counter() - start)
    ours, theirs = map(min, times.values())
    note(f"{theirs / ours:.0%} of bias_study's (target 90%); {ours:.1f} s against {theirs:.1f} s")
    assert printed["command"]["table"][0]["bias"] == pytest.approx(printed["call"], rel=1e-9)
    assert_right(text, out)


@pytest.mark.skipif(CORES < 2 or not hasattr(os, "sched_setaffinity"), reason="needs two cores, on Linux")
def test_two_cores(note, file, tmp_path_factory):
    """Two separate one-core processes at once show what the machine's two cores can give at all."""
    folders = []

    def rate(cores):
        out = tmp_path_factory.mktemp("cores")
        program = (
            f"import os; os.sched_setaffinity(0, {cores}); import time, solvjax as sj\n"
            f"run = lambda count, name: sj.run_study({str(file)!r}, {str(out)!r} + name, replicates=count,"
            " device='cpu')\n"
            "run(10_000, '/warm'); start = time.perf_counter(); run(1_000_000, '/timed')\n"
            "print(1_000_000 / (time.perf_counter() - start))"
        )
        folders.append(out / "timed")
        return float(subprocess.check_output([sys.executable, "-c", program]))

    first, second = sorted(os.sched_getaffinity(0))[:2]
    one, two = map(max, zip(*((rate({first}), rate({first, second})) for _ in range(2)), strict=True))
    with ThreadPoolExecutor(2) as pool:
        apart = sum(pool.map(rate, [{first}, {second}]))
    note(f"{two / one:.2f} times one core (target 1.7); two separate processes give {apart / one:.2f} times")
    for folder in folders:
        assert_right(STUDY, folder)


def test_ten_million_study_replicates(memory, file):
    folder = f"pathlib.Path({str(file.parent / 'out')!r})"
    memory(
        f"import pathlib\nsj.run_study({str(file)!r}, {folder}, replicates=10**7)",
        f"from benchmarks.test_studies import STUDY, assert_right\nassert_right(STUDY, {folder})",
        1.5,
    )
    assert len(stored(file.parent / "out")) == 10**7


def test_cost_of_a_chunk(note, file, monkeypatch):
    """Processor time in the scheduler and in the client, for small chunks and for large ones."""
    psutil = pytest.importorskip("psutil")
    file.write_text(QUICKEST)
    with loopback_cluster(file.parent) as (client, processes):
        sj.run_study(file, file.parent / "warm", replicates=100_000, client=client)
        watched = psutil.Process(processes[0].pid), psutil.Process()
        for rows in 4096, 262_144:
            marks = []

            def mark(done, total, marks=marks):
                marks.append([sum(each.cpu_times()[:2]) for each in watched])

            monkeypatch.setattr(schedule, "_MOST_ROWS", rows)
            sj.run_study(file, file.parent / str(rows), replicates=150 * rows, client=client, progress=mark)
            scheduler, storing = (10 * (last - first) for first, last in zip(marks[30], marks[130], strict=True))
            note(f"{scheduler:.1f} ms in the scheduler and {storing:.1f} ms in the client, for {rows:,} replicates")
            assert_right(QUICKEST, file.parent / str(rows))
