"""How the USP criterion and sigma vary with delta."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from solvjax.core.result import Result, Summary, Table, frame
from solvjax.core.text import figure, percent
from solvjax.models.usp.criterion import Points

if TYPE_CHECKING:
    import pandas as pd

_MATERIAL = 0.1
"""A relative change in sigma that is worth a warning."""
_RIVAL = 3.84
"""A rise in the criterion that a likelihood-ratio test at 5% would accept."""
_FLAT = 1.0
"""The rise within one standard error."""


class DeltaProfile(Result):
    """The profile of the USP criterion over delta.

    Attributes:
        curve: Arrays of ``delta``, ``gamma``, ``criterion`` and ``sigma``: the best fit at each delta of a grid.
        minima: The same for the local minima, best first.
    """

    curve: Points
    minima: Points

    @classmethod
    def of(cls, curve: Points, reached: Points) -> Self:
        """From a search, whose starts may have reached one minimum several times."""
        kept: list[int] = []
        for index in np.argsort(reached.criterion):
            known = np.isclose(reached.sigma[kept], reached.sigma[index], rtol=1e-4, atol=0).any()
            if not kept or (np.isfinite(reached.criterion[index]) and not known):
                kept.append(index)
        return cls(curve, Points(*(part[kept] for part in reached)))

    @property
    def warnings(self) -> list[str]:
        """A rival minimum or a flat profile that would change sigma materially."""
        criterion = self.minima.criterion[0]
        sigma = self.minima.sigma[0]
        warnings = [
            f"A rival minimum at delta {figure(delta, 4)} gives sigma {percent(other)} instead of {percent(sigma)}, "
            f"and its criterion is only {figure(value - criterion, 2)} higher. The data cannot choose between them."
            for delta, _, value, other in zip(*self.minima, strict=True)
            if value < criterion + _RIVAL and abs(other / sigma - 1) > _MATERIAL
        ]
        near = np.append(self.curve.sigma[self.curve.criterion < criterion + _FLAT], sigma)
        if np.abs(near / sigma - 1).max() > _MATERIAL:
            warnings.append(
                f"The profile over delta is flat: fits within {_FLAT:g} of the best criterion give sigma from "
                f"{percent(near.min())} to {percent(near.max())}."
            )
        return warnings

    def to_frame(self) -> pd.DataFrame:
        """One row a delta."""
        return frame(self.curve._asdict())

    def table(self) -> Table:
        """The minima, and the two ends of the range."""
        rows: list[Sequence[object]] = [
            ("rival" if place else "best", *row) for place, row in enumerate(zip(*self.minima, strict=True))
        ]
        rows += [
            (f"delta {end}", *(part[-end] for part in self.curve)) for end in (0, 1) if end not in self.minima.delta
        ]
        return Table("Profile over delta", ("", *Points._fields), rows)

    def summary(self) -> Summary:
        return Summary("Profile over delta", tables=[self.table()._replace(title="")], warnings=self.warnings)
