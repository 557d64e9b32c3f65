"""Options that several commands share. ``running.command`` adds them, and they reach the library by name."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from solvjax.runtime.devices import leave_gpus_alone

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="CSV, TSV, a workbook, Parquet or npy; - for standard input.", show_default=False
    ),
]
ColumnName = Annotated[str | None, typer.Option("--column", help="The column to read, if there are several.")]


def option(name: str, kind: Any, text: str, *flags: str, default: object = None, **more: Any) -> inspect.Parameter:
    """An option of this name and type, with its help."""
    annotation = Annotated[kind, typer.Option(*flags, help=text, **more)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


READING = (
    option("sheet", str | None, "The workbook's sheet, if there are several."),
    option("header_row", int | None, "The row of the headers, or 0 for none. Default: detected."),
    option("decimal", str | None, "point or comma, where the numbers allow both."),
    option("delimiter", str | None, "A character, tab or none. Default: detected."),
    option("encoding", str | None, "Such as windows-1250. Default: detected."),
    option("where", list[str] | None, "Only the rows with this value; may be repeated.", metavar="COLUMN=VALUE"),
    option(
        "skip_missing", bool, "Leave out the rows that lack a value, and count them.", "--skip-missing", default=False
    ),
)
OUT = (option("out", Path | None, "Write the result as .json, .csv or .xlsx.", metavar="FILE"),)
ALWAYS = (
    option("report", Path | None, "Write a report as one HTML page.", metavar="FILE.html"),
    option("as_json", bool, "Print JSON instead of tables.", "--json", default=False),
)


def without_local_gpus(value: str | None) -> str | None:
    """The callback of an option under which this process needs no GPU. It runs before JAX starts."""
    if value is not None:
        leave_gpus_alone()
    return value


def hardware(hidden: bool) -> tuple[inspect.Parameter, ...]:
    """The options of the device. A command that runs on the host accepts them, but does not offer them."""
    return (
        option("device", str, "cpu, gpu, or auto for a GPU if there is one.", default="auto", hidden=hidden),
        option(
            "precision",
            str | None,
            "float64 (the default), or float32 where it moves no figure by 0.1%.",
            hidden=hidden,
        ),
    )


TAIL = (
    option("level", float, "The level of the quantile.", default=0.995),
    option("k", int | None, "The number of losses that tail estimators use. Default: automatic."),
    option("deductible", float | None, "Only claims of at least this amount are reported."),
    option("limit", float | None, "Larger claims are recorded at this amount."),
    option("drop_zeros", bool, "Leave out losses of zero, and count them.", "--drop-zeros", default=False),
)
CLAIMS = (*TAIL, option("claims_per_year", float | None, "The mean number of such claims, for annual figures."))
INTERVALS = (
    option("scheme", str, "The bootstrap's samples: resample, block or parametric.", default="resample"),
    option("interval", str | None, "percentile, basic, bc, bca, or the slow calibrated. Default: the best quick one."),
)
SEED = option("seed", int, "The seed of the random draws.", default=0)


def bootstrap(replicates: int | None = 10_000) -> tuple[inspect.Parameter, ...]:
    """The options of a bootstrap. With None, the command chooses the number of replicates."""
    text = "Bootstrap replicates; 0 skips the bootstrap."
    if replicates is None:
        text = "Posterior draws; 0 skips the intervals. Default: enough for an error under 5% in the upper end."
    return (
        option("replicates", int | None, text, default=replicates),
        option("confidence", float, "The confidence of the intervals.", default=0.95),
        SEED,
    )
