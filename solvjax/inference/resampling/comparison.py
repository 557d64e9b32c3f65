"""Several estimators on the same samples, and the differences between them."""

from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from solvjax.core.checks import choice
from solvjax.core.result import Result, Summary, Table
from solvjax.core.status import Status
from solvjax.core.text import figure, percent
from solvjax.inference.resampling.study import BiasStudy

if TYPE_CHECKING:
    import pandas as pd


class Difference(NamedTuple):
    """One estimator's bias and RMSE less another's, each with its Monte Carlo error, from so many ``pairs``."""

    bias: np.ndarray
    bias_error: np.ndarray
    rmse: np.ndarray
    rmse_error: np.ndarray
    pairs: int

    @classmethod
    def of(cls, study: BiasStudy, baseline: BiasStudy) -> Self:
        """Over the samples on which neither fails. The RMSE's error is the delta method's."""
        count = min(study.status.size, baseline.status.size)
        is_usable = np.maximum(study.status[:count], baseline.status[:count]) < Status.NOT_CONVERGED
        pairs = int(is_usable.sum())
        if pairs < 2:
            return cls(*[np.full(study.reference.shape, np.nan)[()]] * 4, pairs)  # type: ignore[call-arg,arg-type]
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            own, other = (each.values[:count][is_usable] - each.reference for each in (study, baseline))
            own = np.where(
                np.isclose(study.reference, baseline.reference), own, np.nan
            )  # or they estimate unlike things
            own_rmse, other_rmse = (np.sqrt((errors**2).mean(axis=0)) for errors in (own, other))
            influence = own**2 / (2 * own_rmse) - other**2 / (2 * other_rmse)
            bias_error, rmse_error = (terms.std(axis=0, ddof=1) / np.sqrt(pairs) for terms in (own - other, influence))
            return cls((own - other).mean(axis=0), bias_error, own_rmse - other_rmse, rmse_error, pairs)


class Comparison(Result):
    """The ``studies`` of several estimators, by name, which all had the same samples. The first is the baseline."""

    studies: dict[str, BiasStudy]

    def __getitem__(self, name: str) -> BiasStudy:
        """One estimator's study."""
        choice(name, "The estimator", self.studies)
        return self.studies[name]

    @property
    def baseline(self) -> str:
        """The first estimator's name."""
        return next(iter(self.studies))

    def difference(self, name: str, baseline: str | None = None) -> Difference:
        """The paired difference between two estimators, on the samples where neither fails.

        Args:
            name: An estimator's name.
            baseline: That of the one to subtract; by default the first.

        Returns:
            The differences in `bias` and `rmse`, with their Monte Carlo errors `bias_error` and `rmse_error`.
        """
        return Difference.of(self[name], self[baseline or self.baseline])

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        return [f"{name}: {warning}" for name, study in self.studies.items() for warning in study.warnings]

    def _table(self, place: int, label: str) -> Table:
        rows = []
        for name, study in self.studies.items():
            table = study.table()[0]
            own = dict(zip(table.header, table.rows[place], strict=True))
            differences = [np.ravel(each)[place] for each in self.difference(name)[:4]]
            coverage = own.get("coverage")
            shown = [None] * 4 if name == self.baseline else differences
            rows.append((name, own["bias"], own["rmse"], *shown, coverage and percent(coverage, 3)))  # type: ignore[arg-type]
        header = "estimator", "bias", "rmse", "bias less", "error", "rmse less", "error", "coverage"
        width = len(header) - all(row[-1] is None for row in rows)
        note = (
            f"The true value is {figure(self[self.baseline].reference.ravel()[place])}. less: less that of "
            f"{self.baseline}, on the samples where neither fails, and followed by its own Monte Carlo error."
        )
        return Table(label, header[:width], [row[:width] for row in rows], note)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each estimator; with several statistics, for each of those too."""
        import pandas as pd

        frames = {table.title: table.to_frame() for table in self.summary().tables}
        return pd.concat(frames, names=["statistic"]) if len(frames) > 1 else frames.popitem()[1]

    def summary(self) -> Summary:
        first = self[self.baseline]
        title = f"{len(self.studies)} estimators on the same {first.status.size:,} samples of {first.size:,}"
        return Summary(title, [], [self._table(*entry) for entry in enumerate(first.labels)], self.warnings)
