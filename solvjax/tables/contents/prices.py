"""A column of prices, as Yahoo, FRED and the ECB write one."""

import numpy as np

from solvjax.tables.layout import spelling
from solvjax.tables.layout.sheet import Sheet

_BEST_FIRST = r"adj(usted)? ?clos(e|ing)( price)?", r"clos(e|ing)( price|/last)?"


def price_column(sheet: Sheet, name: str | None, date: int | None) -> int:
    """The named column; or else, of several, the adjusted close or the close."""
    if name is None and len([place for place in sheet.amounts if place != date]) > 1:
        for places in map(sheet.matching, _BEST_FIRST):
            if len(places) == 1:
                sheet.notes.append(
                    f"The prices are taken from {sheet.header[places[0]]!r}. --column chooses otherwise."
                )
                return places[0]
    return sheet.choose(name, "--column", ignore=[date])


def without_holidays(sheet: Sheet, place: int) -> Sheet:
    """The sheet less the dated rows whose price is marked as missing. A long run of them is then a gap in the dates."""
    cells = sheet.columns[place]
    is_missing = spelling.matches(cells.text, spelling.MISSING) & ~cells.is_stored()
    return (
        sheet
        if is_missing.all()
        else sheet.without(np.flatnonzero(is_missing).tolist(), "without a price, as on holidays,")
    )
