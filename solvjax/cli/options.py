"""Options that several commands share. ``running.command`` adds them, and they reach the library by name."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="CSV, TSV, xlsx, Parquet or npy; - for standard input.", show_default=False),
]
ColumnName = Annotated[str | None, typer.Option("--column", help="The column to read, if there are several.")]


def _option(name: str, kind: Any, text: str, *flags: str, default: object = None, **more: Any) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*flags, help=text, **more)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


READING = (
    _option("sheet", str | None, "The workbook's sheet, if there are several."),
    _option("header_row", int | None, "The row of the headers, or 0 for none. Default: detected."),
    _option("decimal", str | None, "point or comma, where the numbers allow both."),
    _option("delimiter", str | None, "A character, tab or none. Default: detected."),
    _option("encoding", str | None, "Such as windows-1250. Default: detected."),
)
OUT = (_option("out", Path | None, "Write the result as .json, .csv or .xlsx.", metavar="FILE"),)
ALWAYS = (
    _option("report", Path | None, "Write a report as one HTML page.", metavar="FILE.html"),
    _option("as_json", bool, "Print JSON instead of tables.", "--json", default=False),
    _option("device", str, "cpu, gpu, or auto for a GPU if there is one.", default="auto"),
    _option("precision", str | None, "float64 (the default), or float32 where it moves no figure by 0.1%."),
)
CLAIMS = (
    _option("level", float, "The level of the quantile.", default=0.995),
    _option("k", int | None, "The number of losses that tail estimators use. Default: automatic."),
    _option("claims_per_year", float | None, "The mean number of such claims, for annual figures."),
    _option("deductible", float | None, "Only claims of at least this amount are reported."),
    _option("limit", float | None, "Larger claims are recorded at this amount."),
    _option("drop_zeros", bool, "Leave out losses of zero, and count them.", "--drop-zeros", default=False),
)
INTERVALS = (
    _option("scheme", str, "The bootstrap's samples: resample or parametric.", default="resample"),
    _option("interval", str | None, "percentile, basic, bc, bca, or the slow calibrated. Default: the best quick one."),
)
SEED = _option("seed", int, "The seed of the random draws.", default=0)
NO_REPLICATES = _option("replicates", int, "Accepted as in the other commands, but not used here.", default=0)
NO_SEED = _option("seed", int, "Likewise.", default=0)


def bootstrap(replicates: int = 10_000) -> tuple[inspect.Parameter, ...]:
    """The options of a bootstrap."""
    return (
        _option("replicates", int, "Bootstrap replicates; 0 skips the bootstrap.", default=replicates),
        _option("confidence", float, "The confidence of the intervals.", default=0.95),
        SEED,
    )
