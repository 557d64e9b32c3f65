"""The options of a claims extract, which ``capital`` and ``severity`` share."""

from collections.abc import Collection, Sequence
from typing import Annotated

import typer

from solvjax.analyses.capital.extract.dates import DAY, bound
from solvjax.cli.options import option
from solvjax.core.errors import InputError
from solvjax.core.text import amount_in
from solvjax.tables.contents.claim_rows import ClaimRows, read_claim_rows
from solvjax.tables.layout.sheet import Sheet

Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME", help="The column of amounts. Repeat it to add several up."),
]

EXTRACT = (
    option("claim_id", str | None, "The column that names each claim. Default: detected."),
    option("rows", str | None, "For rows of one claim: sum for payments, last for valuations, or each."),
    option("exchange_rate", list[str] | None, "Convert a currency; may be repeated.", metavar="JPY=0.0062"),
    option("max_claim", str | None, "The largest possible claim, such as 2m, or the column of sums insured."),
    option("above", float | None, "Only the claims above this amount."),
    option("drop_negative", bool, "Leave out negative amounts, and count them.", "--drop-negative", default=False),
)


def read_claims(
    context: typer.Context, sheet: Sheet, others: Collection[int | None] = (), needed: Sequence[int | None] = ()
) -> ClaimRows:
    """The claims of the command's file. Among its options, ``max_claim`` becomes a number."""
    options = context.params
    columns, largest = options["column"] or [], options["max_claim"]
    insured = (
        None if largest is None or amount_in(largest) is not None else sheet.find(largest, "--max-claim a number, or")
    )
    valuation = bound(options["valuation"], "valuation", True) - DAY if options.get("valuation") else None
    reading = options["claim_id"], options["rows"], options["exchange_rate"] or ()
    found = read_claim_rows(sheet, columns, [*others, insured], needed, *reading, valuation)
    if insured is not None and options["exchange_rate"]:
        raise InputError("--exchange-rate converts only the claims. Give --max-claim as a number.")
    options["max_claim"] = (
        amount_in(largest) if insured is None else float(found.sheet.numbers(insured, "sums insured").values.max())
    )
    options["column"] = columns[0] if len(columns) == 1 else list(columns) or None
    return found
