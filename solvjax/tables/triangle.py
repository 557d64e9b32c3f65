"""Triangles in wide or long form."""

import re
from typing import TYPE_CHECKING

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.result import frame
from solvjax.tables.headers import is_label
from solvjax.tables.sheet import Sheet
from solvjax.tables.totals import TOTAL

if TYPE_CHECKING:
    import pandas as pd

_ORIGIN = r"(origin|accident|underwriting|occurrence)( ?(year|period))?|year|ay|uy"
_DEVELOPMENT = r"(dev|development|valuation|calendar)( ?(year|period|lag))?|lag|age|dy"


def _in_steps(values: np.ndarray, what: str, step: float | None = None) -> None:
    """Refuse a sorted sequence from which a value is missing."""
    steps = np.diff(values)
    if steps.size and (gaps := np.flatnonzero(steps > (step or steps.min()))).size:
        spans = [f"{values[at]:g} and {values[at + 1]:g}" for at in gaps]
        raise InputError(f"The triangle has no {what} between {listing(spans)}. Add the missing ones.")


def _from_long(sheet: Sheet, places: list[int]) -> "pd.DataFrame":
    origins, lags, amounts = (
        sheet.numbers(place, what)
        for place, what in zip(places, ("years", "development years", "amounts"), strict=True)
    )
    calendar = origins.values.min() > 1000 and (lags.values >= origins.values).all()
    ages = lags.values - origins.values if calendar else lags.values
    _, which, counts = np.unique(
        np.column_stack([origins.values, ages]), axis=0, return_inverse=True, return_counts=True
    )
    amounts.refuse(counts[which.ravel()] > 1, "the same year and development", "Keep one row a cell, of one triangle.")
    triangle = frame({"origin": origins.values, "age": ages, "amount": amounts.values}).pivot(
        index="origin", columns="age", values="amount"
    )
    _in_steps(triangle.index.to_numpy(), "accident year", 1)
    _in_steps(triangle.columns.to_numpy(), "development year")
    return triangle.rename(index="{:g}".format, columns="{:g}".format)


def _from_wide(sheet: Sheet, places: list[int]) -> "pd.DataFrame":
    labels = sheet.columns[0].strings()
    numbered = all(label.isdecimal() for label in labels)
    counted = numbered and (np.abs(np.diff(np.array(labels, float))) == 1).all()
    if not (counted or is_label(sheet.header[0]) or sheet.matching(_ORIGIN) == [0] or 0 not in sheet.amounts):
        raise InputError(f"The first column of {sheet.name} must name the accident years. Add it, headed 'origin'.")
    names = [sheet.header[place] for place in places]
    cells = np.array([sheet.numbers(place, "amounts", allow_missing=True).values for place in places]).reshape(
        -1, len(labels)
    )
    triangle = frame(cells.T, index=labels, columns=names)
    if repeated := sorted(set(triangle.index[triangle.index.duplicated()])):
        raise InputError(
            f"These accident years occur more than once: {listing(repeated)}. For a triangle in long form, "
            "name its columns with --origin, --development and --amount."
        )
    lags = [re.findall(r"\d+", name) for name in names]
    if all(len(numbers) == 1 for numbers in lags):
        _in_steps(np.array(lags, float).ravel(), "development year")
    if numbered:
        triangle = triangle.iloc[np.argsort(np.array(labels, float))]
        _in_steps(triangle.index.to_numpy(float), "accident year", 1)
    return triangle


def read_triangle(
    sheet: Sheet, origin: str | None, development: str | None, amount: str | None
) -> tuple["pd.DataFrame", list[int]]:
    """The triangle, and the columns read. It is in long form if it has a column of development years."""
    if not (origin or development or amount or sheet.matching(_DEVELOPMENT)):
        sums = sheet.matching(f"{TOTAL}|ultimate")
        sheet.notes.extend(
            f"The column {sheet.header[place]!r} is no development year, and was left out." for place in sums
        )
        places = [place for place in range(1, len(sheet.header)) if place not in sums]
        return _from_wide(sheet, places), [0, *places]
    places = [sheet.recognise(origin, "--origin", _ORIGIN), sheet.recognise(development, "--development", _DEVELOPMENT)]
    places.append(sheet.choose(amount, "--amount", ignore=places))
    return _from_long(sheet, places), places
