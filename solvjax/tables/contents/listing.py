"""The dates of a listing of claims, and the small tables of exposures or prices by year."""

from pathlib import Path

import numpy as np

from solvjax.core.checks import Column, listing
from solvjax.core.errors import InputError
from solvjax.tables.contents.years import YEAR
from solvjax.tables.layout.dates import read_dates
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.reading import Hints, read_sheet


def when_column(sheet: Sheet, name: str | None) -> int | None:
    """The named column, or else the only one of dates, or else of years; None if there is none."""
    if (place := sheet.date_column(name)) is not None:
        return place
    places = sheet.matching(YEAR) or sheet.years()
    if len(places) > 1:
        names = listing([sheet.header[place] for place in places])
        raise InputError(f"{sheet.name} has several columns of years. Choose with --date, from: {names}.")
    return places[0] if places else None


def read_when(sheet: Sheet, place: int, order: str | None) -> Column:
    """Each row's day. A year is read as its first day."""
    cells = sheet.texts(place)
    written = (
        np.char.replace(cells.values.astype(str), ".0", "") if sheet.columns[place].plain else cells.values.astype(str)
    )
    # A listing repeats its dates, and reading each takes long.
    _, firsts, places = np.unique(written, return_index=True, return_inverse=True)
    order_in_file = np.argsort(firsts)
    rows = firsts[order_in_file]
    distinct = read_dates(cells._replace(values=written[rows].astype(object), labels=sheet.rows[rows]), order)
    return Column("dates", distinct.values[np.argsort(order_in_file)][places], sheet.rows, "row")


def read_by_year(path: Path) -> tuple[dict[str, dict[int, float]], Sheet]:
    """Each column of numbers in a table with a row for each year, and the table."""
    sheet = read_sheet(path, Hints())
    place = (sheet.matching(YEAR) or [0])[0]
    columns = [at for at in range(len(sheet.header)) if at != place]
    years = sheet.numbers(place, "years")
    years.refuse(
        (years.values % 1 != 0) | (years.values < 1000), "no year", f"Begin each row of {sheet.name} with one."
    )
    years.refuse((years.values == years.values[:, None]).sum(axis=1) > 1, "repeats", "Give each year once.")
    if not columns:
        raise InputError(f"{sheet.name} has only one column. Give the year in one, and its figure in another.")
    keys = years.values.astype(int).tolist()
    return {
        sheet.header[at]: dict(zip(keys, sheet.numbers(at, "figures").values.tolist(), strict=True)) for at in columns
    }, sheet
