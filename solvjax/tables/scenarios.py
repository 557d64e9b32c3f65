"""Which columns of a table of scenarios are lines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import Column, listing
from solvjax.core.errors import InputError
from solvjax.runtime.threads import on_cores
from solvjax.tables.cells import SAMPLE
from solvjax.tables.headers import is_label
from solvjax.tables.sheet import Sheet, is_counter

_COUNTER = r"(scenario|scen|sim|simulation|trial|iteration|path|run|draw|row)s?( ?(id|no|nr|number))?|n|#"
_TOTAL = r"((grand|portfolio) )?(total|sum|summe|gesamt|aggregate)( (loss|losses))?"
_WEIGHT = r"weights?|prob|probability|probabilities"


class Scenarios(NamedTuple):
    """The lines' values, a row a scenario; any weights; and the places of the columns read."""

    cells: np.ndarray
    lines: list[str]
    weights: Column | None
    places: list[int]


def _sum_of_the_others(columns: dict[int, np.ndarray]) -> int | None:
    """A column that is such a sum. Rounded parts add up to their rounded total only nearly."""
    head = sum(values[:SAMPLE] for values in columns.values())
    for place, values in columns.items() if len(columns) > 2 else ():
        # The deviation is at most the root mean square, so the first rows clear most columns cheaply.
        if np.abs(head - 2 * values[:SAMPLE]).max() > 0.02 * np.sqrt(np.einsum("i,i", values, values) / len(values)):
            continue
        if values.any() and np.abs(sum(columns.values()) - 2 * values).max() <= 0.02 * values.std():
            return place
    return None


def _by_row(columns: Sequence[np.ndarray]) -> np.ndarray:
    """``np.column_stack``, in blocks that fit the cache and on all cores."""
    table = np.empty((len(columns[0]), len(columns)))
    height = max(1, 100_000 // len(columns))

    def fill(first: int) -> None:
        np.stack([values[first : first + height] for values in columns], axis=1, out=table[first : first + height])

    on_cores(fill, range(0, len(table), height))
    return table


def _lines_unasked(sheet: Sheet, weight: int | None) -> dict[int, np.ndarray]:
    if weight is None and (found := sheet.matching(_WEIGHT)):
        name = sheet.header[found[0]]
        raise InputError(
            f"The column {name!r} looks like weights. Use it with --weights, or name the lines with --lines."
        )
    columns = {}
    reasons = {}
    labels = {*sheet.matching(_COUNTER), *sheet.dates, *sheet.years()}
    totals = sheet.matching(_TOTAL)
    for place, name in enumerate(sheet.header):
        if place == weight:
            continue
        if is_label(name) or place in labels:
            reasons[place] = "a date or an identifier"
        elif place in totals:
            reasons[place] = "a total"
        elif place not in sheet.amounts:
            reasons[place] = "no numbers"
        elif is_counter(values := sheet.numbers(place, "scenarios").values):
            reasons[place] = "it counts the rows"
        else:
            columns[place] = values
    if (total := _sum_of_the_others(columns)) is not None:
        raise InputError(
            f"The column {sheet.header[total]!r} equals the sum of the others. Name the lines with --lines."
        )
    if reasons:
        left_out = listing([f"{sheet.header[place]!r} ({reason})" for place, reason in reasons.items()], 30)
        sheet.notes.append(f"Not taken as lines: {left_out}. --lines chooses otherwise.")
    return columns


def split_names(text: str) -> list[str]:
    """The items of an option that lists them with commas."""
    return [item.strip() for item in text.split(",")]


def read_scenarios(sheet: Sheet, lines: Sequence[str] | None, weights: str | None) -> Scenarios:
    """The named lines, or else every column of amounts that is no counter, date or total."""
    weight = None if weights is None else sheet.find(weights, "--weights")
    if lines is None:
        columns = _lines_unasked(sheet, weight)
    else:
        columns = {
            place: sheet.numbers(place, "scenarios").values for place in (sheet.find(name, "--lines") for name in lines)
        }
    if not columns or weight in columns or (lines and len(columns) < len(lines)):
        raise InputError(f"Name each line once with --lines, and not the weights, from: {listing(sheet.header, 30)}.")
    names = [sheet.header[place] for place in columns]
    given = None if weight is None else sheet.numbers(weight, "weights")
    return Scenarios(_by_row(list(columns.values())), names, given, [*columns, *([] if weight is None else [weight])])
