"""``solvjax severity``."""

from typing import Annotated

import typer

from solvjax.analyses.claim_sizes.severity import analyse_severity
from solvjax.cli import claims, options, running
from solvjax.cli.prior import PRIOR, prior_of
from solvjax.core.result import Result
from solvjax.tables.formats.files import Source


@running.command(*options.TAIL, *claims.EXTRACT, *PRIOR, *options.bootstrap(499), *options.READING, *options.OUT)
def severity(
    context: typer.Context,
    file: options.File,
    column: claims.Columns = None,
    threshold: Annotated[float | None, typer.Option(help="Where the tail begins, in place of --k.")] = None,
    body: Annotated[str, typer.Option(help="The body of the two splices: a family, or observed.")] = "lognormal",
) -> tuple[Result, Source]:
    """The quantile of one claim from the tail, with ten models beside it.

    Example: solvjax severity claims.csv --column amount --level 0.995
    """
    found = claims.read_claims(context, running.read_table(context))
    arguments = running.settings(context, analyse_severity)
    return analyse_severity(found.amounts, prior=prior_of(context.params), **arguments), found.sheet.source(
        found.places
    )
