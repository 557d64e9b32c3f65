"""Rows that are no observations: totals, other summaries, and notes under a table."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from solvjax.tables import spelling
from solvjax.tables.cells import Cells

TOTAL = (
    r"(grand |sub-? ?|sous-)?(totals?|totaal|totale|totalt|totaux)|(gesamt|zwischen)?summe|sum|(ins)?gesamt"
    r"|gesamtergebnis|somme|i alt"
)
_EXACT = re.compile(rf"\W*({TOTAL}|Σ)\W*", re.IGNORECASE)
_PHRASE = rf"(?i)^\W*({TOTAL})(\W|$)|\s({TOTAL})\W*$|^Σ"
_SUMMARY = re.compile(r"(mean|average|median|count|(min|max)(imum)?|std\.? ?dev\.?|mittelwert|moyenne)\W*", re.I)
_NOTE = re.compile(r"(source|quelle|notes?|end)\b.*|[*#©].*|\S+ \S+ .*", re.IGNORECASE | re.DOTALL)
_MOST_AT_THE_END = 30

Amounts = Callable[[], list[np.ndarray]]


def _adds_up(values: np.ndarray, total: float) -> bool:
    """Rounded parts add up to their rounded total only nearly."""
    with np.errstate(invalid="ignore"):
        return bool(total and np.isfinite(total) and abs(np.nansum(values) - total) <= 1e-4 * abs(total))


def marked_totals(columns: Sequence[Cells], valued: np.ndarray, amounts: Amounts) -> tuple[list[int], list[int]]:
    """The rows marked as totals, and those that only mention one, as a claim that is a total loss may.

    A mention counts if it stands among dates or numbers, if its row is emptier than the one before, or if
    its amount is the sum of those above.
    """
    totals = set[int]()
    mentions = set[int]()
    for column, among_values in zip(columns, valued, strict=True):
        rows = np.empty(0, int) if column.plain else np.flatnonzero(spelling.matches(column.text, _PHRASE))
        for row, cell in zip(rows.tolist(), column.take(rows).strings(), strict=True):
            (totals if among_values or _EXACT.fullmatch(cell) else mentions).add(row)
    if not mentions - totals:
        return sorted(totals), []
    filled = np.sum([~column.blank() for column in columns], axis=0)
    numbers = amounts()
    start = 0
    doubtful = []
    running = [np.append(0, np.cumsum(np.where(np.isfinite(values), values, 0))) for values in numbers]
    for row in sorted(totals | mentions):
        sums = row - start > 1 and any(
            _adds_up(sums[row] - sums[first], values[row])
            for sums, values in zip(running, numbers, strict=True)
            for first in (0, start)
        )
        if row in totals or sums or (row and filled[row] < filled[row - 1]):
            totals.add(row)
            start = row + 1
        else:
            doubtful.append(row)
    return sorted(totals), doubtful


def closing_rows(
    columns: Sequence[Cells], rows: np.ndarray, totals: Sequence[int], doubtful: Sequence[int]
) -> list[int]:
    """The summaries and notes at the end. ``rows`` are the numbers in the file, whose gaps are blank rows."""
    last = np.arange(max(1, len(rows) - _MOST_AT_THE_END), len(rows))
    tails = [column.take(last) for column in columns]
    lines = [[cell for cell in line if cell] for line in zip(*(tail.strings() for tail in tails), strict=True)]
    closing = []
    for row, cells in zip(last[::-1].tolist(), lines[::-1], strict=True):
        texts = Cells.of(cells)
        wordy = not (texts.numeric() | spelling.matches(texts.text, spelling.MISSING_OR_ERROR)).any()
        apart = rows[row] > rows[row - 1] + 1 or row - 1 in totals
        note = wordy and (apart or (len(cells) == 1 and _NOTE.fullmatch(cells[0])))
        if note or any(map(_SUMMARY.fullmatch, cells)) or list(doubtful) == [row]:
            closing.append(row)
        elif row not in totals:
            break
    return sorted(set(closing) - set(totals))


def ends_in_its_sum(amounts: Sequence[np.ndarray]) -> bool:
    """Whether the last row, though unmarked, holds the sum of each column in which it has a number."""
    filled = [values for values in amounts if len(values) > 5 and not np.isnan(values[-1])]
    return bool(filled) and all(_adds_up(values[:-1], values[-1]) for values in filled)
