"""``solvjax shock``."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.analyses.claim_sizes.shock import analyse_shock
from solvjax.capital.balance_sheet import BalanceSheet
from solvjax.cli import filing, options, running
from solvjax.core.result import Result
from solvjax.tables.formats.files import Source
from solvjax.tables.toml.balance_sheet import read_balance_sheet
from solvjax.tables.toml.settings import read_settings


@running.command(*options.CLAIMS, *options.bootstrap(), *options.INTERVALS, *options.READING, *options.OUT)
def shock(
    context: typer.Context,
    file: options.File,
    column: options.ColumnName = None,
    record: Annotated[float | None, typer.Option(help="The new loss. Default: the largest in the file.")] = None,
    balance_sheet: Annotated[
        Path | None, typer.Option(help="A TOML file of own funds, absorption and run-off.")
    ] = None,
    own_funds: Annotated[float | None, typer.Option(help="Before the shock; overrides the file.")] = None,
    exposure_factor: Annotated[float | None, typer.Option(help="The exposure after, over that before.")] = None,
    regime: filing.Regime = None,
    valuation_date: filing.ValuationDate = None,
) -> tuple[Result, Source]:
    """The quantile, SCR and solvency ratio after a record loss.

    Example: solvjax shock losses.csv --record 500 --claims-per-year 197
    """
    losses, source = running.read_column(context, "losses")
    accounts = BalanceSheet()
    if balance_sheet is not None:
        settings = read_settings(balance_sheet)
        accounts = read_balance_sheet(settings)
        context.params["balance_sheet_sha256"] = settings.sha256
    given = {"own_funds": own_funds, "exposure_factor": exposure_factor}
    if regime or valuation_date:
        accounts = accounts.replace(regime=regime, valuation_date=valuation_date)
    arguments = running.settings(context, analyse_shock)
    arguments["balance_sheet"] = accounts.replace(**{name: value for name, value in given.items() if value is not None})
    return analyse_shock(losses, **arguments), source
