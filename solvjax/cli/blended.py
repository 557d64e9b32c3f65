"""``solvjax blended``."""

from typing import Annotated

import typer

from solvjax.analyses.losses import analyse_losses
from solvjax.cli import shared
from solvjax.tables.sheet import read_sheet


def blended(
    context: typer.Context,
    file: shared.File,
    column: shared.ColumnName = None,
    level: shared.Level = 0.995,
    max_tail_share: Annotated[float, typer.Option(help="The largest share of losses in the Pareto tail.")] = 1.0,
    min_distinct: Annotated[int, typer.Option(help="Distinct values needed on each side of the threshold.")] = 10,
    method: Annotated[str, typer.Option(help="exact, or the paper's pseudo likelihood.")] = "exact",
    drop_zeros: shared.DropZeros = False,
    deductible: shared.Deductible = None,
    limit: shared.Limit = None,
    claims_per_year: shared.ClaimsPerYear = None,
    k: Annotated[int | None, typer.Option(help="Losses that the tail estimators use. Default: automatic.")] = None,
    scheme: shared.Scheme = "resample",
    interval: shared.Interval = None,
    confidence: shared.Confidence = 0.95,
    replicates: shared.Replicates = 10_000,
    seed: shared.Seed = 0,
    as_json: shared.Json = False,
) -> None:
    """A loss quantile with its bias, interval and model risk.

    Example: solvjax blended losses.csv --column amount --level 0.995
    """
    sheet = read_sheet(file)
    place = sheet.choose(column, "--column")
    options = shared.settings(context, analyse_losses, "max_tail_share", "min_distinct", "method")
    result = analyse_losses(sheet.numbers(place, "losses"), **options)
    shared.deliver(context, result, sheet.source([place]))
