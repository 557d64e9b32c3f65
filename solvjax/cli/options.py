"""Options that several commands declare alike."""

from pathlib import Path
from typing import Annotated

import typer

File = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="CSV, TSV, xlsx, Parquet or npy; - for standard input.", show_default=False),
]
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
