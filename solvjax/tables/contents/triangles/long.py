"""A triangle with a row for each cell."""

import numpy as np

from solvjax.core.checks import listing
from solvjax.tables.contents.triangles.evidence import NO_CLAIM_PAYMENTS
from solvjax.tables.contents.triangles.layout import AGE, DEVELOPMENT, ORIGIN, Cells, Entries, Layout
from solvjax.tables.layout.choosing import telling_apart
from solvjax.tables.layout.sheet import Sheet


def _amount_column(sheet: Sheet, name: str | None, keys: list[int]) -> int:
    """The named column or the only one; or else that of the payments, on which the method works."""
    paid = [place for place in sheet.matching(r"(.* )?(paid|payments?)( .*)?") if place in sheet.amounts]
    paid = [
        place for place in paid if place not in sheet.matching(rf".*({NO_CLAIM_PAYMENTS}|\b(expenses?|[au]?lae)\b).*")
    ]
    if name is None and len(paid) == 1 and len(set(sheet.amounts) - set(keys)) > 1:
        sheet.notes.append(f"The payments are taken from {sheet.header[paid[0]]!r}. --amount chooses otherwise.")
        return paid[0]
    return sheet.choose(name, "--amount", ignore=[*keys, *sheet.matching(DEVELOPMENT)])


def long_cells(sheet: Sheet, layout: Layout) -> Cells:
    """Its cells, of which none may come twice."""
    # A table may give each cell both its age and its calendar year.
    pattern = AGE if len(sheet.matching(AGE)) == 1 else DEVELOPMENT
    keys = [sheet.recognise(layout.origin, "--origin", ORIGIN)]
    keys.append(sheet.recognise(layout.development, "--development", pattern))
    amount = _amount_column(sheet, layout.amount, keys)
    sheet = sheet.complete([amount] if layout.incremental else [], keys)
    origins, developments = (np.array(sheet.columns[place].strings()) for place in keys)
    pairs = np.column_stack([origins, developments])
    _, which, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    options = telling_apart(sheet, keys, [amount]) if counts.max() > 1 else ""
    remedy = f"Choose one triangle, as with {options}." if options else "Keep one row a cell, of one triangle."
    sheet.texts(amount)._replace(name="amounts").refuse(
        counts[which.ravel()] > 1, "the same year and development", remedy
    )
    headers = [sheet.header[place] for place in (*keys, amount)]
    sheet.understood.append(
        f"A row is one cell: its accident period is in {headers[0]!r}, its development in {headers[1]!r} and its "
        f"amount in {headers[2]!r} (--origin, --development, --amount)."
    )
    if unused := [repr(sheet.header[place]) for place in sheet.amounts if place not in (*keys, amount)]:
        sheet.understood.append(f"Not used: {listing(unused, 30)}.")
    entries = Entries(origins, developments, *sheet.values_and_texts(amount), sheet.rows)
    return Cells(entries, [*keys, amount], headers[0], headers[1], headers[2], is_long=True)
