"""The panel of the self-check."""

from functools import partial

from solvjax.analyses.devices import DeviceCheck
from solvjax.report.panels import Panel, bars, panels


@panels.register
def _(result: DeviceCheck) -> list[Panel]:
    names = [check.name for check in result.checks]
    used = {"": [100 * abs(check.found - check.expected) / check.tolerance for check in result.checks]}
    return [
        partial(bars, names=names, series=used, title="Distance from the expected value", unit="% of the tolerance")
    ]
