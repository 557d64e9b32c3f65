"""What a user may say of a triangle's table, and the cells that it holds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MONTHS_IN = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
UNIT = "year|yr|period|quarter|qtr|month|date"
ORIGIN = rf"(origin|acc|accident|underwriting|uw|occurrence|loss|policy)( ?({UNIT}))|origin|accident|year|ay|uy|uwy"
AGE = r"(dev|development) ?(lag|age|months?)|lag|age|maturity|delay"
DEVELOPMENT = rf"(dev|development|val|valuation|eval|evaluation|calendar)( ?({UNIT}))?|as (of|at)( date)?|dy|cy|{AGE}"


class Layout(NamedTuple):
    """The options of ``solvjax reserve`` that say how to read its table."""

    origin: str | None = None
    development: str | None = None
    amount: str | None = None
    valuation: int | None = None
    incremental: bool = False
    orientation: str | None = None
    period: str | None = None
    ignore: Sequence[str] | None = None
    as_stated: bool = False

    def ignores(self, label: str) -> bool:
        """Whether the user leaves out the row or the column of this label."""
        return _plain(label) in map(_plain, self.ignore or ())


def _plain(label: str) -> str:
    return " ".join(label.split()).casefold()


class Entries(NamedTuple):
    """For each cell: the labels of its two periods, its amount or NaN, whether it holds text, and its row."""

    origins: np.ndarray
    developments: np.ndarray
    amounts: np.ndarray
    is_text: np.ndarray
    rows: np.ndarray

    def where(self, is_kept: np.ndarray) -> "Entries":
        """Some of the cells."""
        return Entries(*(each[is_kept] for each in self))


class Cells(NamedTuple):
    """A table's ``entries``, the ``places`` of its columns, and the headers of its two periods and its amounts."""

    entries: Entries
    places: list[int]
    origin_header: str
    development_header: str
    amount_header: str
    is_long: bool = False
