"""Which version of the regulation applies. A valuation date chooses it, and the clock never does."""

import datetime

from solvjax.core.errors import InputError
from solvjax.regulation.annexes import regime_named

Date = datetime.date | str
CHANGE = datetime.date(2027, 1, 30)
ADVICE = "Give `valuation_date` or `regime`: the law changes on 30 January 2027."


class _Assumed(str):
    """The name of a regime that nobody chose."""


ASSUMED: str = _Assumed("2020")


def is_assumed(regime: object) -> bool:
    """Whether neither a regime nor a valuation date was given."""
    return isinstance(regime, _Assumed)


def _day(date: Date) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(date)[:10])
    except ValueError:
        raise InputError(f"`valuation_date` is {date!r}, which is no date. Write it as 2026-12-31.") from None


def regime_for(regime: str | int | None, valuation_date: Date | None) -> str:
    """The regime that is named, or in force at the date; without either, ``ASSUMED``."""
    if regime is None or is_assumed(regime):
        return ASSUMED if valuation_date is None else "2027" if _day(valuation_date) >= CHANGE else "2020"
    regime_named(regime)
    if valuation_date is not None and (in_force := regime_for(None, valuation_date)) != str(regime):
        raise InputError(
            f"At the `valuation_date` {_day(valuation_date)}, regime {in_force} is in force, and not `regime` "
            f"{regime}. Give only one of the two."
        )
    return str(regime)
