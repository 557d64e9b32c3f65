"""Catastrophe output in the Open Results Data standard (ORD), as Oasis writes it, read by its fields.

The names that Oasis used before the standard serve too.
"""

import re

import numpy as np

from solvjax.core.checks import listing, whole
from solvjax.core.errors import InputError
from solvjax.tables.contents.simulations.layout import Layout, Scenarios
from solvjax.tables.contents.simulations.line_columns import spread_to_lines
from solvjax.tables.contents.simulations.years import by_year, poisson_years
from solvjax.tables.layout.sheet import Sheet

Fields = dict[str, int]
"""The place of each of the standard's fields that a table has."""

_READ = "Period PeriodWeight EventId EventRate SummaryId SampleId SampleType Quantile Loss MeanLoss SDLoss"
_OTHERS = """Year Month Day Hour Minute ChanceOfLoss MaxLoss SDLossCor SDLossInd FootprintExposure FootprintNumLocs
    ImpactedExposure ImpactedNumLocs MeanImpactedExposure MaxImpactedExposure MeanImpactedNumLocs MaxImpactedNumLocs
    SourceExposure PerilCode Coverage"""
_OLDER = {
    "periodno": "Period",
    "sidx": "SampleId",
    "type": "SampleType",
    "mean": "MeanLoss",
    "standarddeviation": "SDLoss",
    "exposurevalue": "SourceExposure",
    "occyear": "Year",
    "occmonth": "Month",
    "occday": "Day",
    "occhour": "Hour",
    "occminute": "Minute",
    "occdateid": "Day",
}
_NAMES = {name.lower(): name for name in f"{_READ} {_OTHERS}".split()} | _OLDER
_MEAN_DAMAGE, _SAMPLE_MEAN = 1, 2
_MEAN_AS_SAMPLE = -1
_WEIGHT_ROUNDING = 5.1e-7
"""Oasis writes a period's weight to six decimals."""
_INSTEAD = "Give the run's sample period loss table (splt), or else its moment period loss table (mplt)."


def fields_of(sheet: Sheet) -> Fields | None:
    """The fields, if the table has a loss and one of those that mark the standard."""
    keys = [re.sub(r"[\W_]", "", name).lower() for name in sheet.header]
    fields = {_NAMES[key]: place for place, key in enumerate(keys) if key in _NAMES}
    is_marked = "SummaryId" in fields or ("EventId" in fields and ("SampleId" in fields or "sampletype" in keys))
    return fields if is_marked and fields.keys() & {"Loss", "MeanLoss"} else None


def _refuse_other_tables(sheet: Sheet, fields: Fields, layout: Layout) -> None:
    if "Quantile" in fields:
        raise InputError(f"{sheet.name} holds quantiles of each event's loss, which cannot be added up. {_INSTEAD}")
    if not fields.keys() & {"Period", "EventId"}:
        raise InputError(f"{sheet.name} is an average loss table, which holds no distribution. {_INSTEAD}")
    has_rates = layout.rate or ("EventRate" in fields and (sheet.values(fields["EventRate"]) > 0).any())
    if "Period" not in fields and not has_rates:
        raise InputError(f"{sheet.name} is an event loss table without rates, so it gives no year. {_INSTEAD}")
    if layout.each_row or ("Period" in fields and layout.rate):
        raise InputError(f"The standard says what a row of {sheet.name} is. Leave out --each-row and --rate.")


def _chosen_rows(sheet: Sheet, fields: Fields) -> tuple[Sheet, bool]:
    """The rows of one measure of the loss, and whether those are samples."""
    has_samples = False
    if "SampleId" in fields:
        numbers = sheet.numbers(fields["SampleId"], "samples").values
        if has_samples := bool((numbers > 0).any()):
            sheet = sheet.without(
                np.flatnonzero(numbers <= 0).tolist(), "with a mean or another statistic, and no sample,"
            )
        elif (numbers == _MEAN_AS_SAMPLE).any():
            sheet = sheet.without(np.flatnonzero(numbers != _MEAN_AS_SAMPLE).tolist(), "with no loss but a statistic")
        else:
            raise InputError(
                "Those rows hold a statistic of each event, and no loss. Choose a SampleId of -1 or above 0."
            )
    if "SampleType" in fields:
        kinds, header = sheet.numbers(fields["SampleType"], "types").values, sheet.header[fields["SampleType"]]
        chosen = _SAMPLE_MEAN if (kinds == _SAMPLE_MEAN).any() else _MEAN_DAMAGE
        if not np.isin(kinds, (_MEAN_DAMAGE, _SAMPLE_MEAN)).all():
            raise InputError(f"The column {header!r} must be 1 for an analytical mean, or 2 for a sample mean.")
        sheet = sheet.without(np.flatnonzero(kinds != chosen).tolist(), "with the analytical mean of the same events")
        kind = "mean over the samples" if chosen == _SAMPLE_MEAN else "analytical mean"
        sheet.understood.append(f"An event's loss is its {kind} (--where {header}={chosen}).")
    if not has_samples:
        sheet.notes.append(
            "Each event is taken at its mean loss, without the uncertainty around that, so the capital is likely too "
            "low. A sample period loss table (splt) includes it."
        )
    return sheet, has_samples


def _samples(sheet: Sheet, place: int, given: int | None) -> tuple[np.ndarray, int]:
    """Each row's sample, from 0, and their number. One without any loss has no row."""
    numbers = sheet.values(place).astype(int)
    if place in sheet.chosen_by:
        numbers = np.unique(numbers, return_inverse=True)[1] + 1
    return numbers - 1, whole(given or int(numbers.max()), "--samples", int(numbers.max()), 10**6)


def _periods(sheet: Sheet, fields: Fields, table: Scenarios, layout: Layout) -> tuple[Scenarios, int]:
    """The table with any unequal weights, and the number of periods: as given, or else from the weights."""
    highest = int(sheet.numbers(fields["Period"], "periods").values.max())
    place = sheet.find(layout.weights, "--weights") if layout.weights else fields.get("PeriodWeight")
    weights = None if place is None or not (sheet.values(place) > 0).any() else sheet.numbers(place, "weights")
    if weights is not None and np.ptp(weights.values):
        sheet.understood.append("The periods count by their weights, and those without a row share what is left of 1.")
        is_complete = weights.values[np.unique(sheet.values(fields["Period"]), return_index=True)[1]].sum() > 1 - 1e-6
        return table._replace(weights=weights), layout.years or highest + (not is_complete)
    weight = None if weights is None or weights.values[0] >= 1 else float(weights.values[0])
    if layout.years and weight and abs(1 / layout.years - weight) > _WEIGHT_ROUNDING:
        raise InputError(
            f"Each period has the weight {weight:g}, which makes about {1 / weight:,.0f} periods and not "
            f"{layout.years:,}. Correct --years."
        )
    if layout.years:
        return table, layout.years
    if weight and abs(1 / weight - round(1 / weight)) < 1e-7 / weight and round(1 / weight) >= highest:
        return table, round(1 / weight)
    raise InputError(
        f"{sheet.name} omits the periods without a loss, and does not show their number. Give the run's number of "
        f"periods, at least {highest:,}, with --years."
    )


def read_open_results(sheet: Sheet, fields: Fields, layout: Layout) -> tuple[Scenarios, Sheet]:
    """The years of a period loss table, or of an event loss table with rates. Each summary is a line."""
    _refuse_other_tables(sheet, fields, layout)
    usual = fields["Loss" if "Loss" in fields else "MeanLoss"]
    places = [sheet.find(name, "--lines") for name in layout.lines] if layout.lines else [usual]
    by = sheet.find(layout.by, "--by") if layout.by else fields.get("SummaryId")
    named = [
        sheet.find(name, option) for name, option in ((layout.rate, "--rate"), (layout.weights, "--weights")) if name
    ]
    unknown = [sheet.header[place] for place in sheet.amounts if place not in (*fields.values(), *places, *named, by)]
    if unknown and not layout.lines:
        raise InputError(
            f"The standard has no field {listing(unknown)}. To leave that out, give --lines {sheet.header[usual]}."
        )
    title = "period" if "Period" in fields else "event"
    sheet.understood.append(f"It is read as an Open Results Data {title} loss table.")
    sheet, has_samples = _chosen_rows(sheet.complete(places), fields)
    cells = np.column_stack([sheet.numbers(place, "losses").values for place in places])
    lines = [sheet.header[place] for place in places]
    if by is not None and len(set(sheet.columns[by].strings())) > 1:
        cells, lines = spread_to_lines(sheet, by, cells, lines)
    used = [place for name, place in fields.items() if name in _READ.split() and not name.endswith("Loss")]
    table = Scenarios(cells, lines, None, sorted({*used, *places}))
    if others := [repr(name) for place, name in enumerate(sheet.header) if place not in (*table.places, *named, by)]:
        sheet.understood.append(f"Not used: {listing(others, 30)}.")
    if "Period" not in fields:
        if has_samples:
            raise InputError(f"{sheet.name} holds samples of events, but not the years in which they occur. {_INSTEAD}")
        rates = sheet.numbers(named[0] if layout.rate else fields["EventRate"], "rates")
        table, sentence = poisson_years(table, rates, sheet.values(fields["EventId"]), layout)
        sheet.understood.append(sentence)
        return table, sheet
    samples, each = _samples(sheet, fields["SampleId"], layout.samples) if has_samples else (None, 1)
    table, count = _periods(sheet, fields, table, layout)
    sampled = f", each with {each:,} sample(s) (--samples), which makes {count * each:,} years" if has_samples else ""
    sheet.understood.append(
        f"A row is one event's loss. They are summed to {count:,} periods (--years){sampled}. A period is taken as a "
        "year."
    )
    return by_year(table, sheet.values(fields["Period"]), count, samples, each), sheet
