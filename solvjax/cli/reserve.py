"""``solvjax reserve``."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.analyses.specific.reserve import analyse_reserve
from solvjax.cli import filing, options, running
from solvjax.core.errors import InputError
from solvjax.core.result import Result
from solvjax.tables.contents.triangles.layout import Layout
from solvjax.tables.contents.triangles.reading import read_triangle
from solvjax.tables.contents.years import read_histories
from solvjax.tables.formats.files import Source
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.reading import Hints, read_sheet


def _method_1_series(sheet: Sheet) -> object:
    try:
        return read_histories(sheet, "reserve")[0].popitem()[1]
    except InputError:
        raise InputError(
            f"The columns of {sheet.name} are not recognised. Head them year, opening and run-off, and give both "
            "amounts in one unit."
        ) from None


@running.command(*options.bootstrap(2000), *options.READING, *options.OUT)
def reserve(
    context: typer.Context,
    file: options.File,
    method: Annotated[str, typer.Option(help="For the one-year loss: calibrated, odp or mack.")] = "calibrated",
    tail_factor: Annotated[float, typer.Option(help="Multiplies every ultimate, but not in the USP.")] = 1.0,
    incremental: Annotated[bool, typer.Option("--incremental", help="The payments are not cumulative.")] = False,
    orientation: Annotated[str | None, typer.Option(help="Where the accident periods are: rows or columns.")] = None,
    period: Annotated[str | None, typer.Option(help="If only numbered: year, half-year, quarter or month.")] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="Leave out this row or column; may be repeated.")
    ] = None,
    as_stated: Annotated[
        bool, typer.Option("--as-stated", help="The amounts are payments as the options say, whatever they look like.")
    ] = False,
    origin: Annotated[str | None, typer.Option(help="Long form: the column of accident years.")] = None,
    development: Annotated[str | None, typer.Option(help="Long form: the column of development years.")] = None,
    amount: Annotated[str | None, typer.Option(help="Long form: the column of payments.")] = None,
    valuation: Annotated[int | None, typer.Option(help="Cut the table at the end of this year.")] = None,
    segment: filing.Segment = None,
    regime: filing.Regime = None,
    valuation_date: filing.ValuationDate = None,
    portfolio: filing.Portfolio = None,
    history: Annotated[Path | None, typer.Option(help="Method 1's table, for Article 220's comparison.")] = None,
) -> tuple[Result, Source]:
    """One-year reserve risk from a triangle, and the reserve USP.

    The payments must be net of reinsurance, and include expenses.

    Example: solvjax reserve triangle.csv --segment 5
    """
    sheet = running.read_table(context)
    triangle, places = read_triangle(sheet, Layout(**{name: context.params[name] for name in Layout._fields}))
    undertaking = filing.undertaking_in(context, portfolio)
    arguments = running.settings(context, analyse_reserve)
    if history is not None:
        other = read_sheet(history, Hints())
        context.params["history_sha256"] = other.checksum()
        arguments["history"] = _method_1_series(other)
        sheet.notes.extend(other.notes)
    result = analyse_reserve(triangle, undertaking=undertaking, **arguments)
    return result, sheet.source(places)
