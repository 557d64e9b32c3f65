"""A balance sheet in TOML."""

import dataclasses

from solvjax.capital.balance_sheet import Absorption, BalanceSheet
from solvjax.core.errors import within
from solvjax.tables.settings import Settings, checked

_KINDS = {
    **dict.fromkeys(("own_funds", "exposure_factor", "net_loss"), float),
    **{"run_off": list, "rates": (float, list), "regime": (str, int), "before": dict, "after": dict},
}


def read_balance_sheet(settings: Settings) -> BalanceSheet:
    """The balance sheet that a file describes. What ``[after]`` leaves out stays as it was before."""
    content = checked(settings.content, settings.name, _KINDS)
    absorption = Absorption()
    for side in "before", "after":
        amounts = checked(
            content.get(side, {}), f"[{side}]", {field.name: float for field in dataclasses.fields(Absorption)}
        )
        with within(f"[{side}]"):
            content[side] = absorption = absorption.replace(**amounts)
    with within(settings.name):
        return BalanceSheet(**content)
