"""A triangle's two axes: how long their periods are, and each cell's place along them."""

import re
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.tables.contents.triangles.layout import MONTHS_IN, Entries
from solvjax.tables.layout.headers import words_of
from solvjax.tables.layout.periods import months_of, numbers_in

PERIODS = {months: name for name, months in MONTHS_IN.items()}
_MOST_UNNAMED_YEARS = 30
_WORDS = {3: r"q|qtrs?|quarters?|quarterly", 6: r"h|half|semester", 1: r"m|months?|monthly", 12: r"y|yr|years?|ay|uy"}


class Axis(NamedTuple):
    """Periods of ``step`` months: their ``labels`` in order, and each cell's place among them."""

    labels: list[str]
    places: np.ndarray
    step: int


def _stated_step(header: str, labels: np.ndarray) -> int | None:
    """The months in a period, if the header or every label names it, as ``accident quarter`` and ``Q7`` do."""
    for texts in [words_of(header)], [re.sub(r"\d+", " ", label.lower()) for label in labels]:
        for step, pattern in _WORDS.items():
            if all(re.search(rf"\b({pattern})\b", text) for text in texts):
                return step
    return None


def _in_steps(values: np.ndarray, labels: np.ndarray, what: str, step: float | None = None) -> float:
    """The step between some values, from which none may be missing."""
    distinct, firsts = np.unique(values, return_index=True)
    steps = np.diff(distinct)
    step = step or (steps.min() if steps.size else 1)
    if (gaps := np.flatnonzero(steps > step * (1 + 1e-9))).size:
        spans = [f"{labels[firsts[at]]} and {labels[firsts[at + 1]]}" for at in gaps]
        raise InputError(f"The triangle has no {what} between {listing(spans)}. Add the missing ones.")
    return float(step)


class Origins(NamedTuple):
    """The accident periods, the month in which each ``starts``, and whether those are months of the calendar."""

    axis: Axis
    starts: np.ndarray
    is_dated: bool
    is_assumed: bool
    """Whether nothing says how long they are, so that they are taken as years."""


def origins_of(written: np.ndarray, header: str, period: str | None) -> Origins:
    """From their labels. Periods that are only numbered are as long as the option or the header says."""
    labels, firsts, places = np.unique(written, return_index=True, return_inverse=True)
    months, stated = months_of(labels.tolist()), MONTHS_IN[period] if period else _stated_step(header, labels)
    is_dated = months is not None
    if months is None:
        if stated is None and len(labels) > _MOST_UNNAMED_YEARS:
            raise InputError(
                f"The triangle has {len(labels)} accident periods, and nothing says how long they are. Give --period "
                "quarter, --period month or --period year."
            )
        numbers = numbers_in(labels.tolist())
        if numbers is None or len(np.unique(numbers)) < len(labels):
            numbers = np.argsort(np.argsort(firsts))
        months = np.rint((stated or 12) * numbers).astype(int)
    if len(np.unique(months)) < len(months):
        raise InputError(f"Some of the accident periods {listing(labels)} are the same. Write each once, in one way.")
    step = int(min(12, np.diff(np.unique(months)).min(initial=12)))
    _in_steps(months, labels, "accident year" if step == 12 else "accident period", step)
    if step not in PERIODS:
        raise InputError(f"The accident periods are {step} months apart. Give years, half-years, quarters or months.")
    if period and step != stated:
        raise InputError(f"The labels show that the accident periods are {PERIODS[step]}s. Leave --period out.")
    order = np.argsort(months)
    axis = Axis(labels[order].tolist(), np.argsort(order)[places], step)
    # A date may stand for the end of its period, so the periods are moved to begin on the calendar's own.
    return Origins(axis, months[order] - months.min() % step, is_dated, not is_dated and stated is None)


def without_short_diagonal(entries: Entries, valuation: int | None, notes: list[str]) -> Entries:
    """The cells, less a last valuation that follows sooner than the others do. That needs ``valuation``."""
    labels, places = np.unique(entries.developments, return_inverse=True)
    months = months_of(labels.tolist())
    steps = np.diff(np.unique([] if months is None else months))
    if months is None or len(steps) < 3 or np.ptp(steps[:-1]) or steps[-1] >= steps[0]:
        return entries
    label, rest = labels[months.argmax()], entries.where(months[places] < months.max())
    if valuation is None:
        newest = months_of(np.unique(rest.origins[np.nan_to_num(rest.amounts) != 0]).tolist())
        year = (np.unique(months)[-2] if newest is None else newest.max()) // 12
        raise InputError(
            f"The last diagonal, valued at {label}, covers only {steps[-1]} months, where the others cover {steps[0]}. "
            f"Its factors would be too low. Leave it out with --valuation {year}."
        )
    notes.append(f"The short diagonal of {label} was left out.")
    return rest


def ages_of(entries: Entries, origins: Origins, header: str, may_skip: bool) -> Axis:
    """The development periods, from ages or from the dates of valuation. A sparse table ``may_skip`` an age."""
    labels, places = np.unique(entries.developments, return_inverse=True)
    if origins.is_dated and (valuations := months_of(labels.tolist())) is not None:
        step = int(_in_steps(valuations, labels, "valuation"))
        ages = (valuations[places] - origins.starts[origins.axis.places]) // step
        ages -= ages[np.nan_to_num(entries.amounts) != 0].min(initial=ages.max()).clip(0)
        if (is_early := (ages < 0) & (np.nan_to_num(entries.amounts) != 0)).any():
            raise InputError(
                f"Row {listing(np.unique(entries.rows[is_early]))} has amounts that are valued before their accident "
                "period. Correct them, or check --orientation."
            )
        return Axis([str(age) for age in range(ages.max() + 1)], ages, step)
    if (numbers := numbers_in(labels.tolist())) is None:
        raise InputError(f"The development periods {listing(labels)} are no ages or dates. Number them, as 12, 24, 36.")
    distinct = np.unique(numbers)
    gap = float(np.diff(distinct).min()) if len(distinct) > 1 else 1.0
    if not may_skip or np.any(np.diff(distinct) % gap):
        _in_steps(numbers, labels, "development year")
    # Ages that go up by 3, 6 or 12 are months, and those that go up by a quarter or a half are years.
    counted = _stated_step(header, labels) or origins.axis.step
    step = int(gap) if gap in (3, 6, 12) else int(12 * gap) if gap in (0.25, 0.5) else counted
    ranks = np.rint((numbers - distinct[0]) / gap).astype(int)
    names = dict(zip(ranks.tolist(), labels.tolist(), strict=True))
    return Axis(
        [names.get(rank, f"{distinct[0] + rank * gap:g}") for rank in range(ranks.max() + 1)], ranks[places], step
    )
