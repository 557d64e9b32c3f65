"""Benchmarks report their figures beside the targets. They fail on wrong results, never on time."""

import os

import pytest

from benchmarks.measure import peak_memory, seconds, seconds_per_replicate
from solvjax.runtime.devices import describe

LINES = []
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # some benchmarks start processes that need the GPU too


@pytest.fixture
def note(request):
    return lambda text: LINES.append(f"{request.node.name.removeprefix('test_')}: {text}")


@pytest.fixture
def race(benchmark, note):
    """Time ``job(replicates)`` against its NumPy baseline, and return its result."""

    def run(job, replicates, baseline, baseline_replicates):
        first = seconds(lambda: job(replicates))
        result = benchmark.pedantic(job, (replicates,), rounds=3)
        ours, theirs = benchmark.stats["min"] / replicates, seconds_per_replicate(baseline, baseline_replicates)
        benchmark.extra_info.update(ratio=theirs / ours)
        note(
            f"{ours * 1e6:.2f} us a replicate, {theirs / ours:.1f} times batched NumPy ({theirs * 1e6:.2f} us); "
            f"compiling {first - ours * replicates:.1f} s"
        )
        return result

    return run


@pytest.fixture
def memory(note):
    """Report the peak memory of a program that runs in a new process, where ``check`` then asserts on its answer."""
    return lambda program, check, target: note(f"peak {peak_memory(program, check):.2f} GB (target {target} GB)")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(describe())
    for line in LINES:
        terminalreporter.line(line)
