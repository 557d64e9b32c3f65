"""Benchmarks report their figures beside the targets. They fail on wrong results, never on time."""

import pytest

from benchmarks.measure import in_new_process, seconds, seconds_per_replicate
from solvjax.runtime.devices import describe
from tests.support import compilations

LINES = []


@pytest.fixture
def note(request):
    return lambda text: LINES.append(f"{request.node.name.removeprefix('test_')}: {text}")


@pytest.fixture
def race(benchmark, note):
    """Time ``job(replicates)`` against the fastest of the baselines, and return its result."""

    def run(job, replicates, baselines, baseline_replicates, target):
        with compilations() as compiled:
            first = seconds(lambda: job(1))
        result = benchmark.pedantic(job, (replicates,), rounds=3)
        ours = benchmark.stats["min"] / replicates
        times = [seconds_per_replicate(baseline, baseline_replicates) for baseline in baselines if baseline]
        benchmark.extra_info.update(ratio=min(times) / ours, first_call_seconds=first)
        note(
            f"{min(times) / ours:.1f} times the baseline (target {target}); {ours * 1e6:.2f} us a replicate against "
            f"{' and '.join(f'{time * 1e6:.1f}' for time in times)}; first call {first:.1f} s, "
            f"{sum(compiled):.1f} s of it in XLA"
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
