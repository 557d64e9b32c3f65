"""``solvjax devices``."""

import typer

from solvjax.analyses.devices import DeviceCheck, check_devices
from solvjax.cli import options, running
from solvjax.tables.files import Source


@running.command(*options.OUT)
def devices(context: typer.Context) -> tuple[DeviceCheck, Source]:
    """What JAX sees, with a short check of results and speed.

    It exits with 1 if a check fails.

    Example: solvjax devices --device gpu
    """
    return check_devices(), Source()
