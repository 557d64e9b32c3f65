"""From a triangle's cells, by whatever periods, to its table by years at one valuation."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.result import frame
from solvjax.tables.layout.periods import months_of, numbers_in

if TYPE_CHECKING:
    import pandas as pd

_NAMES = {1: "months", 3: "quarters", 6: "half-years", 12: "years"}


class Entries(NamedTuple):
    """For each cell: the labels of its two periods, its amount or NaN, whether it holds text, and its row."""

    origins: np.ndarray
    developments: np.ndarray
    amounts: np.ndarray
    is_text: np.ndarray
    rows: np.ndarray


class _Axis(NamedTuple):
    """Periods of ``step`` months: their ``labels`` in order, and each cell's place among them."""

    labels: list[str]
    places: np.ndarray
    step: int


def _in_steps(values: np.ndarray, labels: np.ndarray, what: str, step: float | None = None) -> float:
    """The step between some values, from which none may be missing."""
    distinct, firsts = np.unique(values, return_index=True)
    steps = np.diff(distinct)
    step = step or (steps.min() if steps.size else 1)
    if (gaps := np.flatnonzero(steps > step * (1 + 1e-9))).size:
        spans = [f"{labels[firsts[at]]} and {labels[firsts[at + 1]]}" for at in gaps]
        raise InputError(f"The triangle has no {what} between {listing(spans)}. Add the missing ones.")
    return float(step)


def _origin_axis(written: np.ndarray) -> tuple[_Axis, np.ndarray, bool]:
    """The accident periods, the month in which each begins, and whether those are months of the calendar."""
    labels, firsts, places = np.unique(written, return_index=True, return_inverse=True)
    months = months_of(labels.tolist())
    is_dated = months is not None
    if months is None:
        numbers = numbers_in(labels.tolist())
        is_numbered = numbers is not None and len(np.unique(numbers)) == len(labels)
        months = np.rint(12 * (numbers if is_numbered else np.argsort(np.argsort(firsts)))).astype(int)  # type: ignore[operator]
    if len(np.unique(months)) < len(months):
        raise InputError(
            f"Some of the accident periods {listing(labels)} are the same. Write each one once, in one way."
        )
    step = int(min(12, np.diff(np.unique(months)).min(initial=12)))
    _in_steps(months, labels, "accident year" if step == 12 else "accident period", step)
    if step not in _NAMES:
        raise InputError(f"The accident periods are {step} months apart. Give years, half-years, quarters or months.")
    order = np.argsort(months)
    return _Axis(labels[order].tolist(), np.argsort(order)[places], step), months[order], is_dated


def _development_axis(entries: Entries, origins: _Axis, starts: np.ndarray, is_dated: bool) -> _Axis:
    """The development periods, from ages or from the dates of valuation."""
    labels, places = np.unique(entries.developments, return_inverse=True)
    if is_dated and (valuations := months_of(labels.tolist())) is not None:
        step = int(_in_steps(valuations, labels, "valuation"))
        ages = (valuations[places] - starts[origins.places]) // step
        ages -= ages[np.nan_to_num(entries.amounts) != 0].min(initial=ages.max()).clip(0)
        return _Axis([str(age) for age in range(ages.max() + 1)], ages, step)
    if (numbers := numbers_in(labels.tolist())) is None:
        raise InputError(f"The development periods {listing(labels)} are no ages or dates. Number them, as 12, 24, 36.")
    gap = _in_steps(numbers, labels, "development year")
    # Ages that go up by 3, 6 or 12 are months, and those that go up by a quarter or a half are years.
    step = int(gap) if gap in (3, 6, 12) else int(12 * gap) if gap in (0.25, 0.5) else origins.step
    _, firsts, ranks = np.unique(numbers, return_index=True, return_inverse=True)
    return _Axis(labels[firsts].tolist(), ranks[places], step)


def _latest_valuation(cells: np.ndarray, ends: np.ndarray, incremental: bool) -> int | None:
    """The month after the latest diagonal; None if every cell is filled. ``ends`` is that month for each cell."""
    is_filled = np.nan_to_num(cells) != 0
    if not incremental and is_filled[:, -1].all():
        beyond = ends > ends[-1, 0]
        repeats = np.diff(cells, prepend=np.nan) == 0
        return int(ends[-1, 0]) if repeats[beyond].all() else None  # the future may repeat the latest amounts
    lasts = np.where(is_filled, ends, 0).max(axis=1)
    if is_filled.all():
        return None
    # The most usual of the open years' last entries, unless zeros make it seem earlier than the newest year.
    values, counts = np.unique(lasts[~is_filled[:, -1]], return_counts=True)
    usual = values[len(values) - 1 - counts[::-1].argmax()] if values.size else lasts.max()
    return int(max(usual, ends[-1, 0]))


def _summed(
    cumulative: np.ndarray, ends: np.ndarray, starts: np.ndarray, valuation: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The table by the twelve-month periods that end at the valuation, and each one's rows."""
    years_back = (valuation - 1 - starts) // 12
    groups = [np.flatnonzero(years_back == back) for back in np.unique(years_back)[::-1]]
    groups = groups[1:] if len(groups) > 1 and len(groups[0]) < len(groups[1]) else groups
    table = np.full((len(groups), years_back[groups[0][0]] + 1), np.nan)
    for year, rows in enumerate(groups):
        for age in range(years_back[rows[0]] + 1):
            at_date = ends[rows] == valuation - 12 * (years_back[rows[0]] - age)
            if at_date.any(axis=1).all():
                table[year, age] = cumulative[rows][at_date].sum()
    return table[:, : np.flatnonzero(~np.isnan(table).all(axis=0)).max(initial=0) + 1], groups


def yearly_triangle(entries: Entries, valuation: int | None, incremental: bool, notes: list[str]) -> "pd.DataFrame":
    """A row for each accident year, oldest first, with NaN in the future. It stays incremental if it is."""
    origins, starts, is_dated = _origin_axis(entries.origins)
    ages = _development_axis(entries, origins, starts, is_dated)
    if origins.step % ages.step:
        raise InputError("The development periods are longer than the accident periods. Sum the triangle to years.")
    if ages.step < 12 and not is_dated:
        raise InputError(
            f"The ages go up in {_NAMES[ages.step]}, but the accident periods do not say what they are. Label them as "
            "2020 or as 2020Q1."
        )
    # A date may stand for the end of its period, so the periods are moved to begin on the calendar's own.
    starts = starts - starts[0] % origins.step
    is_cell = ages.places >= 0
    place = origins.places[is_cell], ages.places[is_cell]
    cells = np.full((len(origins.labels), len(ages.labels)), np.nan)
    cells[place] = entries.amounts[is_cell]
    count = int(np.flatnonzero(~np.isnan(cells).all(axis=1)).max(initial=0)) + 1
    if count < len(cells):
        notes.append(f"The newest periods have no amounts, and were left out: {listing(origins.labels[count:])}.")
    ends = starts[:, None] + ages.step * np.arange(1, cells.shape[1] + 1)

    latest = _latest_valuation(cells[:count], ends[:count], incremental) if valuation is None else 12 * (valuation + 1)
    if latest is None:
        raise InputError(
            "The table is a whole square, so it holds payments after any one valuation. Cut it to a triangle with "
            f"--valuation {starts[-1] // 12}, or an earlier year."
        )
    if not starts[0] < latest <= ends.max():
        raise InputError(f"--valuation must be a year from {starts[0] // 12} to {(ends.max() - 1) // 12}.")
    is_past = ends <= latest
    if (texts := entries.is_text[is_cell] & is_past[place]).any():
        rows = np.unique(entries.rows[is_cell][texts])
        raise InputError(f"The amounts have text in place of numbers at row {listing(rows)}. Correct those entries.")
    later = ~is_past & (np.nan_to_num(cells) != 0)
    if valuation is not None and later.any():
        notes.append(f"--valuation left out {later.sum():,} amounts that were paid after {valuation}.")
    if valuation is not None or (not incremental and (np.diff(cells, prepend=np.nan) == 0)[later].all()):
        cells = np.where(is_past, cells, np.nan)
    rows = np.flatnonzero(starts[:count] < latest)
    width = int(is_past.sum(axis=1).max())
    labels = [origins.labels[row] for row in rows]
    if ages.step == 12:
        return frame(cells[rows, :width], index=labels, columns=ages.labels[:width])

    if (faults := np.argwhere(np.where(is_past, np.isnan(cells), np.nan_to_num(cells) != 0))).size:
        places = listing([f"({origins.labels[row]}, {ages.labels[age]})" for row, age in faults], 4)
        raise InputError(f"The triangle has a hole, or an amount in the future, at {places}. Correct those cells.")
    table, groups = _summed(
        np.cumsum(cells, axis=1)[rows] if incremental else cells[rows], ends[rows], starts[rows], latest
    )
    dropped = f" The {groups[0][0]} oldest make no whole year, and were left out." * bool(groups[0][0])
    notes.append(
        f"The triangle is in {_NAMES[ages.step]}, and was summed to {len(groups)} years, as Annex XVII needs.{dropped}"
    )
    names = [" to ".join(dict.fromkeys([labels[own[0]], labels[own[-1]]])) for own in groups]
    return frame(np.diff(table, prepend=0) if incremental else table, index=names)
