"""``solvjax blended``."""

from typing import Annotated

import typer

from solvjax.analyses.claim_sizes.blended import analyse_losses
from solvjax.cli import options, running
from solvjax.core.result import Result
from solvjax.tables.formats.files import Source


@running.command(*options.CLAIMS, *options.bootstrap(), *options.INTERVALS, *options.READING, *options.OUT)
def blended(
    context: typer.Context,
    file: options.File,
    column: options.ColumnName = None,
    max_tail_share: Annotated[float, typer.Option(help="The largest share of losses in the Pareto tail.")] = 1.0,
    min_distinct: Annotated[int, typer.Option(help="Distinct values needed on each side of the threshold.")] = 10,
    method: Annotated[str, typer.Option(help="exact, or Planchet and Thérond's pseudo likelihood.")] = "exact",
) -> tuple[Result, Source]:
    """A loss quantile with its bias, interval and model risk.

    Example: solvjax blended losses.csv --column amount --level 0.995
    """
    losses, source = running.read_column(context, "losses")
    arguments = running.settings(context, analyse_losses, "max_tail_share", "min_distinct", "method")
    result = analyse_losses(losses, **arguments)
    return result, source
