"""Whether the user's own code still gives the replicates that a folder holds.

No record can describe that code, so some stored replicates are computed again.
"""

import json
from collections.abc import Iterator

import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.inference.resampling.named import REGISTERED
from solvjax.inference.resampling.runner import Refits
from solvjax.models import registry
from solvjax.studies.cells import Cell, Part
from solvjax.studies.folder import Folder, read_chunks
from solvjax.studies.workers import Task, Workers

_ROWS = 128
_OF_THE_SPREAD, _OF_THE_VALUE = 0.01, 1e-5
"""Other hardware moves a value by less than these shares."""
_MOST_MOVED = 0.03
"""But it may send the odd fit to another optimum."""


def _own_names(cell: Cell) -> list[str]:
    text = json.dumps([cell.truth, cell.estimator])
    return [name for name in (*registry.registered(), *REGISTERED) if f': "{name}"' in text]


def _have_moved(stored: Refits, again: Refits) -> bool:
    was_usable, is_usable = (each.status < Status.NOT_CONVERGED for each in (stored, again))
    old, new = (each.values[was_usable & is_usable] for each in (stored, again))
    if len(old) < was_usable.sum() / 2:
        return True
    if not len(old):
        return bool(is_usable.mean() > 0.5)
    finite = np.nan_to_num(old, posinf=0, neginf=0)
    spread = np.median(np.abs(finite - np.median(finite, axis=0)), axis=0)
    is_same = np.isclose(new, old, _OF_THE_VALUE, _OF_THE_SPREAD * spread + 1e-12, equal_nan=True)
    return bool(np.mean(~is_same.all(axis=1)) > _MOST_MOVED)


def _samples(folder: Folder) -> Iterator[tuple[Task, Refits]]:
    """The first rows of the first and of the last chunk, of each cell that runs the user's code."""
    for number, entry in folder.entries.items():
        chunks = folder.chunks[number, Part.REPLICATES]
        for start in sorted({min(chunks), max(chunks)}) if chunks and _own_names(entry.cell) else ():
            stored = read_chunks([chunks[start]], entry.cell.columns(Part.REPLICATES))[0]
            task = Task(number, entry.cell, Part.REPLICATES, chunks[start].rows[:_ROWS])
            yield task, Refits(*(array[:_ROWS] for array in stored))


def refuse_if_changed(folder: Folder, crew: Workers) -> None:
    """Raise if a registered model or estimator no longer gives what the folder holds."""
    samples = list(_samples(folder))
    for (task, stored), done in zip(samples, list(crew.run(task for task, _ in samples)), strict=True):
        if _have_moved(stored, done.refits):
            raise InputError(
                f"{folder.path} holds replicates that {' and '.join(map(repr, _own_names(task.cell)))} no longer "
                "gives, so its code has changed. Nothing in the folder was changed. Choose another folder."
            )
