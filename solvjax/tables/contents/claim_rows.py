"""One amount for each claim of an extract, which may have several rows, columns and currencies."""

import contextlib
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import Column, choice, listing
from solvjax.core.errors import InputError
from solvjax.tables.layout import spelling
from solvjax.tables.layout.dates import read_dates
from solvjax.tables.layout.headers import words_of
from solvjax.tables.layout.sheet import Sheet

ROWS = "sum", "last", "each"
OUTSTANDING = r"(.* )?(outstanding|reserves?|os|rbns)( amount)?"
_CLAIM_ID = (
    r"(claim|clm|schaden|sinistre) ?(id|no|nr|num|number|nummer|ref|reference|key)|id (claim|sinistre)|ref|reference"
)
_CURRENCY = r"(.* )?(currency|ccy|curr|währung|waehrung|devise)( code)?"
_CONVERTED = r".*\b(base|reporting|converted|eur|usd|gbp|chf|jpy|aud|cad|dkk|nok|sek)\b.*"
_OF_THE_LOSS = r".*\b(loss|accident|acc|occurr?(ence)?|incident)\b.*(date|year|day).*|date of (loss|accident)|year"
_AS_OF = r"(.* )?(valuation|evaluation|eval|as (at|of)|snapshot|extract|development|dev|stichtag)( (date|year|period))?"


def optional_column(sheet: Sheet, name: str | None, option: str, pattern: str) -> int | None:
    """The named column, or else the only one whose header fits. The name ``none`` asks for no column."""
    if name is not None:
        return None if name == "none" and "none" not in sheet.header else sheet.find(name, option)
    places = sheet.matching(pattern)
    if len(places) > 1:
        names = listing([sheet.header[place] for place in places])
        sheet.notes.append(f"The columns {names} could each serve for {option}, so none is used. Give it one.")
    return places[0] if len(places) == 1 else None


def entries(sheet: Sheet, place: int) -> Column:
    """A column as it is written, and empty where a value is missing."""
    cells = sheet.texts(place)
    is_missing = spelling.matches(sheet.columns[place].text, spelling.MISSING) & ~sheet.columns[place].is_stored()
    return cells._replace(values=np.where(is_missing, "", cells.values.astype(str)))


class ClaimRows(NamedTuple):
    """The ``amounts`` of a sheet's claims, read from the columns at ``places``.

    Each row belongs to the claim of its number in ``claims``, and each claim has its ``last`` row.
    """

    sheet: Sheet
    places: list[int]
    amounts: Column
    claims: np.ndarray
    last: np.ndarray

    def latest(self, column: Column) -> Column:
        """The entry of each claim's last row."""
        return column._replace(values=column.values[self.last], labels=self.sheet.rows[self.last])

    def earliest(self, dates: Column) -> Column:
        """The first date in each claim's rows."""
        found = self.latest(dates)
        np.fmin.at(found.values, self.claims, dates.values)
        return found


def _exchange_rates(given: Sequence[str]) -> dict[str, float]:
    rates = {}
    for text in given:
        found = re.fullmatch(r"\s*(\S+?)\s*=\s*(\d*\.?\d+(e-?\d+)?)\s*", text)
        if not found or not float(found[2]):
            raise InputError(f"--exchange-rate is {text!r}. Write a currency and its value, as in JPY=0.0062.")
        rates[found[1].upper()] = float(found[2])
    return rates


def _conversion(sheet: Sheet, amounts: Sequence[int], given: Sequence[str]) -> np.ndarray | float:
    """The factor that brings each row to one currency."""
    rates, places = _exchange_rates(given), [at for at in sheet.matching(_CURRENCY) if at not in sheet.amounts]
    if rates and not places:
        raise InputError(f"{sheet.name} has no column named currency, so --exchange-rate cannot apply. Leave it out.")
    if not places:
        return 1.0
    columns = [np.char.upper(entries(sheet, place).values) for place in places]
    distinct, rows, counts = np.unique(
        max(columns, key=lambda own: len(set(own))), return_inverse=True, return_counts=True
    )
    if unknown := rates.keys() - set(distinct):
        raise InputError(f"No row is in {min(unknown)}. Give --exchange-rate for some of: {listing(distinct)}.")
    unconverted = [name for name in distinct[np.argsort(-counts)].tolist() if name and name not in rates]
    if len(unconverted) > 1:
        if not rates and all(
            re.fullmatch(_CONVERTED, re.sub(r"[\W_]", " ", sheet.header[at].lower())) for at in amounts
        ):
            sheet.notes.append("The claims have several currencies. By its header, the column of amounts is in one.")
            return 1.0
        advice = " ".join(f"--exchange-rate {name}=RATE" for name in unconverted[1:6])
        raise InputError(
            f"{sheet.name} mixes currencies: {listing(unconverted)}. Give the value of each in {unconverted[0]}, with "
            f"{advice}. If the amounts are converted already, each rate is 1."
        )
    if rates:
        sheet.notes.append(f"The amounts are converted at {', '.join(f'{name} {at:g}' for name, at in rates.items())}.")
    return np.array([rates.get(name, 1.0) for name in distinct])[rows]


def _years_in(texts: np.ndarray) -> np.ndarray:
    """The year of four digits in each text, or 0."""
    distinct, rows = np.unique(texts, return_inverse=True)
    found = (re.search(r"(?<!\d)(19|20)\d\d(?=\d{4}$|\D|$)", text) for text in distinct)
    return np.array([int(each[0]) if each else 0 for each in found])[rows]


def _valuations(sheet: Sheet) -> tuple[str, np.ndarray, np.ndarray | None] | None:
    """Any column of valuations: its name, each row's rank in time, and its day if that can be told."""
    if not (places := sheet.matching(_AS_OF)):
        return None
    distinct, rows = np.unique(sheet.texts(places[0]).values.astype(str), return_inverse=True)
    years = _years_in(distinct)
    days = (
        (years - 1969).astype("datetime64[Y]").astype("datetime64[D]") - np.timedelta64(1, "D") if years.all() else None
    )
    numbers = [sorted(map(int, re.findall(r"\d+", text)), reverse=True) for text in distinct]
    ranks = np.argsort(sorted(range(len(distinct)), key=numbers.__getitem__))
    if max(map(len, distinct)) > len("2024.0"):
        with contextlib.suppress(InputError):
            days = read_dates(Column("valuations", distinct, None, "row")).values
            ranks = days.astype(int)
    return sheet.header[places[0]], ranks[rows], None if days is None else days[rows]


def _as_of(sheet: Sheet, valuation: np.datetime64) -> Sheet:
    """The snapshots that were taken by a day."""
    found = _valuations(sheet)
    if found is None or found[2] is None:
        sheet.notes.append("The rows have no dates of valuation, so a claim's last row may be later than --valuation.")
        return sheet
    if (found[2] > valuation).all():
        raise InputError(
            f"Every row of {sheet.name} is of a later {found[0]!r} than {valuation}. Give a later --valuation."
        )
    return sheet.without(np.flatnonzero(found[2] > valuation).tolist(), "that are later than the valuation")


def _order_in_time(sheet: Sheet) -> np.ndarray:
    """The rows by a column of valuations, or else as they stand."""
    found = _valuations(sheet)
    last = "the lowest of its rows in the file" if found is None else f"that of its latest {found[0]!r}"
    sheet.notes.append(f"A claim's last row is {last}.")
    return np.arange(len(sheet.rows)) if found is None else np.argsort(found[1], kind="stable")


def _claim_numbers(sheet: Sheet, claim_id: str | None, rows: str | None) -> np.ndarray | None:
    """For each row, its claim's number in the order of the file; None if each row is a claim."""
    place = optional_column(sheet, claim_id, "--claim-id", _CLAIM_ID)
    if place is None and rows in ("sum", "last"):
        raise InputError(f"--rows {rows} needs the column that names each claim. Give it with --claim-id.")
    if place is None and rows is None and (valuations := _valuations(sheet)) and np.ptp(valuations[1]):
        sheet.notes.append(
            f"The rows have different {valuations[0]!r}. If they repeat claims, give --claim-id with --rows last."
        )
    if place is None or rows == "each":
        return None
    names = entries(sheet, place)
    keys = names.values
    if of_loss := sheet.matching(_OF_THE_LOSS):  # numbers may start again each year
        keys = np.char.add(np.char.add(keys, " "), _years_in(sheet.texts(of_loss[0]).values.astype(str)).astype(str))
        if rows and len(np.unique(keys)) > len(np.unique(names.values)):
            sheet.notes.append(
                f"Rows with one {sheet.header[place]!r} but different years of loss are different claims."
            )
    _, firsts, numbers, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    is_repeated = (counts[numbers] > 1) & (names.values != "")
    if not is_repeated.any():
        return None
    commonest = numbers == np.bincount(numbers[is_repeated]).argmax()
    example = f"{str(names.values[commonest][0])!r} is on {commonest.sum():,} ({names.places(commonest)})"
    if rows is None:
        raise InputError(
            f"{is_repeated.sum():,} rows of {sheet.name} share their {sheet.header[place]!r} with another: {example}. "
            "If a row is a payment, give --rows sum. If it is the claim at one valuation, give --rows last. If each is "
            "a claim of its own, give --rows each."
        )
    if commonest.sum() > 20 * np.median(counts) + 100:
        sheet.notes.append(f"Check that one claim can have so many rows, or is a placeholder for many: {example}.")
    return np.unique(np.where(is_repeated, firsts[numbers], np.arange(len(numbers))), return_inverse=True)[1]


def read_claim_rows(
    sheet: Sheet,
    columns: Sequence[str],
    others: Collection[int | None] = (),
    needed: Sequence[int | None] = (),
    claim_id: str | None = None,
    rows: str | None = None,
    exchange_rates: Sequence[str] = (),
    valuation: np.datetime64 | None = None,
) -> ClaimRows:
    """The sum of the named ``columns``, or else the only amounts but the ``others``, for each claim.

    A row must have the ``needed`` columns too. ``rows`` says what to do with those that share a ``claim_id``.
    """
    choice(rows or "each", "--rows", ROWS)
    labels = [
        *others,
        *needed,
        *sheet.matching(_CLAIM_ID),
        *([sheet.find(claim_id, "--claim-id")] if claim_id not in (None, "none") else []),
    ]
    places = [sheet.find(name, "--column") for name in columns] or [sheet.choose(None, "--column", ignore=labels)]
    if len(set(places)) < len(places):
        raise InputError("--column names a column twice, which would add it to itself. Give each once.")
    sheet = (_as_of(sheet, valuation) if rows == "last" and valuation else sheet).complete(places, needed)
    parts = [sheet.numbers(place, "claims") for place in places]
    values = np.sum([part.values for part in parts], axis=0) * _conversion(sheet, places, exchange_rates)
    headers = [sheet.header[place] for place in places]
    if len(places) > 1:
        sheet.notes.append(f"Each amount is the sum of the columns {listing(headers)}.")
    if all("paid" in words_of(name) for name in headers) and (reserves := sheet.matching(OUTSTANDING)):
        sheet.notes.append(
            f"The amounts are paid ones alone. Give --column {sheet.header[reserves[0]]} too, for what is outstanding."
        )
    amounts = parts[0]._replace(values=values, name="claims" if len(places) > 1 else parts[0].name)

    numbers = _claim_numbers(sheet, claim_id, rows)
    if numbers is None:
        return ClaimRows(sheet, places, amounts, np.arange(len(values)), np.arange(len(values)))
    order = _order_in_time(sheet) if rows == "last" else np.arange(len(values))
    last = order[::-1][np.unique(numbers[order][::-1], return_index=True)[1]]
    found = ClaimRows(sheet, places, amounts, numbers, last)
    taken = "the sum of its rows" if rows == "sum" else "its last row"
    sheet.notes.append(f"The {len(values):,} rows are of {len(last):,} claims, each at {taken}.")
    sums = np.bincount(numbers, values)
    # Payments and their reversals cancel but for rounding.
    sums[np.abs(sums) < 1e-12 * np.bincount(numbers, np.abs(values))] = 0
    of_claims = found.latest(amounts)
    return found._replace(amounts=of_claims._replace(values=sums) if rows == "sum" else of_claims)
