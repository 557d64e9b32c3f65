"""Options and output that all the commands share."""

import inspect
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Protocol

import typer

from solvjax.numerics.result import Summary
from solvjax.report.provenance import provenance
from solvjax.report.terminal import ProgressBar, show, tell
from solvjax.tables.plain import plain
from solvjax.tables.sheet import Sheet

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
Seed = Annotated[int, typer.Option(help="The seed of the random draws.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]


class Analysis(Protocol):
    """What a command needs of a result."""

    def summary(self) -> Summary: ...

    def to_dict(self) -> dict[str, Any]: ...


def settings(context: typer.Context, analysis: Callable[..., Any], *more: str) -> dict[str, Any]:
    """The options that the library call takes under the same names, and the progress bar."""
    names = inspect.signature(analysis).parameters.keys() | more
    return {name: value for name, value in (context.params | {"progress": PROGRESS}).items() if name in names}


def deliver(context: typer.Context, result: Analysis, sheet: Sheet, columns: Sequence[int]) -> None:
    """Show a result as the shared options ask, saying what was read."""
    options, summary = context.params, result.summary()
    names = [sheet.header[place] for place in columns]
    warnings = [*sheet.notes, *summary.warnings]
    if options["as_json"]:
        source = {"file": sheet.name, "columns": names, "rows": len(sheet.rows)}
        document = {"format": FORMAT, **result.to_dict(), "input": source, "warnings": warnings}
        print(
            json.dumps(plain(document | {"provenance": provenance(options, sheet.sha256)}), indent=2, allow_nan=False)
        )
    else:
        read = f"Read {len(sheet.rows):,} rows of {', '.join(map(repr, names))} from {sheet.name}."
        show(summary._replace(answer=[*summary.answer, read]))
    for warning in warnings:
        tell("Warning", warning)
