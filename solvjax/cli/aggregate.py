"""``solvjax aggregate``."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from solvjax.analyses.aggregate import analyse_aggregation
from solvjax.analyses.dependence.analysis import REPLICATES, analyse_dependence
from solvjax.capital.allocation.scenarios import Exposures
from solvjax.capital.measures import Measure, measure_named
from solvjax.cli import options, running
from solvjax.core.errors import InputError
from solvjax.core.result import Result
from solvjax.report import saving
from solvjax.tables.contents.simulations.layout import Layout, split_names
from solvjax.tables.contents.simulations.reading import read_scenarios
from solvjax.tables.formats.files import Source, write_atomically
from solvjax.tables.toml.copula import copula_as_toml
from solvjax.tables.toml.portfolio import read_portfolio
from solvjax.tables.toml.reserve_line import ReserveFiles
from solvjax.tables.toml.settings import read_settings


def _exposures(text: str | None) -> Exposures:
    if text is None:
        return None
    pairs = [item.rpartition("=") for item in split_names(text)]
    try:
        values = [float(value) for _, _, value in pairs]
    except ValueError:
        raise InputError(
            f"--exposures is {text!r}. Write numbers, as 1,2.5,1, or names too, as fire=1,motor=2.5."
        ) from None
    names = [name.strip() for name, _, _ in pairs]
    return dict(zip(names, values, strict=True)) if "=" in text else values


def _measure(in_file: Mapping[str, Any], name: str | None, level: float | None, parameter: float | None) -> Measure:
    """The measure. The options override the file, whose level or parameter belongs to its own measure."""
    own = in_file if name in (None, in_file.get("measure", "tvar")) else {}
    return measure_named(
        name or own.get("measure", "tvar"),
        own.get("level") if level is None else level,
        own.get("parameter") if parameter is None else parameter,
    )


def _check_use_of_copula(context: typer.Context) -> None:
    """Raise on options that do not go with ``--fit-copula``, or not without it."""
    given = context.params
    if not given["fit_copula"]:
        if given["copula_out"]:
            raise InputError("--copula-out writes a fitted copula. Add --fit-copula.")
        return
    if Path(given["file"]).suffix.lower() == ".toml":
        raise InputError("--fit-copula needs a table of observed losses, and a portfolio has its copula already.")
    if given["weights"] or given["standard_errors"] or given["draws"] or given["rate"]:
        raise InputError(
            "--fit-copula takes each row as one observation, and gives intervals of its own. Leave out --weights, "
            "--rate, --standard-errors and --draws."
        )
    if given["copula_out"]:
        saving.check_target(Path(given["copula_out"]), [".toml"], running.inputs(given))


@running.command(options.SEED, *options.READING, *options.OUT)
def aggregate(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Scenarios, a column a line; or a portfolio in TOML.")],
    measure: Annotated[str | None, typer.Option(help="tvar (the default), var, wang, ph, block or sd.")] = None,
    level: Annotated[float | None, typer.Option(help="For tvar, var and wang. Default: 0.99.")] = None,
    parameter: Annotated[float | None, typer.Option(help="The power of ph, size of block or multiple of sd.")] = None,
    exposures: Annotated[str | None, typer.Option(help="As 1,2,1 or fire=1,motor=2. Default: ones.")] = None,
    lines: Annotated[str | None, typer.Option(help="The columns that are lines, with commas between.")] = None,
    weights: Annotated[str | None, typer.Option(help="The column of scenario weights.")] = None,
    years: Annotated[int | None, typer.Option(help="Sum the rows by year, over so many simulated years.")] = None,
    rate: Annotated[
        str | None, typer.Option(metavar="NAME", help="A row is an event, with its annual rate in this column.")
    ] = None,
    by: Annotated[str | None, typer.Option(help="The column that names each row's line.")] = None,
    samples: Annotated[int | None, typer.Option(help="Of each period. Default: the highest SampleId.")] = None,
    each_row: Annotated[bool, typer.Option("--each-row", help="Each row is a scenario, whatever its year.")] = False,
    profits: Annotated[bool, typer.Option("--profits", help="The scenarios are profits, not losses.")] = False,
    smoothing: Annotated[float | None, typer.Option(help="Half-width in log-odds. Default: automatic.")] = None,
    standard_errors: Annotated[bool, typer.Option("--standard-errors", help="Also for given scenarios.")] = False,
    draws: Annotated[int | None, typer.Option(help="For a portfolio, or years for --rate. Default: a million.")] = None,
    fit_copula: Annotated[
        bool, typer.Option("--fit-copula", help="The rows are observed losses: fit copulas, and give intervals.")
    ] = False,
    copula_out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Write the fitted copula, for capital --copula.")
    ] = None,
    replicates: Annotated[int, typer.Option(help="For --fit-copula; 0 skips the intervals.")] = REPLICATES,
    confidence: Annotated[float, typer.Option(help="The confidence of those intervals.")] = 0.95,
) -> tuple[Result, Source]:
    """Capital, its allocation, tail correlations and formulas.

    Example: solvjax aggregate scenarios.csv --measure tvar --level 0.99
    """
    _check_use_of_copula(context)
    arguments = running.settings(context, analyse_dependence if fit_copula else analyse_aggregation)
    arguments["exposures"] = _exposures(exposures)
    if file.suffix.lower() == ".toml":
        if context.params["where"] or years is not None or rate or by or samples:
            raise InputError(
                "--where, --years, --rate, --by and --samples read a table, and a portfolio is none. Leave them out."
            )
        settings = read_settings(file)
        reserves = ReserveFiles(file.parent, context.params["seed"])
        portfolio, in_file = read_portfolio(settings, reserves)
        if reserves.checksums:
            context.params["triangles_sha256"] = reserves.checksums
        arguments["measure"] = _measure(in_file, measure, level, parameter)
        arguments["draws"] = in_file.get("draws", 1_000_000) if draws is None else draws
        source = settings.source._replace(notes=reserves.notes, meaning=" ".join(reserves.understood))
        return analyse_aggregation(portfolio, **arguments), source
    arguments["measure"] = _measure({}, measure, level, parameter)
    sheet = running.read_table(context)
    layout = Layout(**{name: context.params[name] for name in Layout._fields})
    scenarios, sheet = read_scenarios(sheet, layout._replace(lines=None if lines is None else split_names(lines)))
    source = sheet.source(scenarios.places)
    arguments["lines"] = scenarios.lines
    if not fit_copula:
        arguments["weights"] = scenarios.weights
        return analyse_aggregation(scenarios.cells, **arguments), source
    result = analyse_dependence(scenarios.cells, **arguments)
    if copula_out:
        write_atomically(copula_out, copula_as_toml(result.copula, result.lines).encode())
    return result, source
