"""``solvjax excess``."""

from typing import Annotated

import typer

from solvjax.capital.specific import excess_of_loss_factor
from solvjax.cli import filing, shared
from solvjax.tables.sheet import read_sheet


def excess(
    context: typer.Context,
    file: shared.File,
    retention: Annotated[float, typer.Option(help="Where the layer starts.")],
    years: Annotated[int, typer.Option(help="How many years the claims span.")],
    limit: Annotated[float | None, typer.Option(help="The top of the layer. Default: none.")] = None,
    column: shared.ColumnName = None,
    segment: filing.Segment = None,
    regime: filing.Regime = "2020",
    as_json: shared.Json = False,
) -> None:
    """The adjustment factor for excess-of-loss reinsurance.

    Example: solvjax excess claims.csv --retention 500 --years 8 --segment 4
    """
    sheet = read_sheet(file)
    place = sheet.choose(column, "--column")
    result = excess_of_loss_factor(sheet.numbers(place, "claims"), **shared.settings(context, excess_of_loss_factor))
    shared.deliver(context, result, sheet.source([place]))
