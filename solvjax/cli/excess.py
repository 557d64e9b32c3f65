"""``solvjax excess``."""

from typing import Annotated

import typer

from solvjax.analyses.specific.excess import analyse_excess
from solvjax.cli import filing, options, running
from solvjax.core.result import Result
from solvjax.tables.formats.files import Source


@running.command(*options.bootstrap(2000), *options.READING, *options.OUT, on_host=True)
def excess(
    context: typer.Context,
    file: options.File,
    retention: Annotated[float, typer.Option(help="Where the layer starts.")],
    years: Annotated[int, typer.Option(help="How many years the claims span.")],
    limit: Annotated[float | None, typer.Option(help="The top of the layer. Default: none.")] = None,
    column: options.ColumnName = None,
    segment: filing.Segment = None,
    regime: filing.Regime = None,
    valuation_date: filing.ValuationDate = None,
    portfolio: filing.Portfolio = None,
) -> tuple[Result, Source]:
    """The adjustment factor for excess-of-loss reinsurance.

    The claims are before this treaty, net of any reinsurance that applies before it, and without expenses. The contract
    must be a recognisable one. A segment cannot replace both this factor and its gross premium sigma (Article 218).

    Example: solvjax excess claims.csv --retention 500 --years 8 --segment 4
    """
    claims, source = running.read_column(context, "claims")
    undertaking = filing.undertaking_in(context, portfolio)
    arguments = running.settings(context, analyse_excess)
    result = analyse_excess(claims, undertaking=undertaking, **arguments)
    return result, source
