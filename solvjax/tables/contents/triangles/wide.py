"""A triangle that is laid out as one: the accident periods down the rows, or across the columns."""

import re
import shlex

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.tables.contents.triangles.layout import DEVELOPMENT, ORIGIN, Cells, Entries, Layout
from solvjax.tables.layout.choosing import telling_apart
from solvjax.tables.layout.headers import is_label, words_of
from solvjax.tables.layout.periods import months_of, numbers_in
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.layout.totals import TOTAL

SUMMARY = (
    rf"{TOTAL}|.*(ultimate|prem|exposure|volume|reserve|ibnr|latest|factor|ratio|average|selected|sum of).*"
    r"|in current year|(.* )?(ldfs?|cdfs?|ata|link|age to age|mean|median|[gn]?[ew]p)( .*)?"
)
"""Labels of a row or a column that is no period."""


def _names_the_rows(sheet: Sheet) -> bool:
    """Whether the first column holds the periods, and no amounts."""
    labels = sheet.columns[0].strings()
    numbers = numbers_in(labels)
    counted = numbers is not None and len(steps := set(np.abs(np.diff(numbers)))) == 1 and steps < {1, 3, 6, 12}
    is_named = not sheet.headless and (is_label(sheet.header[0]) or 0 in sheet.matching(f"{ORIGIN}|{DEVELOPMENT}"))
    return bool(counted or is_named or months_of(labels) is not None or 0 not in sheet.amounts)


def _period_columns(sheet: Sheet, first: int, layout: Layout) -> list[int]:
    """Those from ``first`` on, less any that are shown to be something else, by their header or by their shape."""
    places = [place for place in range(first, len(sheet.header)) if place not in sheet.chosen_by]
    if sheet.headless:
        return places
    filled = {place: int(np.count_nonzero(np.nan_to_num(sheet.values(place)))) for place in places}
    periods = [
        place
        for place in places
        if not (layout.ignores(sheet.header[place]) or re.fullmatch(SUMMARY, words_of(sheet.header[place])))
        and (filled[place] or place in sheet.amounts or sheet.header[place] != f"column {place + 1}")
    ]
    _refuse_unnamed(sheet, periods)
    numbered = [place for place in periods if re.search(r"\d", sheet.header[place])]
    for place in [place for place in periods if place not in numbered and len(numbered) > 2]:
        # The first period, such as N before N+1, has one more entry than the second. A figure for each year has all.
        is_first = place + 1 == numbered[0] and filled[place] > filled[numbered[0]]
        if is_first and (filled[place] == filled[numbered[0]] + 1 or _is_stem(sheet, place, numbered)):
            continue
        if 0 < filled[place] < len(sheet.rows) - 1 or is_first:
            name = sheet.header[place]
            raise InputError(
                f"The column {name!r} has numbers, but its header gives no age. If it is a development period, head it "
                f"as the others are. If not, leave it out with --ignore {shlex.quote(name)}."
            )
        periods.remove(place)
    others = [sheet.header[place] for place in places if place not in periods and filled[place]]
    sheet.notes.extend(f"The column {name!r} is no development year, and was left out." for name in others)
    return periods


def _is_stem(sheet: Sheet, place: int, numbered: list[int]) -> bool:
    return numbers_in([sheet.header[each] for each in (place, *numbered)]) is not None


def _refuse_unnamed(sheet: Sheet, places: list[int]) -> None:
    if unnamed := [sheet.header[place] for place in places if sheet.header[place] == f"column {place + 1}"]:
        raise InputError(f"In {sheet.name}, {listing(unnamed)} has no header. Give it its age, or remove the column.")


def _refuse_ages_as_payments(sheet: Sheet) -> None:
    if numbered := [title for title in sheet.titles if len(re.findall(r"\d+", title)) > 4]:
        raise InputError(
            f"{numbered[-1]!r} stands above the amounts. If it is their header, give its row with --header-row."
        )
    first_row = numbers_in([column.strings()[0] for column in sheet.columns])
    steps = set() if first_row is None else set(np.diff(first_row))
    if first_row is not None and len(steps) == 1 and steps < {1, 3, 6, 12} and not 24 < first_row[0] < 1900:
        row = sheet.rows[0]
        raise InputError(f"Row {row} of {sheet.name} counts up as development ages do. Give --header-row {row}.")


def _refuse_repeats(sheet: Sheet, place: int, labels: np.ndarray, places: list[int]) -> None:
    distinct, counts = np.unique(labels, return_counts=True)
    if counts.max() > 1:
        options = telling_apart(sheet, [place], places)
        long_form = "For a triangle in long form, name its columns with --origin, --development and --amount."
        remedy = f"Choose one triangle, as with {options}." if options and len(places) > 3 else long_form
        raise InputError(f"These accident years occur more than once: {listing(distinct[counts > 1])}. {remedy}")


def _develops_downwards(table: np.ndarray) -> bool:
    """Whether cumulative amounts grow down the columns far more as a development does than along the rows."""

    def growth(amounts: np.ndarray) -> tuple[float, float]:
        known = np.where(amounts > 0, amounts, np.nan)
        ratios = known[:, 1:] / known[:, :-1]
        if np.isnan(ratios[:, :1]).all():
            return 0.0, 0.0
        return float(np.nanmedian(ratios[:, 0])) - 1, float(np.mean(ratios[~np.isnan(ratios)] < 1))

    (along, falls_along), (down, falls_down) = growth(table), growth(table.T)
    return falls_down < 0.1 and down > 0.1 and (down > 2 * along or falls_along > 0.25)


def _is_transposed(corner: str, labels: list[str], names: list[str], table: np.ndarray, layout: Layout) -> bool:
    """Whether the accident periods are the columns. The labels decide; where they cannot, the numbers may object."""
    if layout.orientation:
        return layout.orientation == "columns"
    down, across = months_of([label for label in labels if re.search(r"\d", label)]), months_of(names)
    is_dated = down is not None and len(down) > len(labels) / 2
    if re.fullmatch(DEVELOPMENT, words_of(corner)):
        return True
    if is_dated and down is not None and across is not None and len(down) == len(labels):
        # Both are dates, and nothing is paid before its accident.
        is_filled = np.nan_to_num(table) != 0
        return bool(is_filled[across < down[:, None] - 11].sum() > is_filled[across > down[:, None] + 11].sum())
    if is_dated or (across is None and re.fullmatch(ORIGIN, words_of(corner))):
        return False
    if across is not None and re.fullmatch(r"|.*(dev|lag|age|delay).*", words_of(corner)):
        return True
    if across is not None or (not layout.incremental and _develops_downwards(table)):
        raise InputError(
            "The accident years seem to run across the columns, and the development down the rows. If so, give "
            "--orientation columns. If each row is an accident year, give --orientation rows."
        )
    return False


def _ages_in_words(labels: np.ndarray) -> np.ndarray:
    """Numbers for ages as annual reports write them, from ``At end of year`` by ``One year later`` on."""
    words = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve"]

    def numbered(label: str) -> str:
        if found := re.fullmatch(r"\W*(\w+) years? later", label.lower()):
            return str(words.index(found[1]) + 1) if found[1] in words else found[1]
        return "0" if re.match(r"(?i)\W*(at )?(the )?end of", label) else label

    return np.array([numbered(label) for label in labels.tolist()])


def wide_cells(sheet: Sheet, layout: Layout) -> Cells:
    """Its cells, with every column accounted for."""
    if sheet.headless:
        _refuse_ages_as_payments(sheet)
    named = [] if sheet.headless else sheet.matching(ORIGIN) or sheet.matching(DEVELOPMENT)
    of_labels = named[0] if named else 0 if _names_the_rows(sheet) else None
    places = _period_columns(sheet, 0 if of_labels is None else of_labels + 1, layout)
    if not places:
        raise InputError(f"{sheet.name} has no columns of development years. Give the triangle a column for each.")
    if of_labels is None:
        sheet.notes.append("No column names the accident years, so the rows are taken as years, oldest first.")
        corner, labels = "", np.arange(1, len(sheet.rows) + 1).astype(str)
    else:
        corner, labels = sheet.header[of_labels], np.array(sheet.columns[of_labels].strings())
        _refuse_repeats(sheet, of_labels, labels, places)
        if earlier := [repr(sheet.header[place]) for place in sheet.amounts if place < of_labels]:
            sheet.notes.append(
                f"The columns before the years are no development, and were left out: {listing(earlier)}."
            )
    names = [sheet.header[place] for place in places]
    if sheet.headless or (months_of(names) is None and numbers_in(names) is None):
        names = [str(number) for number in range(len(places))]
    values, is_text = (np.array(parts) for parts in zip(*map(sheet.values_and_texts, places), strict=True))
    down, across = np.tile(labels, len(places)), np.repeat(names, len(labels))
    contents = values.ravel(), is_text.ravel(), np.tile(sheet.rows, len(places))
    used = ([] if of_labels is None else [of_labels]) + places
    if _is_transposed(corner, labels.tolist(), names, values.T, layout):
        sheet.understood.append("A column is an accident period, and a row a development period (--orientation).")
        if months_of(labels.tolist()) is None and numbers_in(labels.tolist()) is None:
            down = _ages_in_words(down)
        return Cells(Entries(across, down, *contents), used, "", corner, corner)
    sheet.understood.append("A row is an accident period, and a column a development period (--orientation).")
    return Cells(Entries(down, across, *contents), used, corner, "", corner)
