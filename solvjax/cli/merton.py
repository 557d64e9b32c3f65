"""``solvjax merton``."""

from typing import Annotated

import typer

from solvjax.analyses.equities.merton import analyse_returns
from solvjax.cli import options, running
from solvjax.core.result import Result
from solvjax.tables.contents.prices import price_column, without_holidays
from solvjax.tables.formats.files import Source
from solvjax.tables.layout.dates import read_dates


@running.command(*options.bootstrap(2000), *options.INTERVALS, *options.READING, *options.OUT)
def merton(
    context: typer.Context,
    file: options.File,
    column: options.ColumnName = None,
    returns: Annotated[bool, typer.Option("--returns", help="The column holds log returns, not prices.")] = False,
    date: Annotated[str | None, typer.Option(help="The column of dates, if there are several.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, where the dates allow both.")] = None,
    periods_per_year: Annotated[float | None, typer.Option(help="Default: from the dates, or else 252.")] = None,
    fit_jump_mean: Annotated[bool, typer.Option("--fit-jump-mean", help="Let the jumps lean up or down.")] = False,
    horizon: Annotated[float, typer.Option(help="Years, for the capital and the options.")] = 1.0,
    drift: Annotated[float | None, typer.Option(help="The mean log return a year. Default: the history's.")] = None,
    scheme: Annotated[str, typer.Option(help="resample, block, parametric, or auto to test for clusters.")] = "auto",
    ruin_probability: Annotated[float, typer.Option(help="The accepted probability of ruin at the horizon.")] = 0.005,
    liability: Annotated[float, typer.Option(help="The liability today.")] = 100.0,
    liability_drift: Annotated[float, typer.Option(help="Its annual growth rate.")] = 0.0,
    liability_sigma: Annotated[float, typer.Option(help="Its annual volatility.")] = 0.0,
    spot: Annotated[float, typer.Option(help="The options' spot price.")] = 100.0,
    strike: Annotated[float | None, typer.Option(help="Their strike. Default: the spot.")] = None,
    rate: Annotated[float, typer.Option(help="The continuous annual interest rate.")] = 0.0,
) -> tuple[Result, Source]:
    """Jumps in a price history, and the capital that they add.

    Example: solvjax merton prices.csv --column close --strike 110
    """
    sheet = running.read_table(context)
    date_place = sheet.date_column(date)
    place = (
        sheet.choose(column, "--column", ignore=[date_place]) if returns else price_column(sheet, column, date_place)
    )
    if date_place is not None and not returns:
        sheet = without_holidays(sheet, place)
    sheet = sheet.complete([place], [date_place])
    result = analyse_returns(
        sheet.numbers(place, "log returns" if returns else "prices"),
        dates=None if date_place is None else read_dates(sheet.texts(date_place), date_order),
        **running.settings(context, analyse_returns),
    )
    return result, sheet.source([place] if date_place is None else [date_place, place])
