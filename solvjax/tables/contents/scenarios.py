"""Which columns of a table of scenarios are lines."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import Column, listing, whole
from solvjax.core.errors import InputError
from solvjax.runtime.threads import on_cores
from solvjax.tables.formats import limits
from solvjax.tables.layout.cells import SAMPLE
from solvjax.tables.layout.headers import is_label
from solvjax.tables.layout.sheet import Sheet, is_counter

_COUNTER = r"(scenario|scen|sim|simulation|trial|iteration|path|run|draw|row)s?( ?(id|no|nr|number))?|n|#"
_TOTAL = r"((grand|portfolio) )?(total|sum|summe|gesamt|aggregate)( (loss|losses))?"
_WEIGHT = (
    r".*weights?( .*)?|(.* )?(wt|wgt|prob|probability|probabilities|likelihood)|((annual|event) )?(rate|freq|frequency)"
)
_YEAR = (
    r"((sim|simulation|simulated|model) ?)?(year|yr|period|trial|sim|simulation|iteration)( ?(id|no|nr|num|number))?"
)


class Scenarios(NamedTuple):
    """The lines' values, a row a scenario; any weights; and the places of the columns read."""

    cells: np.ndarray
    lines: list[str]
    weights: Column | None
    places: list[int]
    row: str
    """What one row is taken to be."""


def _sum_of_the_others(columns: dict[int, np.ndarray]) -> int | None:
    """A column that is such a sum. Rounded parts add up to their rounded total only nearly."""
    head = sum(values[:SAMPLE] for values in columns.values())
    for place, values in columns.items() if len(columns) > 2 else ():
        # The deviation is at most the root mean square, so the first rows clear most columns cheaply.
        if not np.abs(head - 2 * values[:SAMPLE]).max() <= 0.02 * np.sqrt(
            np.einsum("i,i", values, values) / len(values)
        ):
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


def _lines_unasked(sheet: Sheet, weight: int | None) -> list[int]:
    if weight is None and (found := sheet.matching(_WEIGHT)):
        name = sheet.header[found[0]]
        raise InputError(
            f"The column {name!r} looks like weights. Use it with --weights {shlex.quote(name)}. If it is none, name "
            "the lines with --lines."
        )
    columns = {}
    reasons = {}
    labels = {*sheet.matching(f"{_COUNTER}|{_YEAR}|{_WEIGHT}"), *sheet.dates, *sheet.years(), *sheet.chosen_by}
    totals = sheet.matching(_TOTAL)
    for place, name in enumerate(sheet.header):
        if place == weight:
            continue
        if is_label(name) or place in labels:
            reasons[place] = "a date, an identifier or a weight"
        elif place in totals:
            reasons[place] = "a total"
        elif place not in sheet.amounts:
            reasons[place] = "no numbers"
        elif is_counter(values := sheet.values(place)):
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
    return list(columns)


def split_names(text: str) -> list[str]:
    """The items of an option that lists them with commas."""
    return [item.strip() for item in text.split(",")]


def _year_column(sheet: Sheet) -> int | None:
    """The column that numbers the simulated years, if there is one. Of several, one that counts the rows is it."""
    found = {place: sheet.columns[place].plain for place in sheet.matching(_YEAR)}
    varied = {place: read[0] for place, read in found.items() if read and np.ptp(read[0]) and not (read[0] % 1).any()}
    return min(varied, key=lambda place: not is_counter(varied[place]), default=None)


def _refuse_events(sheet: Sheet, place: int) -> None:
    """Raise if years repeat, or if some are omitted."""
    years = sheet.values(place)
    if is_counter(years):
        return
    distinct = np.unique(years)
    if len(distinct) < len(years):
        fault = f"has {len(years):,} rows for {len(distinct):,} years, so a row may be an event"
    elif np.ptp(np.diff(distinct)):
        fault = f"omits some from {distinct[0]:.0f} to {distinct[-1]:.0f}, which may be years without a loss"
    else:
        return
    raise InputError(
        f"The column {sheet.header[place]!r} {fault}. To sum by year, give the number of years that were simulated, "
        "with --years. If each row is a whole scenario and none is omitted, give --each-row."
    )


def _by_year(table: Scenarios, years: np.ndarray, count: int) -> Scenarios:
    """The sums over each year's rows, with zeros for the years that have none."""
    distinct, firsts, places = np.unique(years, return_index=True, return_inverse=True)
    whole(count, "--years", 2, limits.LIMITS["rows"])
    if count <= np.ptp(distinct):
        raise InputError(
            f"The years run from {distinct[0]:.0f} to {distinct[-1]:.0f}, so --years must be more than {count:,}."
        )
    cells = np.column_stack([np.bincount(places, line, count) for line in table.cells.T])
    row = f"The rows are summed to {count:,} years, of which {count - len(distinct):,} have no row and so no loss."
    if table.weights is None:
        return table._replace(cells=cells, row=row)
    own = table.weights.values[firsts]
    table.weights.refuse(
        table.weights.values != own[places], "another value within a year", "Give each year one weight."
    )
    if count > len(distinct) and own.sum() > 1 + 1e-6:
        raise InputError(
            "The omitted years get what the weights leave of 1, but they add up to more. Give probabilities."
        )
    weights = np.append(own, np.full(count - len(distinct), max(1 - own.sum(), 0) / max(count - len(distinct), 1)))
    return table._replace(cells=cells, weights=Column(table.weights.name, weights, None, "year"), row=row)


def read_scenarios(
    sheet: Sheet, lines: Sequence[str] | None, weights: str | None, years: int | None = None, each_row: bool = False
) -> tuple[Scenarios, Sheet]:
    """The named lines, or else every column of amounts that is no identifier, weight or total; and the rows used."""
    weight = None if weights is None else sheet.find(weights, "--weights")
    places = _lines_unasked(sheet, weight) if lines is None else [sheet.find(name, "--lines") for name in lines]
    if not places or weight in places or len(set(places)) < len(places):
        raise InputError(f"Name each line once with --lines, and not the weights, from: {listing(sheet.header, 30)}.")
    if weight is None and (unused := [at for at in sheet.matching(_WEIGHT) if at not in places]):
        sheet.notes.append(
            f"The column {sheet.header[unused[0]]!r} looks like weights, and is not used. See --weights."
        )
    used = [*places, *([] if weight is None else [weight])]
    year = _year_column(sheet)
    if years is not None and (year is None or each_row):
        raise InputError("--years needs a column of the years' numbers, headed year, and does not go with --each-row.")
    if years is None and year is not None and not each_row:
        _refuse_events(sheet, year)
    sheet = sheet.complete(used)
    cells = _by_row([sheet.numbers(place, "scenarios").values for place in places])
    given = None if weight is None else sheet.numbers(weight, "weights")
    likely = "equally likely" if weight is None else "as likely as its weight says"
    row = f"Each row is taken as one whole period, such as a year, and as {likely}."
    table = Scenarios(cells, [sheet.header[place] for place in places], given, used, row)
    return (table if years is None or year is None else _by_year(table, sheet.values(year), years)), sheet
