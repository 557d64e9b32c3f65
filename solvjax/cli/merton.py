"""``solvjax merton``."""

from typing import Annotated

import typer

from solvjax.analyses.returns import analyse_returns
from solvjax.cli import shared
from solvjax.tables.dates import date_column, read_dates
from solvjax.tables.sheet import read_sheet


def merton(
    context: typer.Context,
    file: shared.File,
    column: shared.ColumnName = None,
    returns: Annotated[bool, typer.Option("--returns", help="The column holds log returns, not prices.")] = False,
    date: Annotated[str | None, typer.Option(help="The column of dates, if there are several.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, where the dates allow both.")] = None,
    periods_per_year: Annotated[float | None, typer.Option(help="Default: from the dates, or else 252.")] = None,
    fit_jump_mean: Annotated[bool, typer.Option("--fit-jump-mean", help="Let the jumps lean up or down.")] = False,
    horizon: Annotated[float, typer.Option(help="Years, for the capital and the options.")] = 1.0,
    ruin_probability: Annotated[float, typer.Option(help="The accepted chance of ruin at the horizon.")] = 0.005,
    liability: Annotated[float, typer.Option(help="The liability today.")] = 100.0,
    liability_drift: Annotated[float, typer.Option(help="Its annual growth rate.")] = 0.0,
    liability_sigma: Annotated[float, typer.Option(help="Its annual volatility.")] = 0.0,
    spot: Annotated[float, typer.Option(help="The options' spot price.")] = 100.0,
    strike: Annotated[float | None, typer.Option(help="Their strike. Default: the spot.")] = None,
    rate: Annotated[float, typer.Option(help="The continuous annual interest rate.")] = 0.0,
    scheme: shared.Scheme = "resample",
    interval: shared.Interval = None,
    confidence: shared.Confidence = 0.95,
    replicates: shared.Replicates = 2000,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """Jumps in a price history, and the capital that they add.

    Example: solvjax merton prices.csv --column close --strike 110
    """
    sheet = read_sheet(file)
    date_place = date_column(sheet, date)
    place = sheet.choose(column, "--column", ignore=[date_place])
    result = analyse_returns(
        sheet.numbers(place, "log returns" if returns else "prices"),
        dates=None if date_place is None else read_dates(sheet.texts(date_place), date_order),
        **shared.settings(context, analyse_returns),
    )
    shared.deliver(context, result, sheet.source([place] if date_place is None else [date_place, place]))
