"""``solvjax scr``."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.cli import filing, options, running
from solvjax.core.result import Result
from solvjax.regulation.standard_formula import standard_formula
from solvjax.tables.formats.files import Source
from solvjax.tables.toml.settings import read_settings
from solvjax.tables.toml.undertaking import read_undertaking


@running.command(*options.OUT, on_host=True)
def scr(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A TOML file of volumes, parameters and modules.")],
    regime: filing.Regime = None,
    valuation_date: filing.ValuationDate = None,
) -> tuple[Result, Source]:
    """The basic SCR with standard and with specific parameters.

    Example: solvjax scr undertaking.toml --regime 2027
    """
    settings = read_settings(file)
    undertaking = read_undertaking(settings)
    result = standard_formula(undertaking.under(regime, valuation_date))
    return result, settings.source
