"""``solvjax capital``."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.analyses.capital.calls import analyse_capital
from solvjax.cli import claims, options, running
from solvjax.cli.prior import PRIOR, prior_of
from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.result import Result
from solvjax.core.text import amount_in
from solvjax.models.copulas import Copula
from solvjax.models.treaties import Layer, Tower
from solvjax.tables.contents.claim_rows import entries, optional_column
from solvjax.tables.contents.listing import (
    EVENT,
    REPORTED,
    read_by_year,
    read_open,
    read_reported,
    read_when,
    when_column,
)
from solvjax.tables.formats.files import Source
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.toml.copula import read_copula
from solvjax.tables.toml.settings import read_settings
from solvjax.tables.toml.treaty import read_treaty


def _by_year(context: typer.Context, name: str, extract: Sheet, may_be_by_line: bool) -> object:
    """The figures of the file that an option names: its one column, or one for each line."""
    if context.params[name] is None:
        return None
    columns, sheet = read_by_year(Path(context.params[name]))
    context.params[f"{name}_sha256"] = sheet.checksum()
    extract.notes.extend(sheet.notes)
    if len(columns) > 1 and not may_be_by_line:
        raise InputError(
            f"{sheet.name} has several columns of figures: {listing(list(columns))}. Keep just the {name}."
        )
    return columns if len(columns) > 1 else columns.popitem()[1]


def _copula(context: typer.Context, path: Path | None, lines: list[str], sheet: Sheet) -> Copula | None:
    if path is None:
        return None
    settings = read_settings(path)
    context.params["copula_sha256"] = settings.sha256
    copula, notes = read_copula(settings, lines)
    sheet.notes.extend(notes)
    return copula


def _programme(context: typer.Context) -> tuple[Tower, float | None]:
    """The treaty of the options or of the file, and the file's cost of capital."""
    given = context.params
    if given["treaty"] is None:
        return Tower([Layer.from_text(text) for text in given["layer"] or ()], given["quota_share"]), None
    if given["layer"] or given["quota_share"] or given["layer_per"]:
        raise InputError("--treaty holds the whole programme. Put --layer, --quota-share and --layer-per into it.")
    settings = read_settings(Path(given["treaty"]))
    given["treaty_sha256"] = settings.sha256
    return read_treaty(settings)


@running.command(*options.TAIL, *claims.EXTRACT, *PRIOR, *options.bootstrap(None), *options.READING, *options.OUT)
def capital(
    context: typer.Context,
    file: options.File,
    column: claims.Columns = None,
    date: Annotated[str | None, typer.Option(help="The column of dates or years. Default: detected.")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy or mdy, where the dates allow both.")] = None,
    years: Annotated[float | None, typer.Option(help="The number of years, in place of dates.")] = None,
    start: Annotated[str | None, typer.Option(help="The first year or day observed. Default: from the dates.")] = None,
    end: Annotated[str | None, typer.Option(help="The last.")] = None,
    year_start: Annotated[str | None, typer.Option(help="The day on which years begin, such as 07-01.")] = None,
    for_year: Annotated[int | None, typer.Option(help="The year of the capital. Default: the next.")] = None,
    reported: Annotated[
        str | None, typer.Option(help="The column of report dates, or none. Default: detected.")
    ] = None,
    valuation: Annotated[str | None, typer.Option(help="The day of the extract. Default: from the reports.")] = None,
    status: Annotated[str | None, typer.Option(help="The column that says open or closed. Default: detected.")] = None,
    event: Annotated[str | None, typer.Option(help="The column of events' names, or none. Default: detected.")] = None,
    event_hours: Annotated[float | None, typer.Option(help="An hours clause, such as 72, to find events.")] = None,
    max_event: Annotated[str | None, typer.Option(help="The largest possible event, such as 50m.")] = None,
    layer: Annotated[list[str] | None, typer.Option(help="Limit and retention, as in 40xs10; may be repeated.")] = None,
    layer_per: Annotated[
        str | None, typer.Option(help="claim or event. Default: event, with --event or its hours.")
    ] = None,
    quota_share: Annotated[float, typer.Option(help="The share that is ceded of what the layers leave.")] = 0.0,
    reinstatements: Annotated[int | None, typer.Option(help="So many for each layer. Default: unlimited.")] = None,
    treaty: Annotated[Path | None, typer.Option(help="A TOML file of the programme, with its terms.")] = None,
    cost_of_capital: Annotated[
        float | None, typer.Option(help="Such as 0.06: weigh other terms against the treaty's premiums.")
    ] = None,
    exposure: Annotated[Path | None, typer.Option(help="A table of the exposure by year, and next year's.")] = None,
    next_exposure: Annotated[float | None, typer.Option(help="Next year's, if the table lacks it.")] = None,
    inflation: Annotated[float | None, typer.Option(help="The yearly rate at which claims grow, such as 0.03.")] = None,
    index: Annotated[Path | None, typer.Option(help="A table of a price index by year, and next year's.")] = None,
    counts: Annotated[str, typer.Option(help="poisson, negative_binomial, or auto for a test.")] = "auto",
    trend: Annotated[str, typer.Option(help="In the counts: none, continued, or auto for a test.")] = "auto",
    model: Annotated[str | None, typer.Option(help="A family, such as burr. Default: the tail of severity.")] = None,
    by: Annotated[str | None, typer.Option(help="The column of lines, each of which gets its own year.")] = None,
    copula: Annotated[Path | None, typer.Option(help="A TOML file that joins the lines. Default: independent.")] = None,
) -> tuple[Result, Source]:
    """Next year's capital from a listing of claims, gross and net.

    Example: solvjax capital claims.csv --layer 40xs10
    """
    tower, cost_in_file = _programme(context)
    sheet = running.read_table(context)
    when = when_column(sheet, date) if years is None or date is not None else None
    if years is not None and when is None and (sheet.dates or sheet.matching("year")):
        sheet.notes.append("With --years the dates are not used, so neither dispersion nor trend is tested.")
    if by is not None and cost_in_file is not None:
        sheet.notes.append(
            "The treaty's cost_of_capital weighs the programme of one line, so with --by it is not used."
        )
    line = None if by is None else sheet.find(by, "--by")
    report = optional_column(sheet, reported, "--reported", REPORTED) if when is not None or reported else None
    report = None if report == when and reported is None else report
    occurrence = optional_column(sheet, event, "--event", EVENT)
    if max_event is not None and amount_in(max_event) is None:
        raise InputError(f"--max-event is {max_event!r}, but must be an amount, such as 50000000 or 50m.")
    found = claims.read_claims(context, sheet, [report, occurrence], [when, line])
    sheet = found.sheet
    if line is not None:
        names = sheet.texts(line)
        names.refuse(
            names.values == "", "blanks", "Give every claim its line, or leave those rows out with --skip-missing."
        )
    lines = None if line is None else found.latest(names)
    reports = None if report is None else read_reported(sheet, report, date_order, reported is not None)
    is_open = read_open(sheet, status)
    arguments = running.settings(context, analyse_capital)
    arguments.update(
        treaty=tower,
        cost_of_capital=cost_in_file if cost_of_capital is None and by is None else cost_of_capital,
        # A layer has always meant each claim, which a column that was merely recognised must not change.
        layer_per=layer_per or ("event" if (event or event_hours) and treaty is None else "claim"),
        prior=prior_of(context.params),
        dates=None if when is None else found.earliest(read_when(sheet, when, date_order)),
        reported=reports and found.earliest(reports),
        is_open=is_open and found.latest(is_open).values,
        events=None if occurrence is None else found.latest(entries(sheet, occurrence)),
        max_event=amount_in(max_event),
        by=lines,
        exposure=_by_year(context, "exposure", sheet, by is not None),
        index=_by_year(context, "index", sheet, False),
        copula=_copula(context, copula, [] if lines is None else sorted(set(lines.values.tolist())), sheet),
    )
    read = [at for at in (when, report if reports else None, occurrence, line, *found.places) if at is not None]
    return analyse_capital(found.amounts, **arguments), sheet.source(read)
