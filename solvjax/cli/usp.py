"""``solvjax usp``."""

from typing import Annotated

import typer

from solvjax.analyses.specific.usp import analyse_usp
from solvjax.analyses.specific.usp_groups import analyse_usp_groups
from solvjax.cli import filing, options, running
from solvjax.core.result import Result
from solvjax.tables.contents.years import read_histories
from solvjax.tables.formats.files import Source


@running.command(*options.bootstrap(), *options.READING, *options.OUT)
def usp(
    context: typer.Context,
    file: options.File,
    volume: Annotated[
        str | None, typer.Option(help="The column of earned premiums, or opening best estimates.")
    ] = None,
    loss: Annotated[str | None, typer.Option(help="The column of payments plus closing best estimates.")] = None,
    year: Annotated[str | None, typer.Option(help="The column of years.")] = None,
    loss_unit: Annotated[
        str | None, typer.Option(help="The losses' unit in volumes' units, as 0.001; or percent, or ratio.")
    ] = None,
    by: Annotated[list[str] | None, typer.Option(help="Fit each value of this column apart; may be repeated.")] = None,
    group: Annotated[str | None, typer.Option(help="With --by: analyse this one group in full.")] = None,
    segment: filing.Segment = None,
    risk: Annotated[str, typer.Option(help="premium or reserve.")] = "premium",
    net: Annotated[bool, typer.Option("--net", help="The premium data are net of reinsurance.")] = False,
    covered: Annotated[bool, typer.Option("--covered", help="Non-proportional reinsurance is in place.")] = False,
    regime: filing.Regime = None,
    valuation_date: filing.ValuationDate = None,
    portfolio: filing.Portfolio = None,
) -> tuple[Result, Source]:
    """A premium or reserve sigma by the lognormal method.

    Premium data are gross of reinsurance unless --net, include expenses, and are adjusted for catastrophes. Reserve
    data are net of reinsurance, and include expenses.

    Example: solvjax usp history.csv --volume premium --loss claims --segment 4
    """
    sheet = running.read_table(context)
    undertaking = filing.undertaking_in(context, portfolio)
    histories, source = read_histories(sheet, risk, volume, loss, year, by or [], group, loss_unit)
    arguments = running.settings(context, analyse_usp)
    arguments["undertaking"] = undertaking
    if by and group is None:
        return analyse_usp_groups(histories, **arguments), source
    return analyse_usp(*histories.popitem()[1], name=group, **arguments), source
