"""Triangles in wide or long form, as the cells that they hold."""

import re
from typing import TYPE_CHECKING

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.tables.contents.yearly import Entries, yearly_triangle
from solvjax.tables.layout.choosing import telling_apart
from solvjax.tables.layout.headers import is_label, words_of
from solvjax.tables.layout.periods import months_of, numbers_in
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.layout.totals import TOTAL

if TYPE_CHECKING:
    import pandas as pd

_UNIT = "year|yr|period|quarter|qtr|month|date"
_ORIGIN = rf"(origin|acc|accident|underwriting|uw|occurrence|loss|policy)( ?({_UNIT}))|origin|accident|year|ay|uy|uwy"
_AGE = r"(dev|development) ?(lag|age|months?)|lag|age|maturity|delay"
_DEVELOPMENT = (
    rf"(dev|development|val|valuation|eval|evaluation|calendar)( ?({_UNIT}))?|as (of|at)( date)?|dy|cy|{_AGE}"
)
_NO_DEVELOPMENT = rf"{TOTAL}|.*(ultimate|prem|exposure|volume|reserve|ibnr|latest).*"


def _from_long(sheet: Sheet, places: list[int]) -> Entries:
    origins, developments = (np.array(sheet.columns[place].strings()) for place in places[:2])
    _, which, counts = np.unique(
        np.column_stack([origins, developments]), axis=0, return_inverse=True, return_counts=True
    )
    options = telling_apart(sheet, places[:2], places[2:]) if counts.max() > 1 else ""
    remedy = f"Choose one triangle, as with {options}." if options else "Keep one row a cell, of one triangle."
    sheet.texts(places[2])._replace(name="amounts").refuse(
        counts[which.ravel()] > 1, "the same year and development", remedy
    )
    return Entries(origins, developments, *sheet.values_and_texts(places[2]), sheet.rows)


def _names_the_origins(sheet: Sheet) -> bool:
    """Whether the first column holds the periods, and no amounts."""
    labels = sheet.columns[0].strings()
    numbers = numbers_in(labels)
    counted = numbers is not None and (np.abs(np.diff(numbers)) == 1).all()
    is_named = not sheet.headless and (is_label(sheet.header[0]) or 0 in sheet.matching(_ORIGIN))
    return bool(counted or is_named or months_of(labels) is not None or 0 not in sheet.amounts)


def _development_columns(sheet: Sheet, first: int) -> list[int]:
    """Those from ``first`` on, less any that a header shows to be something else."""
    places = [place for place in range(first, len(sheet.header)) if place not in sheet.chosen_by]
    if sheet.headless:
        return places
    is_numbered = [bool(re.search(r"\d", sheet.header[place])) for place in places]
    others = [
        place
        for place, has_number in zip(places, is_numbered, strict=True)
        if re.fullmatch(_NO_DEVELOPMENT, words_of(sheet.header[place])) or (sum(is_numbered) > 2 and not has_number)
    ]
    sheet.notes.extend(
        f"The column {sheet.header[place]!r} is no development year, and was left out." for place in others
    )
    return [place for place in places if place not in others]


def _refuse_doubtful_header(sheet: Sheet) -> None:
    """Raise if ages would pass for payments, or if one column among the ages has none."""
    if sheet.headless:
        first_row = numbers_in([column.strings()[0] for column in sheet.columns])
        steps = set() if first_row is None else set(np.diff(first_row))
        if first_row is not None and len(steps) == 1 and steps < {1, 3, 6, 12} and not 24 < first_row[0] < 1900:
            row = sheet.rows[0]
            raise InputError(f"Row {row} of {sheet.name} counts up as development ages do. Give --header-row {row}.")
    elif unnamed := [name for place, name in enumerate(sheet.header) if name == f"column {place + 1}"]:
        raise InputError(f"In {sheet.name}, {listing(unnamed)} has no header. Give it its age, or remove the column.")


def _from_wide(sheet: Sheet) -> tuple[Entries, list[int]]:
    _refuse_doubtful_header(sheet)
    named = [place for place in sheet.matching(_ORIGIN) if not sheet.headless]
    origin = named[0] if named else 0 if _names_the_origins(sheet) else None
    if origin is None:
        sheet.notes.append("No column names the accident years, so the rows are taken as years, oldest first.")
    labels = (
        np.arange(1, len(sheet.rows) + 1).astype(str) if origin is None else np.array(sheet.columns[origin].strings())
    )
    places = _development_columns(sheet, 0 if origin is None else origin + 1)
    distinct, counts = np.unique(labels, return_counts=True)
    if counts.max() > 1 and origin is not None:
        options = telling_apart(sheet, [origin], places)
        long_form = "For a triangle in long form, name its columns with --origin, --development and --amount."
        remedy = f"Choose one triangle, as with {options}." if options and len(places) > 3 else long_form
        raise InputError(f"These accident years occur more than once: {listing(distinct[counts > 1])}. {remedy}")
    if not places:
        raise InputError(f"{sheet.name} has no columns of development years. Give the triangle a column for each.")
    names = [sheet.header[place] for place in places]
    if sheet.headless or (months_of(names) is None and numbers_in(names) is None):
        names = [str(number) for number in range(len(places))]
    values, is_text = (np.concatenate(parts) for parts in zip(*map(sheet.values_and_texts, places), strict=True))
    cells = (
        np.tile(labels, len(places)),
        np.repeat(names, len(labels)),
        values,
        is_text,
        np.tile(sheet.rows, len(places)),
    )
    return Entries(*cells), ([] if origin is None else [origin]) + places


def _amount_column(sheet: Sheet, name: str | None, keys: list[int]) -> int:
    """The named column or the only one; or else that of the payments, on which the method works."""
    paid = [place for place in sheet.matching(r"(.* )?(paid|payments?)( .*)?") if place in sheet.amounts]
    if name is None and len(paid) == 1 and len(set(sheet.amounts) - set(keys)) > 1:
        sheet.notes.append(f"The payments are taken from {sheet.header[paid[0]]!r}. --amount chooses otherwise.")
        return paid[0]
    return sheet.choose(name, "--amount", ignore=[*keys, *sheet.matching(_DEVELOPMENT)])


def read_triangle(
    sheet: Sheet,
    origin: str | None,
    development: str | None,
    amount: str | None,
    valuation: int | None,
    incremental: bool,
) -> tuple["pd.DataFrame", list[int]]:
    """The triangle by years, and the columns read. It is in long form if it has a column of development periods."""
    if not (origin or development or amount or sheet.matching(_DEVELOPMENT)):
        entries, places = _from_wide(sheet)
    else:
        # A table may give each cell both its age and its calendar year.
        pattern = _AGE if len(sheet.matching(_AGE)) == 1 else _DEVELOPMENT
        places = [sheet.recognise(origin, "--origin", _ORIGIN), sheet.recognise(development, "--development", pattern)]
        places.append(_amount_column(sheet, amount, places))
        entries = _from_long(sheet.complete([], places[:2]), places)
    return yearly_triangle(entries, valuation, incremental, sheet.notes), places
