"""Premium and reserve risk (Articles 115 to 117), and its aggregation up to the basic SCR."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from solvjax.core.checks import choice, listing, positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document
from solvjax.regulation import annexes
from solvjax.regulation.adverse_development import AdverseDevelopmentCover
from solvjax.regulation.annexes import CORRELATIONS, SEGMENTS
from solvjax.regulation.regimes import ADVICE, ASSUMED, Date, is_assumed, regime_for

MODULES = ("catastrophe", "lapse", "market", "default", "life", "health")
_LEVELS = {
    "non_life_premium_reserve": "non-life premium and reserve",
    "health_premium_reserve": "health premium and reserve",
    "non_life": "non-life module",
    "basic_scr": "basic SCR",
}


class Business(Record):
    """One segment's volume measures, and any undertaking-specific parameters.

    ``regions`` holds its volume in each of the regulation's 18 regions, for geographical diversification. Each is
    worked out on its own, so they need not add up to the segment's. ``premium_sigma`` is net of reinsurance;
    ``gross_premium_sigma`` is multiplied by the ``adjustment_factor``, which is the standard one unless given. Only one
    of those two may be filed. ``covered`` says that non-proportional reinsurance is in place.
    """

    premium: float = 0.0
    reserve: float = 0.0
    regions: Sequence[float] = ()
    covered: bool = static(default=False)
    premium_sigma: float | None = None
    gross_premium_sigma: float | None = None
    reserve_sigma: float | None = None
    adjustment_factor: float | None = None
    adverse_development_cover: AdverseDevelopmentCover | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.adverse_development_cover, AdverseDevelopmentCover | None):
            raise InputError("adverse_development_cover must be an AdverseDevelopmentCover.")
        for name, value in vars(self).items():
            if name not in ("covered", "adverse_development_cover") and value is not None and np.size(value):
                positive(value, name, or_zero=True)
        if self.premium_sigma is not None and (self.gross_premium_sigma, self.adjustment_factor) != (None, None):
            raise InputError("premium_sigma is net already. Give it, or gross_premium_sigma and adjustment_factor.")

    @property
    def replaces_both(self) -> bool:
        """Whether it replaces the gross premium sigma and the adjustment factor, which Article 218(1) forbids."""
        return self.gross_premium_sigma is not None and self.adjustment_factor is not None

    def standard(self) -> "Business":
        """The same business under the standard parameters."""
        return self.replace(premium_sigma=None, gross_premium_sigma=None, reserve_sigma=None, adjustment_factor=None)


def _segment(code: str, business: Business, regime: str) -> dict[str, float]:
    def own(value: float | None, standard: float) -> float:
        return standard if value is None else value

    standard = SEGMENTS[code]
    total = business.premium + business.reserve
    factor = own(business.adjustment_factor, annexes.adjustment_factor(code, regime, business.covered))
    premium_sigma = own(business.premium_sigma, factor * own(business.gross_premium_sigma, standard.gross_premium))
    reserve_sigma = own(business.reserve_sigma, standard.reserve)
    cover = business.adverse_development_cover
    if cover and regime == "2027" and cover.is_recognised(business.reserve, standard.reserve):
        reserve_sigma *= cover.factor(business.reserve, reserve_sigma)
    specific = (business.premium_sigma, business.gross_premium_sigma, business.reserve_sigma) != (None,) * 3
    diversified = sum(business.regions) > 0 and not specific and code not in annexes.REGIMES[regime].undiversified
    concentration = sum(part**2 for part in business.regions) / sum(business.regions) ** 2 if diversified else 1.0
    premium = premium_sigma * business.premium
    reserve = reserve_sigma * business.reserve
    sigma = math.sqrt(premium**2 + premium * reserve + reserve**2) / total if total else 0.0
    volume = total * (0.75 + 0.25 * concentration)
    sigmas = {"premium_sigma": premium_sigma, "reserve_sigma": reserve_sigma, "sigma": sigma}
    return {**sigmas, "volume": volume, "scr": 3 * sigma * volume}


def _aggregate(table: str, figures: Mapping[str, float]) -> float:
    amounts = np.array([figures.get(name, 0.0) for name in CORRELATIONS[table].names])
    return math.sqrt(amounts @ CORRELATIONS[table].matrix @ amounts)


class Undertaking(Record):
    """An insurer's business by segment, and the capital for its other modules.

    ``catastrophe`` and ``lapse`` are those of non-life. ``health`` is the whole health module; without
    it, the premium and reserve risk of the health segments stands for that module.
    """

    segments: Mapping[str, Business]
    modules: Mapping[str, float] = dataclasses.field(default_factory=dict)
    regime: str = static(default=ASSUMED)
    valuation_date: Date | None = static(default=None)

    def __post_init__(self) -> None:
        for name, value in self.modules.items():
            choice(name, "A module's name", MODULES)
            positive(value, name, or_zero=True)
        segments = {annexes.segment_code(code): business for code, business in self.segments.items()}
        vars(self).update(segments=segments, regime=regime_for(self.regime, self.valuation_date))

    def under(self, regime: str | int | None = None, valuation_date: Date | None = None) -> "Undertaking":
        """A copy under this regime or at this date. Given neither, it keeps its own."""
        if regime is None and valuation_date is None:
            return self
        return self.replace(regime=regime, valuation_date=valuation_date)

    def with_parameters(self, segment: str, **parameters: float | None) -> "Undertaking":
        """A copy in which one segment has these fields of ``Business``."""
        if segment not in self.segments:
            raise InputError(f"The portfolio has no segment {segment}. Add its volumes, or choose another segment.")
        return self.replace(segments={**self.segments, segment: self.segments[segment].replace(**parameters)})

    def calculate(self) -> Document:
        """The figures of each segment, and of each level above them."""
        segments = {code: _segment(code, business, self.regime) for code, business in self.segments.items()}
        alone = {code: row["scr"] for code, row in segments.items()}
        non_life = _aggregate("non_life_segments", alone)
        health = _aggregate("health_segments", alone)
        module = _aggregate("non_life", {**self.modules, "premium_reserve": non_life})
        basic = _aggregate("basic", {"health": health, **self.modules, "non_life": module})
        risks = {"non_life_premium_reserve": non_life, "health_premium_reserve": health}
        return {"segments": segments, **risks, "non_life": module, "basic_scr": basic}


class StandardFormula(Result):
    """The standard formula's figures with the standard parameters, and with the undertaking's own.

    ``from_2027`` is the same under the later regime, if none was chosen and the figures differ.
    """

    undertaking: Undertaking
    standard: Document
    specific: Document
    from_2027: "StandardFormula | None" = None

    def beside(self, later: "StandardFormula") -> "StandardFormula":
        """With the figures under the later regime, unless they are the same."""
        is_same = (later.standard, later.specific) == (self.standard, self.specific)
        return self.replace(from_2027=None if is_same else later)

    def to_dict(self) -> Document:
        """Both sets of figures, and the regime."""
        return {
            "regime": self.undertaking.regime,
            "standard": self.standard,
            "specific": self.specific,
            "lawful": self.lawful,
            "from_2027": self.from_2027 and self.from_2027.to_dict(),
        }

    @property
    def _unlawful(self) -> list[str]:
        return [code for code, business in self.undertaking.segments.items() if business.replaces_both]

    @property
    def lawful(self) -> dict[str, Document]:
        """If any segment replaces both parameters: the figures with just one of them, by its name. Otherwise none."""
        alternatives = {}
        for kept, dropped in itertools.permutations(("gross_premium_sigma", "adjustment_factor")):
            undertaking = self.undertaking
            for code in self._unlawful:
                undertaking = undertaking.with_parameters(code, **{dropped: None})
            alternatives[kept] = undertaking.calculate()
        return alternatives if self._unlawful else {}

    def lawful_sentences(self) -> list[str]:
        """The alternatives in words, if there are any."""
        if not (lawful := self.lawful):
            return []
        sigma, factor = (figure(figures["basic_scr"]) for figures in lawful.values())
        return [
            f"Under Article 218(1), segment(s) {listing(self._unlawful)} may replace the gross premium sigma or the "
            f"adjustment factor, not both. The lawful basic SCR is {sigma} with the sigma, or {factor} with the factor."
        ]

    @property
    def _has_health_segments(self) -> bool:
        return any(code.startswith("H") for code in self.undertaking.segments)

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        warnings = []
        if self._unlawful:
            warnings.append(
                f"Article 218(1) forbids replacing both the gross premium sigma and the adjustment factor of a "
                f"segment, as segment(s) {listing(self._unlawful)} do. The figures with both cannot be filed: keep one."
            )
        for code, business in self.undertaking.segments.items():
            if len(business.regions) > annexes.REGIONS:
                warnings.append(
                    f"Segment {code} has {len(business.regions)} regions, but the regulation has {annexes.REGIONS} "
                    "(Annex III). Countries overstate the diversification: add them up by region."
                )
        if self._has_health_segments and "health" in self.undertaking.modules:
            warnings.append("The health module is the figure given, so the health segments do not move the basic SCR.")
        return [*warnings, *self._regime_warnings(), *self._cover_warnings()]

    def _regime_warnings(self) -> list[str]:
        if (later := self.from_2027) is None:
            return []
        sigmas = [
            f" Segment {code}'s net premium sigma is then {percent(row['premium_sigma'])}, not {percent(now)}, unless "
            "it is `covered`."
            for code, row in later.specific["segments"].items()
            if row["premium_sigma"] != (now := self.specific["segments"][code]["premium_sigma"])
        ]
        return [
            f"Regime 2020 is assumed. Under regime 2027, the basic SCR is {figure(later.standard['basic_scr'])} with "
            f"standard parameters and {figure(later.specific['basic_scr'])} with the specific ones.{''.join(sigmas)} "
            f"{ADVICE}"
        ]

    def _cover_warnings(self) -> list[str]:
        warnings = []
        for code, business in self.undertaking.segments.items():
            if (cover := business.adverse_development_cover) is None:
                continue
            subject = f"Segment {code}'s adverse development cover"
            if self.undertaking.regime != "2027":
                warnings.append(f"{subject} counts only under regime 2027, and is left out.")
            elif not cover.is_recognised(business.reserve, SEGMENTS[code].reserve):
                warnings.append(f"{subject} attaches above the best estimate plus one sigma, and so does not count.")
            elif business.reserve_sigma is not None:
                warnings.append(
                    f"{subject} is applied to the specific reserve sigma as to a standard one. The regulation does not "
                    "say how the two combine: agree that with the supervisor."
                )
        return warnings

    def _capital_table(self, absent: Sequence[str]) -> Table:
        pairs = [
            (f"segment {code} alone", row["scr"], self.specific["segments"][code]["scr"])
            for code, row in self.standard["segments"].items()
        ]
        for key, name in _LEVELS.items():
            if self.standard[key] or self.specific[key]:
                pairs.append((name, self.standard[key], self.specific[key]))
        regime = self.undertaking.regime
        note = f"Regime {regime}: Regulation {annexes.REGIMES[regime].description}."
        if any(business.premium for business in self.undertaking.segments.values()):
            note += " The premium must be Article 116's volume, which can exceed last year's."
        if absent:
            note += f" Not given, so taken as zero: {', '.join(absent)}."
        rows = [(name, before, after, after - before) for name, before, after in pairs]
        return Table(
            "Capital", ("", "standard", "both, unlawful" if self._unlawful else "specific", "change"), rows, note
        )

    def _sigma_table(self) -> Table:
        rows = []
        for code in self.undertaking.segments:
            sides = self.standard["segments"][code], self.specific["segments"][code]
            rows.append((code, *(percent(side[name]) for name in ("premium_sigma", "reserve_sigma") for side in sides)))
        header = "segment", "premium", "premium, specific", "reserve", "reserve, specific"
        return Table("Net standard deviations", header, rows)

    def summary(self) -> Summary:
        given = {*self.undertaking.modules, *(["health"] if self._has_health_segments else [])}
        absent = [name for name in MODULES if name not in given]
        answer = (
            f"The basic SCR{' of the risks given' if absent else ''} is {figure(self.standard['basic_scr'])} with "
            f"standard parameters and {figure(self.specific['basic_scr'])} with the specific ones"
            + (" as given, which cannot be filed." if self._unlawful else ".")
        )
        return Summary(
            "Standard formula",
            [*self.lawful_sentences(), answer],
            [self._capital_table(absent), self._sigma_table()],
            self.warnings,
        )


def standard_formula(undertaking: Undertaking) -> StandardFormula:
    """Premium and reserve risk and the basic SCR, with standard and with specific parameters.

    >>> business = Business(premium=100.0, premium_sigma=0.06)
    >>> result = standard_formula(Undertaking({"1": business}))
    >>> round(result.standard["basic_scr"], 6), round(result.specific["basic_scr"], 6)
    (24.0, 18.0)
    """
    plain = undertaking.replace(segments={code: business.standard() for code, business in undertaking.segments.items()})
    result = StandardFormula(undertaking, plain.calculate(), undertaking.calculate())
    return result.beside(standard_formula(undertaking.under("2027"))) if is_assumed(undertaking.regime) else result
