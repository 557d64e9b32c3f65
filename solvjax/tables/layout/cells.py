"""One column of a user's table, and a whole table before its header is known."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from solvjax.tables.layout import spelling

UNCALCULATED = "#UNCALCULATED"
"""Stands for a formula that has no true value."""
SAMPLE = 1000
"""Rows that suffice to tell what a column holds."""


@dataclasses.dataclass(frozen=True)
class Cells:
    """Trimmed ``text`` in an Arrow array and, where the file stores numbers as such, those, with NaN elsewhere."""

    text: pa.Array
    stored: np.ndarray | None = None
    known_unstored: np.ndarray | None = None
    """``unstored``, if the maker knows it, which spares a pass over a long column."""

    @classmethod
    def of(cls, text: pa.Array, stored: np.ndarray | None = None) -> "Cells":
        """From a list or an Arrow array of text."""
        text = pa.array(text, pa.string()) if isinstance(text, list) else text
        return cls(compute.utf8_trim(text, " \t\r\n\xa0\u2009\u200b\u202f\u3000\ufeff"), stored)

    def __len__(self) -> int:
        return len(self.text)

    def take(self, rows: np.ndarray) -> "Cells":
        """Some rows, given in ascending order."""
        if len(rows) == len(self):
            return self
        if not len(rows):
            return Cells(self.text[:0], None if self.stored is None else self.stored[:0])
        first, stop = rows[0], rows[-1] + 1
        if stop - first == len(rows):  # a slice copies nothing
            if self.stored is None:
                return Cells(self.text[first:stop])
            unstored = self.unstored[slice(*np.searchsorted(self.unstored, [first, stop]))] - first
            return Cells(self.text[first:stop], self.stored[first:stop], unstored)
        return Cells(self.text.take(rows), None if self.stored is None else self.stored[rows])

    def head(self, count: int = SAMPLE) -> "Cells":
        """The first rows."""
        return self.take(np.arange(min(count, len(self))))

    def strings(self) -> list[str]:
        """The cells as text."""
        texts = self.text.to_pylist()
        if self.stored is None:
            return list(texts)
        numbers = self.stored.tolist()
        return [text if math.isnan(x) else repr(x).removesuffix(".0") for text, x in zip(texts, numbers, strict=True)]

    def is_stored(self) -> np.ndarray:
        """The cells that the file stores as numbers."""
        return np.zeros(len(self), bool) if self.stored is None else ~np.isnan(self.stored)

    def blank(self) -> np.ndarray:
        """The cells that hold nothing."""
        if self.stored is None:
            return np.asarray(np.asarray(compute.binary_length(self.text)) == 0)
        rows = self.unstored
        blank = np.zeros(len(self), bool)
        blank[rows] = np.asarray(compute.binary_length(self.take(rows).text)) == 0
        return blank

    @functools.cached_property
    def unstored(self) -> np.ndarray:
        """The rows that hold no stored number."""
        return np.flatnonzero(~self.is_stored()) if self.known_unstored is None else self.known_unstored

    def equals(self, text: str) -> np.ndarray:
        """The cells that hold this text."""
        return np.asarray(compute.equal(self.text, text))

    def numeric(self) -> np.ndarray:
        """The cells that are numbers in some spelling."""
        return np.asarray(self.is_stored() | self.spelt.numeric)

    @functools.cached_property
    def spelt(self) -> spelling.Spelt:
        """The text, tried against every spelling of a number."""
        return spelling.Spelt.of(self.text)

    @functools.cached_property
    def plain(self) -> tuple[np.ndarray, str | None] | None:
        """The quick way, for a column of numbers alone: its values, and its decimal mark if it has one."""
        if self.stored is not None:
            return (self.stored, None) if not self.unstored.size else None
        marks = list(self.head(100).spelt.evidence())
        if len(marks) > 1 or (not marks and spelling.matches(self.text, "[.,]").any()):
            return None
        mark = marks[0] if marks else None
        if mark != "comma" or not spelling.matches(self.text, r"\.").any():
            with contextlib.suppress(pa.ArrowInvalid):
                return spelling.as_floats(self.text, mark or "point", ""), mark
        if mark and spelling.matches(self.text, spelling.GRAMMARS[mark]).all():
            return spelling.as_floats(self.text, mark), mark
        return None


class Grid(NamedTuple):
    """Every row of a file, titles included. For delimited text, ``widths`` counts each row's cells."""

    columns: Sequence[Cells]
    form: dict[str, str]
    widths: np.ndarray | None = None
    notes: Sequence[str] = ()
    decimal: str | None = None
    """The mark with which numbers were converted already."""
