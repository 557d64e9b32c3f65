"""Which row of a table is its header, and which rows above it are titles."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvjax.tables.layout import spelling
from solvjax.tables.layout.cells import Cells
from solvjax.tables.layout.dates import is_date

_LABEL = re.compile(
    r"|unnamed.*|rownames|index|name|#"
    r"|(.*(?<! to)(?<! per) )?(id|no|nr|number|code|key|uid|date|datum|year|jahr|ann[ée]e|month|day|time|period)"
    r"|(event|trial|sim|scenario|year|period|sample|summary|claim|policy|row|loc|peril|gr|region|model)(id|no|num|code)"
    r"|id .*"
)
_AMOUNT = re.compile(r"loss(es)?|claim|amount|size|paid|incurred|premium|price|close|return|value", re.IGNORECASE)
_UNIT = rf"^([(\[].*[)\]]|(in )?(k|m|mn|mio\.?|T|'?000)? ?{spelling.CURRENCY} ?(k|m|mn|'?000)?|%|in .*)$"
_MOST_PAIRS = 20
"""Rows such as ``Year:, 2024`` that may stand above a header."""


def words_of(name: str) -> str:
    """A header in lower case, with single spaces between its words however they were joined, and without a unit."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", re.sub(r"[(\[].*[)\]]", "", name))
    return re.sub(r"[\s_.-]+", " ", apart).strip().lower()


def is_label(name: str) -> bool:
    """Whether a header names a date or an identifier, which is never taken for amounts unasked."""
    return not name or bool((words := words_of(name)) and _LABEL.fullmatch(words))


class Head(NamedTuple):
    """The first rows that are not blank: their text, and for each cell whether it is of a kind."""

    cells: np.ndarray
    value: np.ndarray
    word: np.ndarray
    unit: np.ndarray

    @classmethod
    def of(cls, columns: Sequence[Cells]) -> "Head":
        """From columns of equal length. A missing value or an error such as ``#N/A`` is neither value nor word."""
        cells = np.array([column.strings() for column in columns], object).T
        flat = Cells.of(cells.ravel().tolist())
        value = flat.numeric()
        value[~value] = [is_date(cell) for cell in cells.ravel()[~value]]
        word = ~value & ~spelling.matches(flat.text, spelling.MISSING_OR_ERROR)
        return cls(cells, *(kind.reshape(cells.shape) for kind in (value, word, spelling.matches(flat.text, _UNIT))))

    def value_columns(self) -> np.ndarray:
        """The columns of numbers or dates, judged by the later rows where those have anything."""
        later = slice(len(self.cells) // 2, None)
        values = self.value[later].sum(axis=0)
        words = self.word[later].sum(axis=0)
        return np.where(values + words > 0, values >= words, self.value.any(axis=0))


def _counts_up(head: Head, row: int) -> bool:
    """Whether a row numbers the columns, as a triangle's header or pandas's default one does."""
    cells = head.cells[row]
    labelled = not head.value[row, 0]
    numbers = [cell for cell in cells[int(labelled) :] if cell and cell.lower() not in ("total", "ultimate")]
    if labelled and head.value[row].sum() > 3:  # beside so many ages, a word heads another column, such as premiums
        numbers = list(cells[head.value[row]])
    if not numbers or not all(re.fullmatch(r"[0-9]{1,4}(\.0)?", cell) for cell in numbers):
        return False
    values = np.array(numbers, float)
    values = np.sort(values) if labelled and len(values) > 4 else values  # they may descend, or be sorted as text
    first, steps = values[0], set(np.diff(values))
    if not labelled:
        fractions = any(re.search("[.,]", cell) for cell in head.cells[row + 1 : row + 5].ravel())
        return bool(first == 0 and steps == {1} and len(numbers) > 2 and fractions)
    if not steps:
        return is_label(cells[0]) and (first == 0 or bool(cells[0]))
    return len(steps) == 1 and steps < {1, 3, 6, 12} and (first <= 2 * max(steps) or first > 1900)


def find_header(head: Head) -> tuple[int | None, int]:
    """Among the head's rows, the header, if there is one, and the first row of data.

    A row with a bad cell stays among the data, so that it is refused and not passed over as a title.
    """
    valued = head.value_columns()
    filled = head.cells != ""
    if not valued.any():
        return 0, 1
    words = head.word[:, valued].sum(axis=1)
    values = head.value[:, valued].sum(axis=1)
    dashes = (head.cells == "-") & (len(valued) > 1)
    units = (head.unit | dashes | ~filled).all(axis=1) & ~head.value.any(axis=1)
    data = (words == 0) & (filled & ~head.word)[:, valued].any(axis=1) & ~units
    # All words, over every column of values but perhaps the first, which may be an index without a name.
    full = ~head.value.any(axis=1) & (words > 0) & (head.word | ~valued)[:, 1:].all(axis=1)
    full &= head.word[:, 1:].any(axis=1) | (len(valued) == 1)
    first = int(data.argmax()) if data.any() else len(data)
    if not full[:first].any() and len(valued) > 1:
        for row in np.flatnonzero(full[:_MOST_PAIRS])[:1]:
            first = row + 1 + int(data[row + 1 :].argmax()) if data[row:].sum() > max(2, row) else first
    named = np.flatnonzero((full & ~units)[:first]) if (full & ~units)[:first].any() else np.flatnonzero(full[:first])
    for row in range(min(first + 1, len(data))):
        if _counts_up(head, row) and not (named.size and named[-1] < row and head.cells[row, 0]):
            return row, row + 1
    # Failing those, a header may leave a few columns unnamed, or name one by a number.
    partial = (2 * (words + values) > valued.sum()) & (words >= values) & ~head.value[:, valued.argmax()]
    candidates = named if named.size else np.flatnonzero((partial & (filled.sum(axis=1) > 1))[:first])
    if not candidates.size:
        titles = (values == 0) | (~head.value[:, valued.argmax()] & (words > 0))
        return None, int(np.append(titles[:first], False).argmin())
    # The last is the header, unless only an earlier one has a usual name: then the later ones are bad data.
    usual = [row for row in candidates if any(x and (is_label(x) or _AMOUNT.fullmatch(x)) for x in head.cells[row])]
    header = int((usual or candidates)[-1])
    # A header goes on through rows of units, and through rows that have no value in any of several columns of them.
    goes_on = units | (~head.value.any(axis=1) & (valued.sum() > 1))
    return header, header + 1 + int(np.append(goes_on[header + 1 : max(first, header + 1)], False).argmin())
