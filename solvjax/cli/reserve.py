"""``solvjax reserve``."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.analyses.specific.reserve import analyse_reserve
from solvjax.cli import filing, options, running
from solvjax.core.errors import InputError
from solvjax.core.result import Result
from solvjax.tables.contents.triangle import read_triangle
from solvjax.tables.contents.years import read_histories
from solvjax.tables.formats.files import Source
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.reading import Hints, read_sheet


def _method_1_series(sheet: Sheet) -> object:
    try:
        return read_histories(sheet, "reserve", None, None, None, [], None)[0].popitem()[1]
    except InputError:
        raise InputError(
            f"The columns of {sheet.name} are not recognised. Head them year, opening and run-off."
        ) from None


@running.command(*options.bootstrap(2000), *options.READING, *options.OUT, on_host=True)
def reserve(
    context: typer.Context,
    file: options.File,
    incremental: Annotated[bool, typer.Option("--incremental", help="The payments are not cumulative.")] = False,
    origin: Annotated[str | None, typer.Option(help="Long form: the column of accident years.")] = None,
    development: Annotated[str | None, typer.Option(help="Long form: the column of development years.")] = None,
    amount: Annotated[str | None, typer.Option(help="Long form: the column of payments.")] = None,
    valuation: Annotated[int | None, typer.Option(help="Cut the table at the end of this year.")] = None,
    segment: filing.Segment = None,
    regime: filing.Regime = None,
    portfolio: filing.Portfolio = None,
    history: Annotated[Path | None, typer.Option(help="Method 1's table, for Article 220's comparison.")] = None,
) -> tuple[Result, Source]:
    """A reserve sigma from a triangle, by Merz and Wüthrich's method.

    The payments must be net of reinsurance, and include expenses.

    Example: solvjax reserve triangle.csv --segment 5
    """
    sheet = running.read_table(context)
    triangle, places = read_triangle(sheet, origin, development, amount, valuation, incremental)
    undertaking = filing.undertaking_in(context, portfolio)
    arguments = running.settings(context, analyse_reserve)
    if history is not None:
        other = read_sheet(history, Hints())
        context.params["history_sha256"] = other.checksum()
        arguments["history"] = _method_1_series(other)
        sheet.notes.extend(other.notes)
    result = analyse_reserve(triangle, undertaking=undertaking, **arguments)
    return result, sheet.source(places)
