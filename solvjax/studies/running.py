"""``run_study``: from a study's description to its finished folder."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from solvjax.core.checks import choice, listing, whole
from solvjax.core.errors import InputError
from solvjax.core.types import Document, Progress
from solvjax.report.plots import picture
from solvjax.report.saving import Outcome
from solvjax.runtime import devices
from solvjax.studies import workers as crews
from solvjax.studies.cells import Part
from solvjax.studies.changes import refuse_if_changed
from solvjax.studies.design import Design, read_design
from solvjax.studies.drawing import study_panels
from solvjax.studies.figures import figures_of
from solvjax.studies.folder import Folder, opened
from solvjax.studies.result import Study
from solvjax.studies.schedule import Series, interleaved
from solvjax.studies.subjects import forget_subjects
from solvjax.tables.formats.files import Source, write_atomically
from solvjax.tables.toml.settings import Settings, read_settings, without_format
from solvjax.tables.writing import as_json, plain, rows_as_csv


def _settings(study: object) -> Settings:
    if isinstance(study, Mapping):
        content = without_format(plain(dict(study)), "The study")
        return Settings(content, "the study", hashlib.sha256(repr(content).encode()).hexdigest())
    if not isinstance(study, str | os.PathLike):
        raise InputError("The study must be the path of a TOML file, or a dict with the same keys.")
    return read_settings(Path(study))


def _fill(series: dict[tuple[int, Part], Series], crew: crews.Workers, progress: Progress | None) -> int:
    """The number of rows that were missing, which are computed and stored."""
    done = sum(each.done for each in series.values())
    total = sum(each.total for each in series.values())
    computed = 0
    if progress and done < total:
        progress(done, total)
    with contextlib.closing(crew.run(interleaved(series.values(), crew.threads))) as results:  # type: ignore[type-var]
        for result in results:
            own = series[result.task.number, result.task.part]
            done_before = own.done
            total_before = own.total
            own.store(result, crew.threads())
            done += own.done - done_before
            total += own.total - total_before
            computed += max(0, min(result.task.rows.stop, own.total) - result.task.rows.start)
            if progress and own.done > done_before:
                progress(done, total)
    return computed


def _conclude(
    design: Design, series: dict[tuple[int, Part], Series], folder: Folder, computed: int, source: Source
) -> Study:
    rows = []
    runs = []
    names = {}
    cells = defaultdict(list)
    baselines: dict[tuple[object, ...], Series] = {}
    for number, truth, estimator, cell in design.entries:
        own = series[number, Part.REPLICATES]
        baseline = baselines.setdefault((truth, cell.size, cell.before_record), own) if cell.compare else own
        found = figures_of(own, series.get((number, Part.TRIALS)), baseline, design)
        rows += found.rows
        runs += found.runs
        names[number] = f"{number} ({truth}; {estimator}; size {found.rows[0]['size']:,})"
        for warning in found.warnings:
            cells[warning].append(number)
    warnings = design.notes + [
        f"Cell {names[numbers[0]]}: {text}" if len(numbers) == 1 else f"Cells {listing(numbers)}: {text}"
        for text, numbers in cells.items()
    ]
    if folder.damaged:
        warnings.insert(0, f"{len(folder.damaged):,} damaged chunk(s) were redone: {listing(folder.damaged, 3)}.")
    provenance: Document = {key: "; ".join(dict.fromkeys(run[key] for run in runs)) for key in ("device", "hardware")}
    provenance |= {"precision": "float32" if any(run["narrow"] for run in runs) else "float64"}
    provenance |= {"seed": design.entries[0].cell.seed}
    return Study(rows, design.title, folder.path, computed, provenance, source, tuple(warnings))


def _write(study: Study) -> None:
    columns = study.columns
    table: list[Sequence[object]] = [columns, *([row.get(name) for name in columns] for row in study.rows)]
    write_atomically(study.folder / "summary.csv", rows_as_csv(table))
    write_atomically(study.folder / "summary.json", as_json(Outcome(study, study.source, {}).document).encode())
    (plots := study.folder / "plots").mkdir(exist_ok=True)
    for number, draw in enumerate(study_panels(study), 1):
        write_atomically(plots / f"bias-{number:02}.png", picture(draw, "png")[0])


def run_study(
    study: str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str],
    *,
    replicates: int | None = None,
    seed: int | None = None,
    device: str | None = None,
    precision: str | None = None,
    client: object = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run a grid of bias studies, over true models, estimators and sample sizes, and keep every replicate on disk.

    Each cell of the grid is a `bias_study`. A run that was stopped resumes in its folder, and one with more replicates
    extends it.

    Args:
        study: The path of a TOML study file, or a dict with the same keys.
        out: The folder for the replicates, the plots, `summary.csv` and `summary.json`.
        replicates: The number for each cell, in place of the file's.
        seed: In place of the file's.
        device: `"cpu"`, `"gpu"` or `"auto"`, as for `using`. With a `client`, it is the workers' device.
        precision: `"float64"` or `"float32"`, as for `using`.
        client: A Dask client or a scheduler's address, to run on a cluster.
        workers: The number of local threads, without a `client`.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The table of each cell's bias, standard error, RMSE and any coverage.

    Raises:
        InputError: If the study is malformed or too large, or the folder holds a study that it does not extend.

    Examples:
        >>> import tempfile
        >>> import solvjax as sj
        >>> truth = {"model": "lognormal", "mu": 0.0, "sigma": 1.0}
        >>> design = {"truths": [truth], "sizes": [4], "statistics": ["sigma"], "replicates": 10_000}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     study = sj.run_study(design, folder)
        >>> round(study.rows[0]["bias"], 1)
        -0.2
    """
    settings = _settings(study)
    given = {key: value for key, value in {"replicates": replicates, "seed": seed}.items() if value is not None}
    precision = precision or ("float32" if devices.wants_float32() else None)
    choice(device or "auto", "device", devices.DEVICES)
    choice(precision or "float64", "precision", devices.PRECISIONS)
    whole(1 if workers is None else workers, "workers", 1, 4096)
    # A client that computed on a GPU would reserve most of its memory, which a worker on this machine needs.
    with devices.using(device if client is None else "cpu"):
        forget_subjects()
        beside = Path() if isinstance(study, Mapping) else Path(study).parent
        design = read_design(settings.content | plain(given), settings.name, beside)
        place = crews.local(workers, precision) if client is None else crews.cluster(client, device, precision)
        with (
            place as crew,
            opened(Path(out), design, precision or "float64", partial(refuse_if_changed, crew=crew)) as folder,
        ):
            series = {
                (number, part): Series(entry, part, design, folder)
                for number, entry in folder.entries.items()
                for part in entry.cell.parts
            }
            result = _conclude(design, series, folder, _fill(series, crew, progress), settings.source)
            _write(result)
    return result
