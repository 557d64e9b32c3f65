"""``solvjax excess``."""

from typing import Annotated

import typer

from solvjax.cli import filing, options, running
from solvjax.core.result import Result
from solvjax.regulation.specific import excess_of_loss_factor
from solvjax.tables.files import Source


@running.command(*options.READING, *options.OUT)
def excess(
    context: typer.Context,
    file: options.File,
    retention: Annotated[float, typer.Option(help="Where the layer starts.")],
    years: Annotated[int, typer.Option(help="How many years the claims span.")],
    limit: Annotated[float | None, typer.Option(help="The top of the layer. Default: none.")] = None,
    column: options.ColumnName = None,
    segment: filing.Segment = None,
    regime: filing.Regime = "2020",
) -> tuple[Result, Source]:
    """The adjustment factor for excess-of-loss reinsurance.

    Example: solvjax excess claims.csv --retention 500 --years 8 --segment 4
    """
    sheet = running.read_table(context)
    place = sheet.choose(column, "--column")
    result = excess_of_loss_factor(sheet.numbers(place, "claims"), **running.settings(context, excess_of_loss_factor))
    return result, sheet.source([place])
