"""A user's table as text, and the choice of columns from it."""

import csv
import dataclasses
import hashlib
import io
import re
from pathlib import Path

import numpy as np

from solvjax.numerics.checks import Column, column, listing
from solvjax.numerics.status import InputError

_LABEL = re.compile(r"|unnamed.*|rownames|index|(.*[ _])?(id|no|nr|number|date|year|month|day|time|period)")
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

    def amounts(self) -> list[int]:
        """The columns that hold numbers and are no dates or identifiers."""
        return [
            place
            for place, name in enumerate(self.header)
            if not is_label(name) and any(_is_number(cell) for cell in self.cells[place])
        ]

    def choose(self, name: str | None, option: str, ignore: int | None = None) -> int:
        """The named column, or else the only one that can be meant."""
        if name is not None:
            return self.find(name, option)
        places = [0] if len(self.header) == 1 else [place for place in self.amounts() if place != ignore]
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

    def numbers(self, place: int, what: str) -> Column:
        """A column as finite numbers; anything else is refused, with its rows."""
        cells = np.array(["" if cell.lower() in _MISSING else cell for cell in self.cells[place]], dtype=object)
        return column(cells, f"{what} in column {self.header[place]!r}", self.rows, "row")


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
