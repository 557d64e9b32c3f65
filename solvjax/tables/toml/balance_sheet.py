"""A balance sheet in TOML."""

import datetime

from solvjax.capital.balance_sheet import Absorption, BalanceSheet
from solvjax.core.errors import within
from solvjax.core.types import Document
from solvjax.tables.toml.schemas import Schema, field_kinds, schema_from, validated
from solvjax.tables.toml.settings import Settings


class _BalanceSheetKeys(Schema, total=False):
    own_funds: float
    exposure_factor: float
    net_loss: float
    run_off: list[float]
    rates: float | list[float]
    regime: str | int
    valuation_date: datetime.date | str
    before: Document
    after: Document


def read_balance_sheet(settings: Settings) -> BalanceSheet:
    """The balance sheet that a file describes. What ``[after]`` leaves out stays as it was before."""
    content: Document = dict(validated(_BalanceSheetKeys, settings.content, settings.name))
    absorption = Absorption()
    for side in "before", "after":
        amounts = validated(schema_from(field_kinds(Absorption)), content.get(side, {}), f"[{side}]")
        with within(f"[{side}]"):
            content[side] = absorption = absorption.replace(**amounts)
    with within(settings.name):
        return BalanceSheet(**content)
