"""``solvjax study``."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.cli import options, running
from solvjax.report.terminal import tell
from solvjax.studies.result import Study
from solvjax.studies.running import run_study
from solvjax.tables.formats.files import Source


@running.command()
def study(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The study's description.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For the replicates, the table and the plots.")],
    replicates: Annotated[int | None, typer.Option(help="For each cell; overrides the file.")] = None,
    seed: Annotated[int | None, typer.Option(help="Overrides the file.")] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.", callback=options.without_local_gpus),
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Threads on this machine. Default: enough for all cores.")] = None,
    device: Annotated[str, typer.Option(help="cpu, gpu or auto; with --scheduler, the workers'.")] = "auto",
    precision: Annotated[str | None, typer.Option(help="float64 (the default), or float32 where it is safe.")] = None,
) -> tuple[Study, Source]:
    """A grid of bias studies. The same command resumes or extends it.

    Example: solvjax study study.toml --out results
    """
    try:
        result = run_study(file, client=scheduler, **running.settings(context, run_study))
    except KeyboardInterrupt:
        running.PROGRESS.close()
        tell("Interrupted", f"The finished chunks are in {out}. The same command resumes.")
        raise typer.Exit(130) from None
    return result, result.source
