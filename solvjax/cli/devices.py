"""``solvjax devices``."""

from typing import Annotated

import typer

from solvjax.analyses.hardware.devices import check_devices
from solvjax.cli import options, running
from solvjax.core.result import Result
from solvjax.runtime.cards import CARDS
from solvjax.tables.formats.files import Source

_COMPILE_FOR = typer.Option(
    metavar="CARD",
    help=f"Instead, compile every hot job for a GPU that need not be here: {' or '.join(CARDS)}.",
    callback=options.without_local_gpus,
)


@running.command(*options.OUT)
def devices(context: typer.Context, compile_for: Annotated[str | None, _COMPILE_FOR] = None) -> tuple[Result, Source]:
    """What JAX sees, with a short check of results and speed.

    It exits with 1 if a check fails.

    Example: solvjax devices --device gpu
    """
    if compile_for is None:
        return check_devices(), Source()
    from solvjax.analyses.hardware.gpu_estimate import estimate_for  # which builds its jobs' models, and so starts JAX

    return estimate_for(compile_for.lower(), running.PROGRESS), Source()
