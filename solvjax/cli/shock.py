"""``solvjax shock``."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.analyses.shock import analyse_shock
from solvjax.capital.balance_sheet import BalanceSheet
from solvjax.cli import filing, shared
from solvjax.tables.balance_sheet import read_balance_sheet
from solvjax.tables.settings import read_settings
from solvjax.tables.sheet import read_sheet


def shock(
    context: typer.Context,
    file: shared.File,
    column: shared.ColumnName = None,
    record: Annotated[float | None, typer.Option(help="The new loss. Default: the largest in the file.")] = None,
    k: Annotated[int | None, typer.Option(help="The number of losses in the tail. Default: automatic.")] = None,
    level: shared.Level = 0.995,
    claims_per_year: shared.ClaimsPerYear = None,
    deductible: shared.Deductible = None,
    limit: shared.Limit = None,
    drop_zeros: shared.DropZeros = False,
    balance_sheet: Annotated[
        Path | None, typer.Option(help="A TOML file of own funds, absorption and run-off.")
    ] = None,
    own_funds: Annotated[float | None, typer.Option(help="Before the shock; overrides the file.")] = None,
    exposure_factor: Annotated[float | None, typer.Option(help="The exposure after, over that before.")] = None,
    regime: filing.Regime = None,
    scheme: shared.Scheme = "resample",
    interval: shared.Interval = None,
    confidence: shared.Confidence = 0.95,
    replicates: shared.Replicates = 10_000,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """The quantile, SCR and solvency ratio after a record loss.

    Example: solvjax shock losses.csv --record 500 --claims-per-year 197
    """
    sheet, accounts = read_sheet(file), BalanceSheet()
    place = sheet.choose(column, "--column")
    if balance_sheet is not None:
        settings = read_settings(balance_sheet)
        accounts, context.params["balance_sheet_sha256"] = read_balance_sheet(settings), settings.sha256
    given = {"own_funds": own_funds, "exposure_factor": exposure_factor, "regime": regime}
    options = shared.settings(context, analyse_shock)
    options["balance_sheet"] = accounts.replace(**{name: value for name, value in given.items() if value is not None})
    shared.deliver(context, analyse_shock(sheet.numbers(place, "losses"), **options), sheet.source([place]))
