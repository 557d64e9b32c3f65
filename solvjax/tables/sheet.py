"""A user's table as text, and the choice of columns from it."""

import csv
import dataclasses
import hashlib
import io
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solvjax.numerics.checks import Column, column, listing
from solvjax.numerics.result import frame
from solvjax.numerics.status import InputError

if TYPE_CHECKING:
    import pandas as pd

_LABEL = re.compile(r"|unnamed.*|rownames|index|(.*[ _])?(id|no|nr|number|date|year|month|day|time|period)")
_TOTAL = re.compile(r"((grand |sub-? ?)?totals?|sum):?", re.IGNORECASE)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def is_label(name: str) -> bool:
    """Whether a header names a date or an identifier, which is never taken for amounts unasked."""
    return bool(_LABEL.fullmatch(name.lower()))


class Source(NamedTuple):
    """What a command read."""

    name: str
    sha256: str
    columns: Sequence[str] = ()
    rows: int | None = None
    notes: Sequence[str] = ()


@dataclasses.dataclass(frozen=True)
class Sheet:
    """Cells as text, by column. ``rows`` holds each one's row number in the file."""

    name: str
    sha256: str
    header: list[str]
    cells: list[list[str]]
    rows: np.ndarray
    notes: list[str]

    def find(self, name: str, option: str) -> int:
        """The place of the column with this header, whatever its case."""
        exact = [place for place, header in enumerate(self.header) if header == name]
        places = exact or [place for place, header in enumerate(self.header) if header.lower() == name.strip().lower()]
        if len(places) > 1:
            raise InputError(f"{self.name} has {len(places)} columns named {name!r}. Give them different headers.")
        if not places:
            raise InputError(f"{self.name} has no column {name!r}. Give {option} one of: {listing(self.header, 30)}.")
        return places[0]

    def source(self, places: Sequence[int]) -> Source:
        """A record of having read these columns."""
        return Source(self.name, self.sha256, [self.header[place] for place in places], len(self.rows), self.notes)

    def matching(self, pattern: str) -> list[int]:
        """The columns whose header fits the pattern, in lower case, with single spaces and no unit in brackets."""
        words = (re.sub(r"[\s_.-]+", " ", re.sub(r"[(\[].*[)\]]", "", name)).strip().lower() for name in self.header)
        return [place for place, name in enumerate(words) if re.fullmatch(pattern, name)]

    def recognise(self, name: str | None, option: str, pattern: str) -> int:
        """The named column, or else the only one with a recognised header. It never goes by position."""
        places = self.matching(pattern) if name is None else [self.find(name, option)]
        if len(places) != 1:
            raise InputError(
                f"The headers of {self.name} do not say which column is the {option[2:]}. "
                f"Choose with {option}, from: {listing(self.header, 30)}."
            )
        return places[0]

    def amounts(self) -> list[int]:
        """The columns that hold numbers and are no dates or identifiers."""
        return [
            place
            for place, name in enumerate(self.header)
            if not is_label(name) and any(_is_number(cell) for cell in self.cells[place])
        ]

    def choose(self, name: str | None, option: str, ignore: Collection[int | None] = ()) -> int:
        """The named column, or else the only one that can be meant."""
        if name is not None:
            return self.find(name, option)
        places = [0] if len(self.header) == 1 else [place for place in self.amounts() if place not in ignore]
        if len(places) != 1:
            found = "several columns" if places else "no column"
            names = listing([self.header[place] for place in places] or self.header, 30)
            raise InputError(f"{self.name} has {found} of amounts. Choose with {option}, from: {names}.")
        return places[0]

    def texts(self, place: int) -> Column:
        """A column as it is written."""
        return Column(
            f"entries in column {self.header[place]!r}", np.array(self.cells[place], object), self.rows, "row"
        )

    def _entries(self, place: int) -> np.ndarray:
        return np.array(["" if cell.lower() in _MISSING else cell for cell in self.cells[place]], dtype=object)

    def series(self, place: int) -> "pd.Series":
        """A column of unchecked entries by row number, for a caller that checks it in parts."""
        return frame({"entries": self._entries(place)}, index=self.rows, dtype=object)["entries"]

    def numbers(self, place: int, what: str, allow_missing: bool = False) -> Column:
        """A column as finite numbers; anything else is refused, with its rows."""
        return column(self._entries(place), f"{what} in column {self.header[place]!r}", self.rows, "row", allow_missing)


def read_bytes(path: Path) -> bytes:
    """A file's content."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_sheet(path: Path) -> Sheet:
    """Read a comma-separated file in UTF-8, with or without a header."""
    content = read_bytes(path)
    try:
        reader = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), strict=True)
        lines = [(reader.line_num, [cell.strip() for cell in line]) for line in reader]
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path.name} is not a CSV file in UTF-8 ({error}). Save it as 'CSV UTF-8'.") from None
    blank = [number for number, line in lines if not line]
    lines = [(number, line) for number, line in lines if line]
    notes = []
    if lines and all(_is_number(cell) or not cell for cell in lines[0][1]):
        header = [f"column {place + 1}" for place in range(len(lines[0][1]))]
        notes.append(f"{path.name} has no header, so its first row is read as data.")
    else:
        header = lines.pop(0)[1] if lines else []
    if totals := [number for number, line in lines if any(_TOTAL.fullmatch(cell) for cell in line)]:
        lines = [(number, line) for number, line in lines if number not in totals]
        notes.append(f"{len(totals):,} row(s) of {path.name} marked as totals were left out: {listing(totals)}.")
    if not lines:
        raise InputError(f"{path.name} has no rows of data. Supply a header, then one row an observation.")
    if ragged := [number for number, line in lines if len(line) != len(header)]:
        raise InputError(
            f"{path.name} has {len(header)} column(s), but another number of cells at row(s) {listing(ragged)}. "
            "Separate cells with commas, and write numbers with a decimal point and no thousands separator."
        )
    if inner := [number for number in blank if lines[0][0] < number < lines[-1][0]]:
        notes.append(f"{len(inner):,} blank row(s) of {path.name} were left out: {listing(inner)}.")
    cells = [list(cells) for cells in zip(*(line for _, line in lines), strict=True)]
    rows = np.array([number for number, _ in lines])
    return Sheet(path.name, hashlib.sha256(content).hexdigest(), header, cells, rows, notes)
