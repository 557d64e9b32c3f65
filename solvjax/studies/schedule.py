"""Which chunks are still to do, how large to make them, and when a cell may stop."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from solvjax.core.status import Status
from solvjax.inference.resampling.runner import Refits
from solvjax.runtime.batches import power_of_two
from solvjax.studies.cells import Part
from solvjax.studies.design import Design, Entry
from solvjax.studies.folder import Folder, read_chunks
from solvjax.studies.subjects import subject_of
from solvjax.studies.workers import Done, Task

CHUNK_SECONDS = 1.0
"""Long enough that storing and scheduling cost little, and short enough that an interruption loses little."""
_CHUNKS_A_SECOND = 32
"""On a large cluster the chunks grow longer, so that the scheduler and the folder keep up."""
_MOST_ROWS = 2**20
_LEAST_TO_STOP = 1000
_CHECK_EVERY = 100
_CELLS_AT_ONCE = 8


class Target:
    """Finds the first checkpoint at which every statistic's Monte Carlo error is small enough.

    Its sums run through the replicates one by one, so that the outcome does not depend on the chunks.
    """

    def __init__(self, truth: np.ndarray, design: Design) -> None:
        self.centre = np.where(np.isfinite(truth), truth, 0)
        self.allowed = np.maximum(design.target_error or 0, (design.target_relative_error or 0) * np.abs(self.centre))
        self.sums = np.zeros((1, 3, truth.size))

    def reached(self, first: int, refits: Refits) -> int | None:
        """Take the next replicates, and give the number at which to stop if it lies among them."""
        usable = (refits.status < Status.NOT_CONVERGED)[:, None]
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            errors = np.where(usable, refits.values[:, : self.centre.size] - self.centre, 0)
            terms = np.stack(np.broadcast_arrays(usable, errors, errors**2), axis=1)
            sums = np.cumsum(np.concatenate([self.sums, terms]), axis=0)[1:]
            self.sums = sums[-1:].copy()
            counts = first + 1 + np.arange(len(sums))
            checked = counts % _CHECK_EVERY == 0
            used, total, squares = sums[checked].transpose(1, 0, 2)
            small = (squares - total**2 / used) / (used * (used - 1)) <= self.allowed**2
        stops = counts[checked][(small & (used >= _LEAST_TO_STOP)).all(axis=1)]
        return int(stops[0]) if stops.size else None


class Series:
    """The rows of one part of one cell. The first ``done`` of them are stored, and ``total`` are wanted."""

    def __init__(self, entry: Entry, part: Part, design: Design, folder: Folder) -> None:
        subject = subject_of(entry.cell)
        self.entry = entry
        self.part = part
        self.folder = folder
        self.total = design.trials if part is Part.TRIALS else design.replicates
        self.done = 0
        self.stopped = False
        self.least = self.size = power_of_two(subject.first_chunk(part))
        aims = part is Part.REPLICATES and (design.target_error or design.target_relative_error)
        self.target = Target(subject.truth()[0], design) if aims else None
        self.stored = folder.chunks[entry.number, part]
        self._pass_stored()

    def _advance(self, rows: range, refits: Callable[[], Refits]) -> None:
        stop = self.target.reached(rows.start, refits()) if self.target else None
        if stop is not None and stop <= self.total:
            self.total = stop
            self.stopped = True
        self.done = min(rows.stop, self.total)

    def _pass_stored(self) -> None:
        while self.done < self.total and (chunk := self.stored.get(self.done)):
            self._advance(chunk.rows, lambda: read_chunks([chunk], self.entry.cell.statistics)[0])

    def tasks(self, workers: Callable[[], int]) -> Iterator[Task]:
        """The gaps between the stored chunks, cut to a size that follows the measured speed."""
        first = self.done
        ahead = deque(sorted(start for start in self.stored if start >= self.done))
        while first < self.total:
            if ahead and ahead[0] == first:
                first = self.stored[ahead.popleft()].rows.stop
                continue
            # Near the end, and while a target may stop the cell, smaller chunks waste less.
            room = max(self.size / 8, (self.total - first) / workers())
            size = min(self.size, power_of_two(min(room, first / 2 / workers()) if self.target else room))
            stop = min(first + max(self.least, size), ahead[0] if ahead else self.total)
            yield Task(self.entry.number, self.entry.cell, self.part, range(first, min(stop, self.total)))
            first = stop

    def store(self, done: Done, workers: int) -> None:
        """Save the next rows, as far as they are wanted, and size the coming chunks by their speed."""
        rows = done.task.rows
        if rows.start >= self.total:
            return
        self._advance(rows, lambda: done.refits)
        kept = Refits(*(array[: self.done - rows.start] for array in done.refits))
        self.folder.save(self.entry, self.part, rows.start, kept, done.run)
        seconds = max(CHUNK_SECONDS, CHUNK_SECONDS * workers / _CHUNKS_A_SECOND)
        self.size = power_of_two(min(len(rows) * min(1.4 * seconds / done.seconds, 16), _MOST_ROWS))
        self._pass_stored()


def interleaved(series: Iterable[Series], workers: Callable[[], int]) -> Iterator[Task]:
    """Tasks from a few cells in turn, so that one compiles while another runs."""
    waiting = (each.tasks(workers) for each in series)
    active = deque[Iterator[Task]]()
    while True:
        active.extend(itertools.islice(waiting, max(0, min(workers(), _CELLS_AT_ONCE) - len(active))))
        if not active:
            return
        if task := next(active[0], None):
            yield task
            active.rotate(-1)
        else:
            active.popleft()
