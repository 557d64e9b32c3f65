"""Yearly volumes and losses, for one history or for many."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from solvjax.core.checks import choice, listing
from solvjax.core.errors import InputError
from solvjax.tables.contents.loss_units import RATIO, loss_factors
from solvjax.tables.formats.files import Source
from solvjax.tables.layout.choosing import telling_apart
from solvjax.tables.layout.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

_HEADERS = {
    "premium": (
        r"volumes?|x|prem x|((gross|net) )?(earned )?premiums?( earned)?",
        r"y|prem y|((gross|net) )?((aggregated?|incurred|ultimate) )?(loss|losses|claims)",
    ),
    "reserve": (
        r"volumes?|x|res x|opening( (reserves?|provisions?|best estimate))?",
        r"y|res y|loss|losses|run ?off|closing( (reserves?|provisions?|best estimate))? (plus|and) (paid|payments)",
    ),
}
_PART_OF_LOSSES = r"(.* )?(expenses?|[au]?lae|ibnr|outstanding)( .*)?"
YEAR = r"((accident|financial|calendar|underwriting|origin) )?year|origin|ay|jahr|ann[ée]e"


def _groups(sheet: Sheet, keys: Sequence[int], year: int | None) -> dict[str, list[int]]:
    """Each group's rows. Names that differ only in case, spacing or a full stop are one, unless they share a year."""
    names = [sheet.columns[key].strings() for key in keys]
    groups = defaultdict(list)
    spellings = defaultdict(list)
    for row in range(len(sheet.rows)):
        groups[" / ".join(cells[row] or "(blank)" for cells in names)].append(row)
    for name in groups if year is not None else ():
        spellings[re.sub(r"[\s.]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()].append(name)
    years = [] if year is None else sheet.columns[year].strings()
    for alike in spellings.values():
        rows = sorted(row for name in alike for row in groups[name])
        if len(alike) > 1 and len({years[row] for row in rows}) == len(rows):
            usual = max(alike, key=lambda name: len(groups[name]))
            sheet.notes.append(f"These are taken as one group, {usual!r}: {listing([repr(name) for name in alike])}.")
            groups.update({name: [] for name in alike} | {usual: rows})
    return {name: rows for name, rows in groups.items() if rows}


def _refuse_repeats(sheet: Sheet, places: Sequence[int]) -> None:
    """Raise if the years repeat because the table holds several histories."""
    years = sheet.columns[places[2]].strings()
    if len(set(years)) < len(years) and (options := telling_apart(sheet, places[2:], places[:2])):
        raise InputError(
            f"The years of {sheet.name} occur more than once. Choose one history, as with {options}, or fit "
            "each with --by."
        )


def _say_back(sheet: Sheet, places: Sequence[int], keys: Sequence[int], line: str) -> None:
    volume, loss = (repr(sheet.header[place]) for place in places[:2])
    sheet.understood.append(
        f"A {line} is one year, with its volume in {volume} and its loss in {loss} (--volume, --loss)."
    )
    if unused := [place for place in sheet.amounts if place not in (*places, *keys)]:
        sheet.understood.append(f"Not used: {listing([repr(sheet.header[place]) for place in unused], 30)}.")
    if parts := [repr(sheet.header[place]) for place in sheet.matching(_PART_OF_LOSSES) if place in unused]:
        sheet.notes.append(
            f"{listing(parts)} is not added to the losses, which must include expenses and IBNR already."
        )


def read_histories(
    sheet: Sheet,
    risk: str,
    volume: str | None = None,
    loss: str | None = None,
    year: str | None = None,
    by: Sequence[str] = (),
    only: str | None = None,
    loss_unit: str | None = None,
) -> tuple[dict[str, list["pd.Series"]], Source]:
    """Each group's volumes, losses and any years, still unchecked; and the record of reading them.

    Rows with neither amount at the start or the end of a history are left out, and noted on the sheet.
    """
    choice(risk, "--risk", _HEADERS)
    is_across = len(sheet.header) > 5 and all(re.fullmatch(r"(19|20)\d\d", name) for name in sheet.header[1:])
    sheet = sheet.transposed() if is_across else sheet
    of_volumes, of_losses = _HEADERS[risk]
    if not sheet.matching(of_losses):
        of_losses = RATIO
    places = [sheet.recognise(volume, "--volume", of_volumes), sheet.recognise(loss, "--loss", of_losses)]
    if places[0] == places[1]:
        raise InputError("The volume and the loss are the same column. Name two with --volume and --loss.")
    if year or sheet.matching(YEAR):
        places.append(sheet.recognise(year, "--year", YEAR))
    else:
        places += [place for place in sheet.years() if place not in places][:1]
    keys = [sheet.find(name, "--by") for name in by]
    sheet = sheet.complete(places, keys)
    if len(places) > 2 and not keys:
        _refuse_repeats(sheet, places)
    groups = _groups(sheet, keys, places[2] if len(places) > 2 else None)
    if only is not None:
        if only not in groups:
            raise InputError(
                f"There is no group {only!r}. "
                + (f"The groups: {listing(list(groups))}." if by else "--group needs --by.")
            )
        groups = {only: groups[only]}
    columns = [sheet.series(place) for place in places]
    _say_back(sheet, places, keys, "column" if is_across else "row")
    if not np.all((factors := loss_factors(sheet, places[0], places[1], loss_unit)) == 1):
        amounts = sheet.values(places[1]) * factors
        columns[1] = columns[1].where(np.isnan(amounts), amounts)
    histories = {}
    unused = []
    empty = columns[0].isna().to_numpy() & columns[1].isna().to_numpy()
    for name, rows in groups.items():
        filled = np.flatnonzero(~empty[rows])
        kept = rows[filled[0] : filled[-1] + 1] if filled.size else rows
        unused += sorted(set(rows) - set(kept))
        histories[name] = [column.iloc[kept] for column in columns]
    if unused:
        sheet.notes.append(
            f"Rows without amounts at the start or end of a history were left out: {listing(sheet.rows[unused])}."
        )
    rows_used = sum(len(history[0]) for history in histories.values())
    return histories, sheet.source([*keys, *places])._replace(rows=rows_used)
