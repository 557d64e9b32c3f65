"""Solvency II's tables, from Delegated Regulation (EU) 2015/35 and Directive 2009/138/EC.

The figures were checked against independent transcriptions, not against the Official Journal.
A dagger marks what rests on one source.
"""

from typing import NamedTuple

import numpy as np

from solvjax.core.checks import choice, whole


class Segment(NamedTuple):
    """A segment's standard deviations (Annex II; health: Annex XIV) and adjustment factor (Article 117)."""

    name: str
    gross_premium: float
    reserve: float
    adjustment: float = 1.0


SEGMENTS = {
    "1": Segment("motor vehicle liability", 0.10, 0.09, 0.8),
    "2": Segment("other motor", 0.08, 0.08),
    "3": Segment("marine, aviation and transport", 0.15, 0.11),
    "4": Segment("fire and other property", 0.08, 0.10, 0.8),
    "5": Segment("general liability", 0.14, 0.11, 0.8),
    "6": Segment("credit and suretyship", 0.19, 0.172),
    "7": Segment("legal expenses", 0.083, 0.055),
    "8": Segment("assistance", 0.064, 0.22),
    "9": Segment("miscellaneous", 0.13, 0.20),
    "10": Segment("non-proportional casualty", 0.17, 0.20),
    "11": Segment("non-proportional marine", 0.17, 0.20),
    "12": Segment("non-proportional property", 0.17, 0.20),
    "H1": Segment("medical expense", 0.05, 0.057),
    "H2": Segment("income protection", 0.085, 0.14),
    "H3": Segment("workers' compensation", 0.096, 0.11),
    "H4": Segment("non-proportional health", 0.17, 0.17),
}


class Regime(NamedTuple):
    """What differs between versions of the regulation."""

    description: str
    undiversified: frozenset[str]
    """Segments without geographical diversification (Annex III(5)); the change of 2027†."""
    adjustment_needs_cover: bool
    """Whether the 80% adjustment factor needs non-proportional reinsurance in place (Article 117)."""
    cost_of_capital: float
    """For the risk margin (Article 39)."""
    taper: float
    """Year ``t`` of the risk margin has the weight ``max(taper^t, 0.5)`` (Article 37); the 0.96†."""


REGIONS = 18
"""The number of geographical regions (Annex III(8))."""
REGIMES = {
    "2020": Regime("2015/35 as amended by 2019/981", frozenset({"6", "10", "11", "12", "H4"}), False, 0.06, 1.0),
    "2027": Regime("2015/35 as amended by 2026/269", frozenset({"6", "10", "11", "H4"}), True, 0.0475, 0.96),
}

_SLOW_CREDIBILITY = (0.34, 0.43, 0.51, 0.59, 0.67, 0.74, 0.81, 0.87, 0.92, 0.96, 1.0)
"""Annex XVII, section G, from five years on: non-life segments 1, 5 and 6."""
_CREDIBILITY = (0.34, 0.51, 0.67, 0.81, 0.92, 1.0)
"""The same for all the other segments."""


class Correlations(NamedTuple):
    """A correlation matrix, given by the rows of its upper triangle in per cent."""

    source: str
    names: tuple[str, ...]
    upper: str

    @property
    def matrix(self) -> np.ndarray:
        """The whole matrix."""
        half = np.eye(len(self.names)) / 2
        half[np.triu_indices(len(self.names), 1)] = np.array(self.upper.replace("|", " ").split(), float) / 100
        return np.asarray(half + half.T)


CORRELATIONS = {
    "non_life_segments": Correlations(
        "Annex IV",
        tuple(SEGMENTS)[:12],
        """50 50 25 50 25 50 25 50 25 25 25 | 25 25 25 25 50 50 50 25 25 25 | 25 25 25 25 50 50 25 50 25 |
        25 25 25 50 50 25 50 50 | 50 50 25 50 50 25 25 | 50 25 50 50 25 25 | 25 50 50 25 25 | 50 25 25 50 |
        25 50 25 | 25 25 | 25""",
    ),
    "health_segments": Correlations("Annex XV", tuple(SEGMENTS)[12:], "50 50 50 | 50 50 | 50"),
    "non_life": Correlations("Article 114", ("premium_reserve", "catastrophe", "lapse"), "25 0 | 0"),
    "basic": Correlations(
        "Directive 2009/138/EC, Annex IV",
        ("market", "default", "life", "health", "non_life"),
        "25 25 25 25 | 25 25 50 | 25 0 | 0",
    ),
}


def segment_code(segment: str | int) -> str:
    """``1`` to ``12`` or ``H1`` to ``H4``, checked."""
    code = str(segment).strip().upper()
    choice(code, "segment", SEGMENTS)
    return code


def regime_named(regime: str | int) -> Regime:
    """``2020``, or ``2027`` for the rules from 30 January 2027."""
    choice(str(regime), "regime", REGIMES)
    return REGIMES[str(regime)]


def credibility(segment: str | int, years: int) -> float:
    """The weight of an undertaking's own estimate."""
    table = _SLOW_CREDIBILITY if segment_code(segment) in ("1", "5", "6") else _CREDIBILITY
    return table[min(whole(years, "The number of years", 5) - 5, len(table) - 1)]


def adjustment_factor(segment: str | int, regime: str | int, covered: bool) -> float:
    """The standard factor from gross to net premium sigma. ``covered``: by non-proportional reinsurance."""
    applies = covered or not regime_named(regime).adjustment_needs_cover
    return SEGMENTS[segment_code(segment)].adjustment if applies else 1.0
