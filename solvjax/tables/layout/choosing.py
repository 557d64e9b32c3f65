"""Choosing a table's rows by the values in its columns."""

import dataclasses
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.tables.layout.sheet import Sheet


def _comparable(text: str) -> str | float:
    """A number as such, and other text whatever its case and spacing."""
    try:
        return float(text) if text[-1:].isdigit() else " ".join(text.split()).casefold()
    except ValueError:
        return " ".join(text.split()).casefold()


def _holding(sheet: Sheet, place: int, wanted: Sequence[str]) -> np.ndarray:
    distinct, places = np.unique(sheet.columns[place].strings(), return_inverse=True)
    keys = [_comparable(text) for text in distinct.tolist()]
    for value in wanted:
        if _comparable(value) not in keys:
            raise InputError(
                f"No row of {sheet.name} that is left has {value!r} in column {sheet.header[place]!r}. Give --where "
                f"one of: {listing(distinct.tolist(), 20)}."
            )
    return np.array([key in map(_comparable, wanted) for key in keys])[places]


def where(sheet: Sheet, conditions: Sequence[str]) -> Sheet:
    """The rows that meet conditions such as ``line=motor``. Those on one column are alternatives."""
    wanted = defaultdict(list)
    for condition in conditions:
        name, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where is {condition!r}. Write a column and its value, as in --where line=motor.")
        wanted[sheet.find(name, "--where")].append(value.strip())
    before = len(sheet.rows)
    for place, values in wanted.items():
        kept = np.flatnonzero(_holding(sheet, place, values))
        sheet = dataclasses.replace(sheet, columns=[cells.take(kept) for cells in sheet.columns], rows=sheet.rows[kept])
    if wanted:
        sheet.notes.append(f"--where left out {before - len(sheet.rows):,} of the {before:,} rows of {sheet.name}.")
    return dataclasses.replace(sheet, chosen_by=tuple(wanted))


def telling_apart(sheet: Sheet, keys: Sequence[int], amounts: Sequence[int]) -> str:
    """The options that would leave one row for each key, by the first row's values or the commonest; or nothing."""
    texts = [np.array(cells.strings()) for cells in sheet.columns]
    combined = np.unique(np.column_stack([texts[key] for key in keys]), axis=0, return_inverse=True)[1].ravel()

    def distinct(rows: np.ndarray) -> int:
        return len(np.unique(combined[rows]))

    others = [place for place in range(len(texts)) if place not in (*keys, *amounts)]
    # Names and identifiers are likelier to be meant than amounts, and few values likelier than many.
    others.sort(key=lambda at: (at in sheet.amounts, len(np.unique(texts[at]))))
    for by_first_row in True, False:
        options, rows = [], np.arange(len(combined))
        for place in others:
            value = texts[place][0] if by_first_row else Counter(texts[place][rows].tolist()).most_common(1)[0][0]
            same = rows[texts[place][rows] == value]
            if distinct(rows) < len(rows) > len(same) and distinct(same) >= (0.9 if by_first_row else 0.5) * distinct(
                rows
            ):
                rows = same
                options.append(f"--where {shlex.quote(f'{sheet.header[place]}={value}')}")
        if distinct(rows) == len(rows):
            return " ".join(options)
    return ""
