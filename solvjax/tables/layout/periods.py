"""The labels of a triangle's periods, as actuaries write them."""

import re
from collections.abc import Sequence

import numpy as np

from solvjax.core.checks import Column
from solvjax.core.errors import InputError
from solvjax.tables.layout.dates import is_date, read_dates

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_PART = r"(?:(?P<kind>[qhs])[ -]?(?P<part>[1-4])|(?P<before>[1-4])(?P<after>[qh]))"
_SERIAL = r"[2-6]\d{4}"
"""A spreadsheet's number for a day from 1954 on."""
_MONTHS_IN = {"q": 3, "h": 6, "s": 6}


def _of_part(label: str) -> int | None:
    """The first month of a label such as ``2020Q1``, ``H2 2020`` or ``AY 3Q2020``."""
    for pattern in rf"\D*{_YEAR}\W?{_PART}", rf"\D*?{_PART}\W?{_YEAR}":
        if found := re.fullmatch(pattern, label.lower()):
            length = _MONTHS_IN[found["kind"] or found["after"]]
            return 12 * int(found["year"]) + length * (int(found["part"] or found["before"]) - 1)
    return None


def _of_year(label: str) -> int | None:
    """The first month of a label such as ``AY2019``, ``2019.0`` or ``2019/20``."""
    found = re.fullmatch(rf"[^\d]*{_YEAR}(?:\.0+|[-/](?P<next>\d\d|\d{{4}}))?\W*", label)
    if found is None or (found["next"] and int(found["next"]) % 100 != (int(found["year"]) + 1) % 100):
        return None
    return 12 * int(found["year"])


def _of_digits(labels: Sequence[str]) -> np.ndarray | None:
    """The first months of labels such as ``20201`` or ``2020.1``, and ``2020.25`` or ``202003``."""
    if all(found := [re.fullmatch(rf"{_YEAR}[.\-_ ]?([1-4])", label) for label in labels]):
        years, parts = np.array([each.groups() for each in found if each], int).T
        return 12 * years + (3 if parts.max() > 2 else 6) * (parts - 1)
    if all(re.fullmatch(rf"{_YEAR}(\.(0|25|5|75)0*)?", label) for label in labels):
        return np.rint(12 * np.array(labels, float)).astype(int)
    if all(re.fullmatch(rf"{_YEAR}(0[1-9]|1[0-2])", label) for label in labels):
        return np.array([12 * int(label[:4]) + int(label[4:]) - 1 for label in labels])
    return None


def months_of(labels: Sequence[str]) -> np.ndarray | None:
    """Each label's month, counted from the year 0; None unless all are places in the calendar, written alike."""
    if not len(labels):
        return None
    for read in _of_year, _of_part:
        if None not in (months := [read(label) for label in labels]):
            return np.array(months)
    if (of_digits := _of_digits(labels)) is not None:
        return of_digits
    if not all(is_date(label) or re.fullmatch(_SERIAL, label) for label in labels):
        # A word may follow a year, as in "2023 unaudited", unless it is all that tells two labels apart.
        years = [_of_year(re.sub(r"(?<=\d)\W+[^\W\d]\D*$", "", label)) for label in labels]
        return np.array(years) if None not in years and len(set(years)) == len(set(labels)) else None
    cells = Column("periods", np.array(labels, object), None, "position")
    # Of the two orders of day and month, the right one parts the periods by whole months.
    readings = []
    for order in "dmy", "mdy":
        try:
            readings.append(read_dates(cells, order).values.astype("datetime64[M]").astype(int) + 12 * 1970)
        except InputError:
            continue
    return max(readings, key=lambda months: len(np.unique(months)), default=None)


def numbers_in(labels: Sequence[str]) -> np.ndarray | None:
    """The first number in each label, such as ``Dev 3`` or ``12m``; None unless each has one.

    Labels such as ``N-1``, ``N`` and ``N+1`` count from their stem.
    """
    relative = [re.fullmatch(r"(\D*?[^\W\d]) ?([-+] ?\d+)?", label) for label in labels]
    stems = {each[1] if each else None for each in relative}
    if len(stems) == 1 and None not in stems and sum(each[2] is None for each in relative if each) == 1 < len(labels):
        return np.array([(each[2] or "0").replace(" ", "") for each in relative if each], float)
    found = [re.search(r"\d+(\.\d+)?", label) for label in labels]
    return np.array([each[0] for each in found if each], float) if all(found) else None
