"""Which claims belong to one event, by its name or by an hours clause."""

import math

import numpy as np

from solvjax.analyses.capital.extract.dates import DAY, resolution
from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.inference.bunching import event_windows

_NO_EVENT = {
    "",
    "0",
    "0.0",
    "-",
    "-1",
    "no",
    "n",
    "none",
    "na",
    "n/a",
    "null",
    "false",
    "no event",
    "non-cat",
    "noncat",
}
_LONGEST_PAUSE = 90 * DAY
"""After so long without a claim, the same name is another event."""
_LONGEST_EVENT, _LONGEST_SPELL = 183 * DAY, 60 * DAY
"""The second is for a name that comes back, and so may be a peril's."""


def _by_name(names: np.ndarray, days: np.ndarray | None) -> tuple[np.ndarray, list[str]]:
    distinct, numbers = np.unique(np.char.lower(np.char.strip(names)), return_inverse=True)
    is_named = ~np.isin(distinct, list(_NO_EVENT))[numbers]
    notes = []
    if days is not None:
        order = np.lexsort((days, numbers))
        is_new = np.append(True, np.diff(numbers[order]) > 0)
        is_resumed = np.append(False, np.diff(days[order]) > _LONGEST_PAUSE) & ~is_new
        reused = np.isin(names, names[order][is_resumed]) & is_named
        firsts = np.flatnonzero(is_new | is_resumed)
        numbers[order] = np.cumsum(is_new | is_resumed) - 1
        spans = np.maximum.reduceat(days[order], firsts) - days[order][firsts]
        is_long = spans[numbers] > np.where(reused, _LONGEST_SPELL, _LONGEST_EVENT)
        if (is_endless := is_named & np.isin(names, names[is_long])).any():
            notes.append(
                "These names run on for too long to be events, so their claims count singly: "
                f"{listing(np.unique(names[is_endless]), 4)}."
            )
            is_named &= ~is_endless
        if (apart := np.unique(names[reused & is_named])).size:
            notes.append(f"Claims of one name count as separate events if over 90 days apart: {listing(apart, 4)}.")
    # Where most occurrences are numbered, a number of its own does not make a claim an event.
    is_alone = np.bincount(numbers)[numbers] == 1
    if np.sum(is_named & is_alone) > len(np.unique(numbers[is_named & ~is_alone])):
        is_named &= ~is_alone
    return np.where(is_named, numbers, -1), notes


def event_numbers(
    count: int, names: np.ndarray | None, days: np.ndarray | None, hours: float | None
) -> tuple[np.ndarray, list[str]]:
    """For each of so many claims, its event's number from 0, or -1 for a single claim; and what to tell of that.

    An hours clause applies to the claims that no name has put in an event.
    """
    numbers, notes = (np.full(count, -1), []) if names is None else _by_name(names, days)
    if hours is not None:
        if days is None or resolution(days) != "datetime64[D]":
            raise InputError("`event_hours` needs the day of each claim. Give those, or name each event with `events`.")
        if (is_free := numbers < 0).any():
            windows = event_windows(days[is_free], math.ceil(hours / 24))
            numbers[is_free] = np.where(windows < 0, -1, windows + numbers.max() + 1)
        if (numbers < 0).all():
            notes.append(f"No {hours:g} hours hold more claims than a Poisson process would, so there are no events.")
    numbers[numbers >= 0] = np.unique(numbers[numbers >= 0], return_inverse=True)[1]
    return numbers, notes
