"""``solvjax reserve``."""

from typing import Annotated

import typer

from solvjax.analyses.reserve import analyse_reserve
from solvjax.cli import filing, shared
from solvjax.tables.sheet import read_sheet
from solvjax.tables.triangle import read_triangle


def reserve(
    context: typer.Context,
    file: shared.File,
    incremental: Annotated[bool, typer.Option("--incremental", help="The payments are not cumulative.")] = False,
    origin: Annotated[str | None, typer.Option(help="Long form: the column of accident years.")] = None,
    development: Annotated[str | None, typer.Option(help="Long form: the column of development years.")] = None,
    amount: Annotated[str | None, typer.Option(help="Long form: the column of payments.")] = None,
    segment: filing.Segment = None,
    regime: filing.Regime = None,
    portfolio: filing.Portfolio = None,
    replicates: shared.UnusedReplicates = 0,
    seed: shared.UnusedSeed = 0,
    as_json: shared.Json = False,
) -> None:
    """A reserve sigma from a triangle, by Merz and Wüthrich's method.

    Example: solvjax reserve triangle.csv --segment 5
    """
    sheet = read_sheet(file)
    triangle, places = read_triangle(sheet, origin, development, amount)
    undertaking = filing.undertaking_in(context, portfolio)
    result = analyse_reserve(triangle, undertaking=undertaking, **shared.settings(context, analyse_reserve))
    shared.deliver(context, result, sheet.source(places))
