"""The panels of the self-check, and of the jobs that are compiled for a GPU."""

from functools import partial

from solvjax.analyses.hardware.devices import DeviceCheck
from solvjax.analyses.hardware.gpu_estimate import GPUEstimate
from solvjax.analyses.hardware.hot_jobs import JOBS
from solvjax.report.panels import Panel, bars, panels


@panels.register
def _(result: DeviceCheck) -> list[Panel]:
    names = [check.name for check in result.checks]
    used = {"": [100 * abs(check.found - check.expected) / check.tolerance for check in result.checks]}
    return [
        partial(bars, names=names, series=used, title="Distance from the expected value", unit="% of the tolerance")
    ]


@panels.register
def _(result: GPUEstimate) -> list[Panel]:
    names = [JOBS[job.name].title for job in result.jobs]
    memory = {"": [job.memory / 1e9 for job in result.jobs]}
    return [partial(bars, names=names, series=memory, title="Memory of a batch", unit="GB")]
