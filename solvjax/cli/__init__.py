"""The command line: each command reads a file, makes one library call, and shows the result."""

import gc
import io
import os
import sys

import typer

from solvjax.cli.aggregate import aggregate
from solvjax.cli.blended import blended
from solvjax.cli.capital import capital
from solvjax.cli.devices import devices
from solvjax.cli.excess import excess
from solvjax.cli.help_page import GroupedCommand
from solvjax.cli.merton import merton
from solvjax.cli.reserve import reserve
from solvjax.cli.running import PROGRESS
from solvjax.cli.scr import scr
from solvjax.cli.severity import severity
from solvjax.cli.shock import shock
from solvjax.cli.study import study
from solvjax.cli.usp import usp
from solvjax.core.errors import InputError
from solvjax.report.terminal import tell

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (capital, severity, blended, merton, usp, reserve, excess, scr, aggregate, shock, study, devices):
    app.command(cls=GroupedCommand)(command)


@app.callback()
def describe() -> None:
    """Solvency capital, together with how wrong it may be."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2."""
    if arguments is None:
        # JAX would otherwise take 75% of a GPU as it starts, and leave no room for a second command.
        os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
        gc.freeze()  # spares the collector all of JAX's modules, while tracing and at exit
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a name may hold letters that the terminal lacks
    try:
        app(arguments, prog_name="solvjax")
    except InputError as error:
        PROGRESS.close()
        tell("Error", str(error))
        sys.exit(2)
    finally:
        PROGRESS.close()
