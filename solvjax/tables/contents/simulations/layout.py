"""What a user may say of a table of simulated losses, and what is made of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import Column

EVENT = r"(event|evt)s?|(event|evt|storm|cat) ?(id|no|nr|num|number|code|name)"
COUNTER = r"(scenario|scen|sim|simulation|trial|iteration|path|run|draw|row)s?( ?(id|no|nr|number))?|n|#"
YEAR = (
    r"((sim|simulation|simulated|model|projection|proj) ?)?(year|yr|jahr|ann[ée]e|jaar|año|anno|season|period|trial"
    r"|sim|simulation|iteration)"
    r"( ?(id|no|nr|num|number))?"
)
RATE = r"((annual|event|occurrence) )?(rate|freq|frequency)( (%|pct|per \d+ years))?|lambda"
WEIGHT = rf".*weights?( .*)?|(.* )?(wt|wgt|prob|probability|probabilities|likelihood)|{RATE}"


class Layout(NamedTuple):
    """The options of ``solvjax aggregate`` that bear on reading its table."""

    lines: Sequence[str] | None = None
    weights: str | None = None
    years: int | None = None
    each_row: bool = False
    rate: str | None = None
    by: str | None = None
    samples: int | None = None
    exposures: str | None = None
    profits: bool = False
    fit_copula: bool = False
    draws: int | None = None
    seed: int = 0


class Scenarios(NamedTuple):
    """The lines' values, a row a scenario; any weights; and the places of the columns read."""

    cells: np.ndarray
    lines: list[str]
    weights: Column | None
    places: list[int]


def split_names(text: str) -> list[str]:
    """The items of an option that lists them with commas."""
    return [item.strip() for item in text.split(",")]
