"""From a triangle's cells, by whatever periods, to its table by years at one valuation."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.result import frame
from solvjax.regulation.chain_ladder import early_diagonals
from solvjax.tables.contents.triangles.axes import PERIODS, Axis, Origins, ages_of, origins_of, without_short_diagonal
from solvjax.tables.contents.triangles.evidence import check_accumulation
from solvjax.tables.contents.triangles.layout import Cells, Entries, Layout

if TYPE_CHECKING:
    import pandas as pd

_LEAST_MONTHS_MISSING = 24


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


def _tabulated(entries: Entries, origins: Origins, ages: Axis, values: np.ndarray, absent: float) -> np.ndarray:
    """A row for each accident period and a column for each age, from a value for each entry."""
    is_cell = ages.places >= 0
    places = np.ravel_multi_index(
        (origins.axis.places[is_cell], ages.places[is_cell]), shape := (len(origins.axis.labels), len(ages.labels))
    )
    if (is_repeated := np.bincount(places)[places] > 1).any():
        rows = np.unique(entries.rows[is_cell][is_repeated])
        raise InputError(f"Row {listing(rows)} has two amounts for one age. Label each development period once.")
    table = np.full(shape, absent, values.dtype)
    table.flat[places] = values[is_cell]
    return table


def _valuation(cells: np.ndarray, ends: np.ndarray, starts: np.ndarray, layout: Layout, is_sparse: bool) -> int:
    """The month after the latest diagonal."""
    if layout.valuation is not None:
        latest: int | None = 12 * (layout.valuation + 1)
    elif is_sparse and np.isnan(cells[-1, -1]):
        latest = int(ends[np.nan_to_num(cells) != 0].max(initial=ends[-1, 0]))
    else:
        latest = _latest_valuation(cells, ends, layout.incremental)
    if latest is None:
        raise InputError(
            "The table is a whole square, so it holds payments after any one valuation. Cut it to a triangle with "
            f"--valuation {starts[-1] // 12}, or an earlier year."
        )
    if not starts[0] < latest <= ends.max():
        raise InputError(f"--valuation must be a year from {starts[0] // 12} to {(ends.max() - 1) // 12}.")
    return latest


def _unknown_start(
    cells: np.ndarray, ends: np.ndarray, labels: list[str], layout: Layout, notes: list[str]
) -> np.ndarray:
    """The cells before the records begin. Cumulative zeros there count too, if no later year begins with one."""
    first = ends[~np.isnan(cells)].min()
    is_unknown = ends < first
    if layout.incremental and (layout.as_stated or first - ends.min() < _LEAST_MONTHS_MISSING):
        return np.zeros_like(is_unknown)  # a new book is slow to make its first payment
    if layout.incremental and is_unknown.any():
        cut = [label for label, own in zip(labels, is_unknown, strict=True) if own.any()]
        options = " ".join(f"--ignore {shlex.quote(label)}" for label in cut)
        raise InputError(
            f"The first payments of {listing(cut)} are missing, so their totals are unknown. Give cumulative amounts, "
            f"or --as-stated if nothing was paid, or leave those periods out with {options}."
        )
    is_zero = early_diagonals(np.nan_to_num(cells) == 0)
    begun = ~is_zero[:, 0]
    may_be_blank = not (layout.incremental or layout.as_stated) and np.nan_to_num(cells).any(axis=1).all()
    if may_be_blank and is_zero[:, 0].sum() > 1 and (cells[begun, 0] > 0).all() and (cells[is_zero] == 0).any():
        notes.append(
            f"The first {is_zero[:, 0].sum()} diagonals hold only zeros, and are taken as missing. If nothing was paid "
            "then, give --as-stated."
        )
        return is_zero
    return np.asarray(is_unknown)


def yearly_triangle(given: Cells, layout: Layout, texts: Sequence[str], notes: list[str]) -> tuple["pd.DataFrame", str]:
    """A row for each accident year, oldest first, with NaN in the future; and the period that it was given in.

    It stays incremental if it is. ``texts`` are the headers and titles that may say so.
    """
    entries = without_short_diagonal(given.entries, layout.valuation, notes)
    incremental, is_sparse = layout.incremental, layout.incremental and given.is_long
    origins = origins_of(entries.origins, given.origin_header, layout.period)
    ages, starts = ages_of(entries, origins, given.development_header, is_sparse), origins.starts
    if ages.step < 12 and origins.is_assumed:
        raise InputError(
            f"The ages go up in {PERIODS[ages.step]}s, but the accident periods do not say what they are. Give "
            f"--period {PERIODS[ages.step]} or --period year."
        )
    if origins.axis.step % ages.step:
        raise InputError("The development periods are longer than the accident periods. Sum the triangle to years.")
    cells = _tabulated(entries, origins, ages, entries.amounts, np.nan)
    if np.isnan(cells).all():
        raise InputError("The triangle has no amounts. Check the choice of columns.")
    count = int(np.flatnonzero(~np.isnan(cells).all(axis=1)).max()) + 1
    if count < len(cells):
        notes.append(f"The newest periods have no amounts, and were left out: {listing(origins.axis.labels[count:])}.")
    ends = starts[:, None] + ages.step * np.arange(1, cells.shape[1] + 1)
    latest = _valuation(cells[:count], ends[:count], starts, layout, is_sparse)
    is_past = ends <= latest
    if not layout.as_stated:
        check_accumulation(np.where(is_past, cells, np.nan), texts, incremental)

    rows_of_cells = _tabulated(entries, origins, ages, entries.rows, 0)
    if (is_text := _tabulated(entries, origins, ages, entries.is_text, False) & is_past).any():
        rows = np.unique(rows_of_cells[is_text])
        raise InputError(f"The amounts have text in place of numbers at row {listing(rows)}. Correct those entries.")
    is_unknown = _unknown_start(cells, ends, origins.axis.labels, layout, notes)
    cells[is_unknown] = np.nan
    if is_sparse and (is_blank := is_past & np.isnan(cells) & (rows_of_cells > 0)).any():
        raise InputError(
            f"Row {listing(np.unique(rows_of_cells[is_blank]))} has no amount. Fill it in, or if nothing was paid, "
            "give --skip-missing."
        )
    if is_sparse and (has_no_row := is_past & (rows_of_cells == 0)).any():
        notes.append(f"{has_no_row.sum():,} cell(s) have no row, and are taken as periods without a payment.")
        cells[has_no_row] = 0
    later = ~is_past & (np.nan_to_num(cells) != 0)
    if layout.valuation is not None and later.any():
        notes.append(f"--valuation left out {later.sum():,} amounts that were paid after {layout.valuation}.")
    if layout.valuation is not None or (not incremental and (np.diff(cells, prepend=np.nan) == 0)[later].all()):
        cells = np.where(is_past, cells, np.nan)
    is_fault = np.where(is_past, np.isnan(cells) & ~is_unknown, np.nan_to_num(cells) != 0)
    rows, width = np.flatnonzero(starts[:count] < latest), int(is_past.sum(axis=1).max())
    labels = [origins.axis.labels[row] for row in rows]
    if ages.step == 12 and not is_fault[:, width:].any():
        return frame(cells[rows, :width], index=labels, columns=ages.labels[:width]), "year"
    if is_fault[rows].any():
        places = listing([f"({labels[row]}, {ages.labels[age]})" for row, age in np.argwhere(is_fault[rows])], 4)
        raise InputError(f"The triangle has a hole, or an amount in the future, at {places}. Correct those cells.")

    cumulative = np.cumsum(cells, axis=1) if incremental else cells
    # Nothing is paid after the last age, so that the development year which holds that age is whole.
    further = (24 - origins.axis.step) // ages.step - 1
    cumulative = np.pad(cumulative, ((0, 0), (0, further)), "edge")
    ends = ends[:, :1] + ages.step * np.arange(cumulative.shape[1])
    table, groups = _summed(cumulative[rows], ends[rows], starts[rows], latest)
    note = f"The triangle is in {PERIODS[ages.step]}s, and was summed to {len(groups)} years, as Annex XVII needs."
    if groups[0][0]:
        note += f" The {groups[0][0]} oldest make no whole year, and were left out with their reserve."
    notes.append(note)
    names = [" to ".join(dict.fromkeys([labels[own[0]], labels[own[-1]]])) for own in groups]
    return frame(np.diff(table, prepend=0) if incremental else table, index=names), PERIODS[ages.step]
