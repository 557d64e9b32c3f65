"""``solvjax reserve``."""

from typing import Annotated

import typer

from solvjax.analyses.reserve import analyse_reserve
from solvjax.cli import filing, options, running
from solvjax.core.result import Result
from solvjax.tables.files import Source
from solvjax.tables.triangle import read_triangle


@running.command(options.NO_REPLICATES, options.NO_SEED, *options.READING, *options.OUT)
def reserve(
    context: typer.Context,
    file: options.File,
    incremental: Annotated[bool, typer.Option("--incremental", help="The payments are not cumulative.")] = False,
    origin: Annotated[str | None, typer.Option(help="Long form: the column of accident years.")] = None,
    development: Annotated[str | None, typer.Option(help="Long form: the column of development years.")] = None,
    amount: Annotated[str | None, typer.Option(help="Long form: the column of payments.")] = None,
    segment: filing.Segment = None,
    regime: filing.Regime = None,
    portfolio: filing.Portfolio = None,
) -> tuple[Result, Source]:
    """A reserve sigma from a triangle, by Merz and Wüthrich's method.

    Example: solvjax reserve triangle.csv --segment 5
    """
    sheet = running.read_table(context)
    triangle, places = read_triangle(sheet, origin, development, amount)
    undertaking = filing.undertaking_in(context, portfolio)
    result = analyse_reserve(triangle, undertaking=undertaking, **running.settings(context, analyse_reserve))
    return result, sheet.source(places)
