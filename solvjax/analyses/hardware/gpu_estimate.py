"""What XLA makes of the hot jobs for a GPU that need not be there, and the speed that its memory would allow."""

from typing import NamedTuple

from solvjax.analyses.hardware.hot_jobs import JOBS, SIZES
from solvjax.core.checks import listing
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure
from solvjax.core.types import Document, Progress
from solvjax.runtime import devices, threads
from solvjax.runtime.cards import CARDS, Card, absent_gpu
from solvjax.runtime.gpu_work import Work, work_of


class CompiledJob(NamedTuple):
    """One of ``JOBS``. ``memory`` is the bytes that a whole batch needs."""

    name: str
    batch: int
    memory: int
    work: Work

    @property
    def bytes_moved(self) -> float:
        """For each unit of the batch."""
        return self.work.bytes_moved / self.batch


class GPUEstimate(Result):
    """The compiler's figures for a card. Nothing was run on it."""

    card: Card = static()
    jobs: list[CompiledJob]

    def bound(self, job: CompiledJob) -> float:
        """Units a second, if moving the bytes were all that took time."""
        return self.card.bandwidth / job.bytes_moved

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        warnings = []
        if self.card.float64_slowness > 2:
            warnings.append(
                f"This card computes {self.card.float64_slowness} times slower in float64 than in float32, so "
                "arithmetic will probably hold it far below these bounds. Try float32 on it."
            )
        if unordered := [JOBS[job.name].title for job in self.jobs if job.work.unordered_sums]:
            warnings.append(f"The last bits will vary from run to run in: {listing(unordered)}.")
        return warnings

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them. Those of a job are for one unit, but for ``memory``."""
        jobs = [
            {
                "name": job.name,
                "unit": JOBS[job.name].unit,
                "batch": job.batch,
                "memory": job.memory,
                **job.work._asdict(),
                "bytes_moved": job.bytes_moved,
                "estimated_bound": self.bound(job),
            }
            for job in self.jobs
        ]
        return {"card": self.card.title, "bandwidth": self.card.bandwidth, "measured": False, "jobs": jobs}

    def summary(self) -> Summary:
        programs = []
        units = []
        for job in self.jobs:
            title, unit, _ = JOBS[job.name]
            kernels = job.work.kernels_outside_loops, job.work.kernels_in_loops
            programs.append((title, job.batch, *kernels, figure(job.memory / 1e9, 2)))
            kilobytes = [figure(each / 1e3, 3) for each in (job.memory / job.batch, job.bytes_moved)]
            units.append((title, unit, *kilobytes, figure(float(f"{self.bound(job):.2g}"), 2)))
        tables = [
            Table("For a batch", ("job", "batch", "kernels outside loops", "in loops", "memory, GB"), programs, SIZES),
            Table(
                "Estimates for each unit of a batch",
                ("job", "unit", "memory, kB", "moved, kB", "most a second"),
                units,
                "A search's loop counts as one step, though it takes several.",
            ),
        ]
        answer = [
            f"All {len(self.jobs)} hot jobs compile for the {self.card.title}. Nothing was run or timed on a GPU.",
            f"Each bound is an estimate: the card's published {self.card.bandwidth / 1e9:,.0f} GB a second, over the "
            "bytes that the kernels read and write. It ignores arithmetic, launches, caches and the host, so expect "
            "less.",
        ]
        return Summary(f"Compiled for the {self.card.title}", answer, tables, self.warnings)


def estimate_for(card: str, progress: Progress | None = None) -> GPUEstimate:
    """The hot jobs, compiled for one of the ``CARDS``."""

    def compiled(name: str) -> CompiledJob:
        program, batch = JOBS[name].plan()
        return CompiledJob(name, batch, program.memory, work_of(program.run.as_text() or ""))

    jobs = []
    with devices.using("cpu"), devices.planning_for(absent_gpu(card)):
        for job in threads.each(compiled, JOBS, devices.cores()):
            jobs.append(job)
            if progress:
                progress(len(jobs), len(JOBS))
    return GPUEstimate(CARDS[card], jobs)
