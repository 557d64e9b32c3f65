"""Dates as people write them."""

import re
from datetime import datetime

import numpy as np

from solvjax.numerics.checks import Column, choice
from solvjax.numerics.status import InputError
from solvjax.tables.sheet import Sheet

_HEADER = re.compile(r"(.*[ _])?(date|datum|day|month|time|timestamp|datetime)", re.IGNORECASE)
_SHAPE = re.compile(
    r"\d{1,4}[-/. ]+(\d{1,2}|[a-z]{3,9}\.?)[-/. ]+\d{1,4}([ T].*)?|[a-z]{3,9}\.? \d+,? \d{4}|\d{4}-\d\d", re.I
)
_SPELLINGS = {
    None: ["%Y %m %d", "%Y%m%d", "%Y %m", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y", "%b %Y", "%Y"],
    "dmy": ["%d %m %Y", "%d %m %y"],
    "mdy": ["%m %d %Y", "%m %d %y"],
}
_CLOCK = re.compile(r"[ T]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|[+-]\d\d:?\d\d)?$", re.IGNORECASE)


def looks_like_dates(cells: list[str]) -> bool:
    """Whether the first few cells are written as dates are."""
    return all(_SHAPE.fullmatch(cell) for cell in cells[:5])


def date_column(sheet: Sheet, name: str | None) -> int | None:
    """The named column, or else the only one that holds dates; None if there is none."""
    if name is not None:
        return sheet.find(name, "--date")
    places = [
        place
        for place, header in enumerate(sheet.header)
        if _HEADER.fullmatch(header) or looks_like_dates(sheet.cells[place])
    ]
    if len(places) > 1:
        names = ", ".join(sheet.header[place] for place in places)
        raise InputError(f"{sheet.name} has several columns of dates. Choose with --date, from: {names}.")
    return places[0] if places else None


def _parse(text: str, spelling: str) -> datetime | None:
    try:
        return datetime.strptime(text, spelling)
    except ValueError:
        return None


def read_dates(cells: Column, order: str | None = None) -> Column:
    """The cells as days. ``order``, ``dmy`` or ``mdy``, is needed only where both would fit every cell."""
    choice(order or "dmy", "--date-order", ("dmy", "mdy"))
    texts = [" ".join(re.split(r"[-/., ]+", _CLOCK.sub("", cell))).strip() for cell in cells.values]
    spellings = [spelling for key, some in _SPELLINGS.items() if key in (None, order or key) for spelling in some]
    readings = [[_parse(text, spelling) for text in texts] for spelling in spellings if _parse(texts[0], spelling)]
    best = min(readings, key=lambda dates: dates.count(None), default=[None] * len(texts))
    cells.refuse(np.array([date is None for date in best]), "no date", "Write dates as 2024-12-31, all in one style.")
    for other in readings:
        if None not in other and other != best:
            example = next(cell for cell, one, two in zip(cells.values, best, other, strict=True) if one != two)
            raise InputError(
                f"The date {example} could have its day or its month first. Say which with --date-order dmy or mdy."
            )
    return cells._replace(name="dates", values=np.array(best, "datetime64[D]"))
