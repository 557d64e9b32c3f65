"""The dates, events and open claims of a listing, and the small tables of exposures or prices by year."""

import re
from pathlib import Path

import numpy as np

from solvjax.core.checks import Column, listing
from solvjax.core.errors import InputError
from solvjax.tables.contents.claim_rows import OUTSTANDING, entries, optional_column
from solvjax.tables.contents.years import YEAR
from solvjax.tables.layout.dates import read_dates
from solvjax.tables.layout.headers import words_of
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.reading import Hints, read_sheet

EVENT = r"(cat|catastrophe|event|occurrence|storm) ?(id|no|nr|number|code|name|ref|serial)|catastrophe|flood event"
REPORTED = r"(.* )?(report(ed|ing)?|notifi(ed|cation)|advised)( (date|day|month|year|on))?|meldedatum|meldejahr"
_OF_THE_LOSS = r".*\b(loss|accident|acc|occurr?ence|occurred|incident|event|schaden\w*)\b.*|dol"
_OF_LATER_STEPS = (
    r".*\b(report|notif|advis|melde|settle|clos|final|pay|paid|reopen|valu|evalu|as (at|of)|transact|book|entry|"
    r"inception|expir|renewal|birth).*"
)
_STATUS = r"(claim |open )?(status|state)|(is )?open( closed| flag| claim)?"
_OPEN = (
    r"o|open.*|re-? ?open.*|pending|active|outstanding|in progress|offen|ouvert|(not|non|un)[ -]?(settled|closed|paid)"
)
_CLOSED = r"c|closed?.*|settled|final(i[sz]ed)?|paid|geschlossen|erledigt|clos"


def _dated_columns(sheet: Sheet) -> list[int]:
    """The columns of dates or years that are not empty, those of dates first."""
    years = sheet.matching(f"{YEAR}|(loss|occurrence|treaty|policy) year") or sheet.years()
    places = dict.fromkeys([*sheet.date_like, *years])
    return [place for place in places if (entries(sheet, place).values != "").any()]


def when_column(sheet: Sheet, name: str | None) -> int | None:
    """The named column, or else the one with the date of each loss, or its year; None if there is none."""
    if name is not None:
        return sheet.find(name, "--date")
    places = _dated_columns(sheet)
    of_loss = [place for place in places if place not in sheet.matching(_OF_LATER_STEPS)]
    if places and not of_loss:
        of_loss = [place for place in places if place in sheet.matching(REPORTED)] or places
        sheet.notes.append(f"There is no date of loss, so the years are those of {sheet.header[of_loss[0]]!r}.")
    for narrower in sheet.date_like, sheet.matching(_OF_THE_LOSS):
        of_loss = [place for place in of_loss if place in narrower] or of_loss
    if len(of_loss) > 1 and not sheet.hold_the_same_days(of_loss):
        kind = "dates" if of_loss[0] in sheet.date_like else "years"
        names = listing([sheet.header[place] for place in of_loss])
        raise InputError(f"{sheet.name} has several columns of {kind}. Choose with --date, from: {names}.")
    return of_loss[0] if of_loss else None


def _first_years(texts: np.ndarray) -> np.ndarray:
    """Labels such as 2015/16 or 2015-2016 as the years in which they begin, if all are such; else the texts."""
    found = [re.fullmatch(r"(?:[A-Z]{2} ?)?(\d{4}) ?[/-] ?(?:\d\d)?(\d\d)", text) for text in texts]
    if all(each and (int(each[1]) + 1) % 100 == int(each[2]) for each in found):
        return np.array([each[1] for each in found if each])
    return texts


def read_when(sheet: Sheet, place: int, order: str | None, allow_missing: bool = False) -> Column:
    """Each row's day. A year is read as its first day."""
    cells = entries(sheet, place)
    written = np.char.replace(cells.values, ".0", "") if sheet.columns[place].plain else cells.values
    given = np.flatnonzero((written != "") | (not allow_missing))
    days = np.full(len(written), np.datetime64("NaT", "D"))
    if given.size:
        # A listing repeats its dates, and reading each takes long.
        _, firsts, places = np.unique(written[given], return_index=True, return_inverse=True)
        order_in_file = np.argsort(firsts)
        rows = given[firsts[order_in_file]]
        distinct = cells._replace(values=_first_years(written[rows]).astype(object), labels=sheet.rows[rows])
        days[given] = read_dates(distinct, order).values[np.argsort(order_in_file)][places]
    return Column(f"dates in column {sheet.header[place]!r}", days, sheet.rows, "row")


def read_reported(sheet: Sheet, place: int, order: str | None, was_named: bool) -> Column | None:
    """Each row's day of report, where it has one. A column that was only recognised need not be readable."""
    try:
        return read_when(sheet, place, order, allow_missing=True)
    except InputError as error:
        if was_named:
            raise
        sheet.notes.append(f"The column {sheet.header[place]!r} is not used for report dates. {error}")
        return None


def read_open(sheet: Sheet, name: str | None) -> Column | None:
    """Whether each row's claim is open, by a column of statuses or else by an outstanding amount."""
    if (place := optional_column(sheet, name, "--status", _STATUS)) is not None:
        cells = entries(sheet, place)
        distinct, rows = np.unique(np.char.lower(cells.values), return_inverse=True)
        is_flag = "open" in words_of(sheet.header[place])
        is_open, is_closed = (
            np.array([bool(re.fullmatch(f"{words}|{flags}" if is_flag else words, text)) for text in distinct])[rows]
            for words, flags in ((_OPEN, r"1(\.0)?|y|yes|true"), (_CLOSED, r"0(\.0)?|n|no|false"))
        )
        if is_open.any() or is_closed.any():
            if (unknown := np.unique(cells.values[~is_open & ~is_closed])).size:
                names = listing([repr(text) for text in unknown.tolist()], 4)
                sheet.notes.append(f"The statuses {names} say neither open nor closed, and count as closed.")
            return cells._replace(values=is_open)
        if name is not None:
            raise InputError(f"Column {sheet.header[place]!r} says neither open nor closed. Give --status another.")
    reserves = [] if name else [at for at in sheet.matching(OUTSTANDING) if at in sheet.amounts]
    return sheet.texts(reserves[0])._replace(values=sheet.values(reserves[0]) > 0) if reserves else None


def read_by_year(path: Path) -> tuple[dict[str, dict[int, float]], Sheet]:
    """Each column of numbers in a table with a row for each year, and the table."""
    sheet = read_sheet(path, Hints())
    place = (sheet.matching(YEAR) or [0])[0]
    columns = [at for at in range(len(sheet.header)) if at != place]
    written = sheet.texts(place)
    labelled = _first_years(written.values)
    years = (
        sheet.numbers(place, "years") if labelled is written.values else written._replace(values=labelled.astype(float))
    )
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
