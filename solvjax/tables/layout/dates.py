"""Dates as people write them."""

import re
from datetime import datetime, timedelta

import numpy as np

from solvjax.core.checks import Column, choice
from solvjax.core.errors import InputError

_MONTHS = (
    "january januar jänner janvier janv januari",
    "february februar février févr februari",
    "march märz mär mrz mars maart mrt",
    "april avril avr",
    "may mai mei",
    "june juni juin",
    "july juli juillet juil",
    "august août augustus",
    "september septembre sept",
    "october oktober okt octobre",
    "november novembre",
    "december dezember dez décembre déc",
)
_NUMBERS = {name: number for number, names in enumerate(_MONTHS, 1) for name in (names[:3], *names.split())}
_DECORATION = re.compile(
    r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$"
    r"|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |(?<=\d)(st|nd|rd|th)\b|^'"
)
# In these, a month's name has become m and its number.
_SPELLINGS = {
    None: ["%Y %m %d", "%Y%m%d", "%Y %m", "%m %Y", "%Y", "%d m%m %Y", "%d m%m %y", "m%m %d %Y", "%Y m%m %d", "m%m %Y"],
    "dmy": ["%d %m %Y", "%d %m %y"],
    "mdy": ["%m %d %Y", "%m %d %y"],
}
_SHAPE = re.compile(r"\d{1,4} (\d\d?|m\d+) (\d\d?|\d{4})|m\d+ (\d\d? )?\d{4}")
_MONTH_SHAPE = re.compile(r"\d{4}[-/]\d\d|\d\d?[-/]\d{4}")
_EXCEL = "serial"
_EXCEL_ORIGIN = datetime(1899, 12, 30)


def _fields(cell: str) -> str:
    """The parts of a date with single spaces between, and without its weekday or time."""
    parts = re.split(r"[-/.,\s]+", _DECORATION.sub("", cell.lower()))
    return " ".join(f"m{_NUMBERS[part]}" if part in _NUMBERS else part for part in parts if part)


def is_date(cell: str) -> bool:
    """Whether a cell is written as dates are."""
    return len(cell) < 60 and bool(_MONTH_SHAPE.fullmatch(cell) or _SHAPE.fullmatch(_fields(cell)))


def looks_like_dates(cells: list[str]) -> bool:
    """Whether most of these cells are."""
    return 2 * sum(map(is_date, cells)) > len(cells)


def _parse(text: str, spelling: str) -> datetime | None:
    if spelling == _EXCEL:
        return _EXCEL_ORIGIN + timedelta(int(text)) if re.fullmatch(r"[1-6][0-9]{4}", text) else None
    try:
        return None if spelling == "%Y%m%d" and len(text) != 8 else datetime.strptime(text, spelling)
    except ValueError:
        return None


def read_dates(cells: Column, order: str | None = None) -> Column:
    """The cells as days. ``order``, ``dmy`` or ``mdy``, is needed only where both would fit every cell."""
    choice(order or "dmy", "--date-order", ("dmy", "mdy"))
    texts = [_fields(cell) for cell in cells.values]
    orders = [order] if order else ["dmy", "mdy"]
    spellings = [spelling for key in (None, *orders) for spelling in _SPELLINGS[key]]
    if len(texts[0]) == len("202412"):
        spellings.append("%Y%m")
    spellings.append(_EXCEL)
    # Either end of the column may hold the bad cell.
    likely = [spelling for spelling in spellings if _parse(texts[0], spelling) or _parse(texts[-1], spelling)]
    readings = [[_parse(text, spelling) for text in texts] for spelling in likely]
    best = min(readings, key=lambda dates: dates.count(None), default=[None] * len(texts))
    cells.refuse(np.array([date is None for date in best]), "no date", "Write dates as 2024-12-31, all in one style.")
    for other in readings:
        if None not in other and other != best:
            example = next(cell for cell, one, two in zip(cells.values, best, other, strict=True) if one != two)
            raise InputError(
                f"The date {example} could have its day or its month first. Say which with --date-order dmy or mdy."
            )
    return cells._replace(name="dates", values=np.array(best, "datetime64[D]"))
