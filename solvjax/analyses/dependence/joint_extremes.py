"""How often two lines are large together, and a test of whether a copula gets that right."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from solvjax.capital.lines import Normal
from solvjax.capital.portfolio import Portfolio
from solvjax.models.copulas import Copula
from solvjax.runtime import threads

_SAMPLES = 399
_MOST_CELLS = 15_000
_LEAST_ROWS = 1000
_LEVELS = 12


class TailTest(NamedTuple):
    """A copula's ``expected`` joint extremes at each level, the data's over those in all, and the two-sided p-value."""

    expected: np.ndarray
    ratio: float
    p_value: float


class JointExtremes(NamedTuple):
    """A table's joint extremes: at each of the ``levels``, the mean share of rows in which a pair of lines pass it.

    Tied values pass a level together or not at all. ``passed`` is the number of levels that each rank of each line
    passes, and carries the table's ties over to simulated ones.
    """

    levels: np.ndarray
    observed: np.ndarray
    passed: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray) -> Self:
        """Of a table with a column for each line, or of a random part of a long one."""
        most = max(_MOST_CELLS // cells.shape[1], _LEAST_ROWS)
        cells = cells if len(cells) <= most else cells[np.random.default_rng(0).choice(len(cells), most, replace=False)]
        rows = len(cells)
        widest = np.clip(100 / rows, 0.05, 0.3)
        levels = special.ndtr(-np.linspace(special.ndtri(widest), special.ndtri(1.5 / (rows + 1)), _LEVELS))
        passed = np.searchsorted(levels, stats.rankdata(cells.T, axis=1) / (rows + 1)).astype(np.int8)
        return cls(levels, _shares_of_pairs(passed), np.sort(passed))

    def _with_the_same_ranks(self, draws: np.ndarray) -> np.ndarray:
        """The joint extremes of draws, a row for each line, that are given the table's own values in their order."""
        passed = np.empty_like(self.passed)
        np.put_along_axis(passed, np.argsort(draws), self.passed, axis=1)
        return _shares_of_pairs(passed)

    def test(self, copula: Copula, seed: int) -> TailTest:
        """Compare a sum over the levels with that of simulated tables. A fitted copula makes the test cautious.

        Each level is divided by the root of what is expected there, or else the widest would hide the farthest.
        """
        count, rows = self.passed.shape
        scores = Portfolio({str(line): Normal() for line in range(count)}, copula).sample(_SAMPLES * rows, seed)
        tables = scores.reshape(_SAMPLES, rows, count).transpose(0, 2, 1)
        simulated = np.array(threads.on_cores(self._with_the_same_ranks, tables))
        expected = simulated.mean(axis=0)
        weights = 1 / np.sqrt(np.maximum(expected, 0.1 / (rows * count * (count - 1))))
        sums, own = simulated @ weights, self.observed @ weights
        as_extreme = min(np.sum(sums >= own * (1 - 1e-12)), np.sum(sums <= own * (1 + 1e-12)))
        ratio = own / sums.mean() if sums.any() else np.nan
        return TailTest(expected, float(ratio), min(1.0, float(2 * (as_extreme + 1) / (_SAMPLES + 1))))


def _shares_of_pairs(passed: np.ndarray) -> np.ndarray:
    count, rows = passed.shape
    with_a_pair = passed[:, np.count_nonzero(passed, axis=0) > 1]
    lines_above = (with_a_pair > np.arange(_LEVELS)[:, None, None]).sum(axis=1)
    return np.asarray((lines_above * (lines_above - 1)).sum(axis=1) / (rows * count * (count - 1)))
