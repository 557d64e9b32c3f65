"""Which columns of a table of simulated losses are lines. Every other column of numbers is named, or refused."""

import re
import shlex
from collections.abc import Collection

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.tables.contents.simulations.layout import COUNTER, EVENT, WEIGHT, YEAR, Layout
from solvjax.tables.layout.cells import SAMPLE
from solvjax.tables.layout.headers import is_label, words_of
from solvjax.tables.layout.sheet import Sheet, is_counter
from solvjax.tables.layout.units import is_per_cent, scale_of

SPREAD = r"(sd|std|stdev|std ?dev|standard deviation|variance|cv|cov)( ?(loss|[ic]|ind|cor|independent|correlated))*"
_TOTAL = r"((grand|portfolio) )?(total|sum|summe|gesamt|aggregate)( (loss|losses))?"
_OF_AN_EVENT = (
    rf".*exposure.*|tiv|exp ?value|sums? insured|hour|minute|second|{SPREAD}|max(imum)? loss|chance of loss|.*num locs"
    r"|lat(itude)?|lon(g|gitude)?|magnitude|wind ?speed|category|return period"
)
_LOSS = r"((mean|event|annual|expected|average) )?(loss|losses|amount)|persp ?value"
_PERSPECTIVE = r"\b(gross|net|ceded|retained|ground up|gu|gul|il|ri|insured|reinsured|recover(y|ies))\b"
_NO_LOSS = r"(.* )?(recover(y|ies)|counts?|inflation|index|yield|interest rate)|(number|no) of .*"
_PROFIT = r"(.* )?(profits?|p ?& ?l|pnl|gains?|earnings|results?|income)"
_NAMES_A_LINE = r"lines?( of business)?|lob|(business )?(segment|class|unit)|peril( code)?|portfolio|risk( type)?"
_MOST_LINES = 1000


def _sum_of_the_others(columns: dict[int, np.ndarray]) -> int | None:
    """A column that is such a sum. Rounded parts add up to their rounded total only nearly."""
    head = sum(values[:SAMPLE] for values in columns.values())
    for place, values in columns.items() if len(columns) > 2 else ():
        # The deviation is at most the root mean square, so the first rows clear most columns cheaply.
        if not np.abs(head - 2 * values[:SAMPLE]).max() <= 0.02 * np.sqrt(
            np.einsum("i,i", values, values) / len(values)
        ):
            continue
        if values.any() and np.abs(sum(columns.values()) - 2 * values).max() <= 0.02 * values.std():
            return place
    return None


def _subtotal(columns: dict[int, np.ndarray]) -> int | None:
    """A column that is the sum of two or more of the others, going by the first rows."""
    head = np.column_stack([values[:SAMPLE] for values in columns.values()]) if columns else np.empty((0, 0))
    if not 3 < head.shape[1] < min(len(head) / 5, 50) or not np.isfinite(head).all():
        return None
    for at, place in enumerate(columns):
        own, others = head[:, at], np.delete(head, at, axis=1)
        parts = np.linalg.lstsq(others, own)[0] > 0.5
        is_varied = len(np.unique(own)) > 20 and parts.sum() > 1
        if is_varied and np.abs(others @ parts - own).max() <= 0.002 * own.std():
            return place
    return None


def _refuse_unlike_columns(sheet: Sheet, places: list[int]) -> None:
    """Raise if the headers show that the columns are no parts of one total."""
    names = [sheet.header[place] for place in places]
    generic = [sheet.header[place] for place in sheet.matching(_LOSS) if place in places]
    if generic and len(names) > 1:
        others = listing([repr(name) for name in names if name != generic[0]])
        raise InputError(
            f"Beside {generic[0]!r}, it is not known what {others} hold(s). If that is no loss, give --lines "
            f"{shlex.quote(generic[0])}. If all are lines, name them all with --lines."
        )
    stems = [" ".join(re.sub(_PERSPECTIVE, "", words_of(name)).split()) for name in names]
    views = [name for name, stem in zip(names, stems, strict=True) if stems.count(stem) > 1]
    if any(re.search(_PERSPECTIVE, words_of(name)) for name in views):
        raise InputError(
            f"{listing([repr(name) for name in views])} are views of the same losses, and cannot be added up. Choose, "
            f"as with --lines {shlex.quote(views[0])}."
        )


def _lines_unasked(sheet: Sheet, taken: Collection[int], has_events: bool) -> list[int]:
    columns = {}
    reasons = {}
    labels = {
        *sheet.matching(f"{COUNTER}|{YEAR}|{WEIGHT}|{EVENT}|(random )?seed"),
        *sheet.dates,
        *sheet.years(),
        *sheet.chosen_by,
    }
    totals, of_events = sheet.matching(_TOTAL), sheet.matching(_OF_AN_EVENT) if has_events else []
    for place, name in enumerate(sheet.header):
        if place in taken:
            continue
        if is_label(name) or place in labels:
            reasons[place] = "a date, an identifier or a weight"
        elif place in totals:
            reasons[place] = "a total"
        elif place in of_events:
            reasons[place] = "it describes an event"
        elif place not in sheet.amounts:
            reasons[place] = "no numbers"
        elif is_counter(values := sheet.values(place)):
            reasons[place] = "it counts the rows"
        else:
            columns[place] = values

    def refuse(odd: list[int], fault: str) -> None:
        if odd and (rest := ",".join(sheet.header[place] for place in columns if place not in odd)):
            raise InputError(
                f"The column {listing([repr(sheet.header[place]) for place in odd])} {fault}. Leave it out with "
                f"--lines {shlex.quote(rest)}, or name every line with --lines."
            )

    for total, parts in (_sum_of_the_others(columns), "the others"), (_subtotal(columns), "some others"):
        refuse([] if total is None else [total], f"equals the sum of {parts}")
    is_of_risks = bool(sheet.matching("reserves?( risk)?"))  # beside which a premium is premium risk
    no_losses = sheet.matching(_NO_LOSS if is_of_risks else f"{_NO_LOSS}|((earned|written) )?premiums?")
    refuse([place for place in no_losses if place in columns], "seems to hold no losses")
    _refuse_unlike_columns(sheet, list(columns))
    if reasons:
        left_out = listing([f"{sheet.header[place]!r} ({reason})" for place, reason in reasons.items()], 30)
        sheet.notes.append(f"Not taken as lines: {left_out}. --lines chooses otherwise.")
    return list(columns)


def _refuse_profits(sheet: Sheet, places: list[int]) -> None:
    """Raise if the headers or the signs say that gains are positive."""
    of_gains = [place for place in sheet.matching(_PROFIT) if place in places]
    # Beside other lines, one that is never negative insures the loss of profits.
    named = [sheet.header[at] for at in of_gains if len(of_gains) == len(places) or np.any(sheet.values(at) < 0)]
    heads = np.array([sheet.values(place)[:SAMPLE] for place in places])
    if named or (np.any(heads < 0) and not np.any(heads > 0)):
        cause = (
            f"The headers {listing([repr(name) for name in named])} speak of gains"
            if named
            else "No amount is positive"
        )
        signs = ",".join("-1" if sheet.header[place] in named else "1" for place in places)
        remedy = f"--exposures={signs}" if 0 < len(named) < len(places) else "--profits"
        raise InputError(
            f"{cause}, but losses are taken as positive. Give {remedy}. If they are losses, name them with --lines."
        )


def _refuse_mixed_units(sheet: Sheet, places: list[int]) -> None:
    names = [sheet.header[place] for place in places]
    scales = [scale_of(name) for name in names]
    if len(stated := set(filter(None, scales))) > 1:
        factors = ",".join(f"{(scale or min(stated)) / min(stated):.0f}" for scale in scales)
        raise InputError(
            f"The lines {listing([repr(name) for name in names])} are in different units. Bring them to the smallest "
            f"with --exposures {factors}."
        )
    if len(names) > 1 and (shares := [repr(name) for name in names if is_per_cent(name)]):
        raise InputError(
            f"{listing(shares)} is in per cent, and cannot be added to other lines. Give each line's amount for one "
            "unit with --exposures."
        )


def line_columns(sheet: Sheet, layout: Layout, taken: Collection[int], has_events: bool) -> list[int]:
    """The named lines, or else every column of amounts that is recognised as nothing else."""
    if layout.lines is None:
        places = _lines_unasked(sheet, taken, has_events)
    else:
        places = [sheet.find(name, "--lines") for name in layout.lines]
        if unused := [repr(sheet.header[place]) for place in sheet.amounts if place not in (*places, *taken)]:
            sheet.understood.append(f"Not used: {listing(unused, 30)}.")
    if not places or set(taken) & set(places) or len(set(places)) < len(places):
        raise InputError(f"Name each line once with --lines, and not the weights, from: {listing(sheet.header, 30)}.")
    if layout.exposures is None:
        _refuse_mixed_units(sheet, places)
        if layout.lines is None and not layout.profits:
            _refuse_profits(sheet, places)
    return places


def column_of_lines(sheet: Sheet, layout: Layout) -> int | None:
    """The column that names each row's line: that of the option, or else one whose header says so."""
    if layout.by:
        return sheet.find(layout.by, "--by")
    named = [] if layout.lines else sheet.matching(_NAMES_A_LINE)
    varied = [place for place in named if 1 < len(set(sheet.columns[place].head(50 * SAMPLE).strings())) <= _MOST_LINES]
    is_coded = {*sheet.matching("lines?|lob|segment")} | (set(varied) - set(sheet.amounts))
    return next((place for place in varied if place in is_coded), None)


def spread_to_lines(sheet: Sheet, place: int, cells: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's amounts under the line that a column names for it, and zeros under the others."""
    texts = sheet.texts(place)
    texts.refuse(texts.values == "", "blanks", "Give each row its line.")
    labels, firsts, which = np.unique(texts.values.astype(str), return_index=True, return_inverse=True)
    if len(labels) > _MOST_LINES:
        raise InputError(
            f"{sheet.header[place]!r} has {len(labels):,} values, too many for lines. Choose another --by."
        )
    order = np.argsort(firsts)
    spread = np.zeros((len(cells), len(labels), len(names)))
    spread[np.arange(len(cells)), np.argsort(order)[which]] = cells
    own = [f"{sheet.header[place]} {label}" if label.isdecimal() else label for label in labels[order].tolist()]
    lines = own if len(names) == 1 else [f"{label} {name}" for label in own for name in names]
    return spread.reshape(len(cells), -1), lines
