"""Options and output that all the commands share."""

import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Protocol

import typer

from solvjax.numerics.checks import listing
from solvjax.numerics.result import Summary
from solvjax.report.provenance import provenance
from solvjax.report.terminal import ProgressBar, show, tell
from solvjax.tables.plain import plain
from solvjax.tables.sheet import Source

FORMAT = 1
PROGRESS = ProgressBar()

File = Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file.", show_default=False)]
ColumnName = Annotated[str | None, typer.Option("--column", help="The column to read, if there are several.")]
Level = Annotated[float, typer.Option(help="The level of the quantile.")]
Confidence = Annotated[float, typer.Option(help="The confidence of the intervals.")]
Replicates = Annotated[int, typer.Option(help="Bootstrap replicates; 0 skips the bootstrap.")]
Scheme = Annotated[str, typer.Option(help="The bootstrap's samples: resample or parametric.")]
Interval = Annotated[
    str | None, typer.Option(help="percentile, basic, bc, bca, or the slow calibrated. Default: the best quick one.")
]
DropZeros = Annotated[bool, typer.Option("--drop-zeros", help="Leave out losses of zero, and count them.")]
Deductible = Annotated[float | None, typer.Option(help="Only claims of at least this amount are reported.")]
Limit = Annotated[float | None, typer.Option(help="Larger claims are recorded at this amount.")]
ClaimsPerYear = Annotated[float | None, typer.Option(help="The mean number of such claims, for annual figures.")]
Seed = Annotated[int, typer.Option(help="The seed of the random draws.")]
UnusedReplicates = Annotated[int, typer.Option(help="Accepted as in the other commands, but not used here.")]
UnusedSeed = Annotated[int, typer.Option(help="Likewise.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


class Analysis(Protocol):
    """What a command needs of a result."""

    def summary(self) -> Summary: ...

    def to_dict(self) -> dict[str, Any]: ...


def settings(context: typer.Context, analysis: Callable[..., Any], *more: str) -> dict[str, Any]:
    """The options that the library call takes under the same names, and the progress bar."""
    names = inspect.signature(analysis).parameters.keys() | more
    return {name: value for name, value in (context.params | {"progress": PROGRESS}).items() if name in names}


def deliver(context: typer.Context, result: Analysis, source: Source) -> None:
    """Show a result as the shared options ask, saying what was read."""
    options, summary = context.params, result.summary()
    warnings = [*source.notes, *summary.warnings]
    if options["as_json"]:
        read = {"file": source.name, "columns": source.columns, "rows": source.rows}
        document = {"format": FORMAT, **result.to_dict(), "input": read, "warnings": warnings}
        print(
            json.dumps(plain(document | {"provenance": provenance(options, source.sha256)}), indent=2, allow_nan=False)
        )
    else:
        part = (
            f"{source.rows:,} rows of {listing([repr(name) for name in source.columns])} from " if source.rows else ""
        )
        show(summary._replace(answer=[*summary.answer, f"Read {part}{source.name}."]))
    for warning in warnings:
        tell("Warning", warning)
