"""Capital and its derivatives under a copula, for the margins' estimate or for one of their draws."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import jax
import numpy as np

from solvjax.analyses.dependence.margins import SplitMargin, drawn_margin, joined
from solvjax.capital.allocation import blocks
from solvjax.capital.allocation.estimation import Derivatives
from solvjax.capital.allocation.result import CapitalDerivatives, Figures
from solvjax.capital.allocation.smoothing import Smoother
from solvjax.capital.allocation.window import Diagnostics
from solvjax.capital.measures import Measure
from solvjax.core.errors import InputError, UndefinedError
from solvjax.core.text import figure
from solvjax.models.copulas import Copula, Scores
from solvjax.numerics.splines import spline_through
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime import threads

_DRAWS = 10_000
"""In a block. A replicate has one, whose noise widens the intervals a little."""
_BLOCKS_FOR_ESTIMATE = 40


@dataclasses.dataclass(frozen=True)
class Simulation:
    """The lines' margins, whose first row is the estimate, and their exposures."""

    margins: dict[str, SplitMargin]
    exposures: np.ndarray
    smoother: Smoother
    seed: int
    _shifts: dict[tuple[type, bool], np.ndarray] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls,
        cells: np.ndarray,
        lines: Sequence[str],
        exposures: np.ndarray,
        measure: Measure,
        smoothing: float | None,
        replicates: int,
        seed: int,
    ) -> Self:
        """From a table of losses. It raises ``UndefinedError`` if a line has no capital."""
        generator = np.random.default_rng(seed)
        margins = []
        for name, losses in zip(lines, cells.T, strict=True):
            try:
                with threads.one_blas_thread():
                    margins.append(drawn_margin(losses, replicates, generator))
            except InputError as error:
                raise UndefinedError(f"In line {name}: {error}") from None
            if (index := margins[-1].tail_indices[0]) <= measure.least_tail_index:
                raise UndefinedError(
                    f"Line {name} has a tail index of about {figure(index, 2)}, so its mean or its {measure} is "
                    "infinite. Cap its losses at the largest possible one."
                )
        split = (SplitMargin.of(margin, measure, len(cells)) for margin in joined(margins, cells, measure, generator))
        smoother = blocks.smoother_for(measure, 10 * _DRAWS, smoothing)
        return cls(dict(zip(lines, split, strict=True)), exposures, smoother, seed)

    def _lines(self, row: int) -> list[Scores]:
        return [spline_through(margin.capped[row]) for margin in self.margins.values()]

    def _by_line(self, name: str, row: int) -> np.ndarray:
        return np.array([getattr(margin, name)[row] for margin in self.margins.values()])

    def _shift_for(self, copula: Copula) -> np.ndarray:
        """The shift of the normal draws towards the tail. The first copula of a form sets it for the refits."""
        form = type(copula), getattr(copula, "survival", False)
        if form not in self._shifts:
            sources = copula.sampler(len(self.margins)), self._lines(0), self.exposures
            key = seed_key(self.seed, Stream.CALIBRATION)
            self._shifts[form] = np.asarray(blocks.pilot_shift(*sources, copula.factors, self.smoother.measure, key))
        return self._shifts[form]

    def _sources(self, copula: Copula, row: int) -> tuple[Scores, list[Scores], np.ndarray]:
        return copula.sampler(len(self.margins)), self._lines(row), self._shift_for(copula)

    def _block(self, sources: tuple[Scores, list[Scores], np.ndarray], number: int) -> Derivatives:
        count = blocks.batches_for(_DRAWS)
        losses, weights = blocks.draw(*sources, seed_key(self.seed), np.uint32(number), count, True)
        found: Derivatives = blocks.of_block(np.asarray(losses), np.asarray(weights), self.exposures, self.smoother)
        return jax.tree.map(np.asarray, found)

    def _figures(self, found: Derivatives, row: int) -> Figures:
        gradient = found.gradient + self._by_line("beyond", row) - self._by_line("mean", row)
        return Figures.of(self.exposures, gradient, found.hessian, self._by_line("standalone", row))

    def estimate(self, copula: Copula, is_rough: bool) -> CapitalDerivatives:
        """For the margins' estimate. A rough one, which is only for comparison, takes a fifth of the draws."""
        numbers = range(_BLOCKS_FOR_ESTIMATE // 5 if is_rough else _BLOCKS_FOR_ESTIMATE)
        each = threads.each(functools.partial(self._block, self._sources(copula, 0)), numbers)
        found = jax.tree.map(lambda *values: np.mean(values, axis=0), *each)
        about = tuple(self.margins), self.smoother.measure, float(self.smoother.smoothing), ()
        diagnostics = Diagnostics(np.inf, float(found.diagnostics.atom))
        return CapitalDerivatives(
            *self._figures(found, 0), self.exposures, self._by_line("mean", 0), None, *about, diagnostics
        )

    def replicate(self, copula: Copula, index: int) -> Figures:
        """For one draw of the margins. A line whose measure is infinite makes the total's so too."""
        row = 1 + index
        figures = self._figures(self._block(self._sources(copula, row), _BLOCKS_FOR_ESTIMATE + index), row)
        is_infinite = self._by_line("is_infinite", row) & (self.exposures > 0)
        if not is_infinite.any():
            return figures
        # Between two other lines, the tail correlation grows with the capital, by the sign of their Hessian.
        diverges = np.outer(~is_infinite, ~is_infinite)
        return figures._replace(
            capital=np.inf,
            tail_correlation=np.where(diverges, np.copysign(np.inf, figures.hessian), figures.tail_correlation),
            gradient=np.where(is_infinite, np.inf, figures.gradient),
            standalone=np.where(is_infinite, np.inf, figures.standalone),
        )
