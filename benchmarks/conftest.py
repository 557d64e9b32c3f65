"""Benchmarks report their figures beside the targets. They fail on wrong results, never on time."""

import os

import pytest

from benchmarks.measure import in_new_process, seconds, seconds_per_replicate, yardstick
from solvjax.runtime.devices import describe

LINES = []
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # some benchmarks start processes that need the GPU too


@pytest.fixture
def note(request):
    return lambda text: LINES.append(f"{request.node.name.removeprefix('test_')}: {text}")


@pytest.fixture
def race(benchmark, note):
    """Time ``job(replicates)`` against its NumPy baseline and any named yardstick, and return its result."""

    def run(job, replicates, baseline, baseline_replicates, yardstick_name=None, target=None):
        first = seconds(lambda: job(replicates))
        result = benchmark.pedantic(job, (replicates,), rounds=3)
        ours = benchmark.stats["min"] / replicates
        rivals = {"batched NumPy": baseline, yardstick_name: yardstick_name and yardstick(yardstick_name)}
        times = {name: seconds_per_replicate(rival, baseline_replicates) for name, rival in rivals.items() if rival}
        benchmark.extra_info.update(ratio=min(times.values()) / ours)
        ratios = [f"{time / ours:.1f} times {name} ({time * 1e6:.2f} us)" for name, time in times.items()]
        aim = f" (target {target})" if target and yardstick_name in times else ""
        note(
            f"{ours * 1e6:.2f} us a replicate, {' and '.join(ratios)}{aim}; compiling {first - ours * replicates:.1f} s"
        )
        return result

    return run


@pytest.fixture
def memory(note):
    """Report the peak memory of a program that runs in a new process."""
    return lambda program, target: note(f"peak {float(in_new_process(program)[-1]):.2f} GB (target {target} GB)")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(describe())
    for line in LINES:
        terminalreporter.line(line)
