"""Premium and reserve risk (Articles 115 to 117), and its aggregation up to the basic SCR."""

from __future__ import annotations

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
    """One segment's volume measures in the standard formula, and any undertaking-specific parameters (USPs).

    Args:
        premium: The volume measure for premium risk, as Article 116 defines it. That is not last year's premium, and
            can exceed it.
        reserve: The volume measure for reserve risk.
        regions: The volume in each of the regulation's 18 regions, for geographical diversification. Each is worked out
            on its own, so they need not add up to the segment's. A specific sigma forfeits that diversification.
        covered: Whether non-proportional reinsurance is in place. Under regime 2027, the standard adjustment factor of
            80% needs that.
        premium_sigma: A specific standard deviation for premium risk, net of reinsurance.
        gross_premium_sigma: A specific one gross of reinsurance, which is multiplied by the adjustment factor.
        reserve_sigma: A specific standard deviation for reserve risk.
        adjustment_factor: A specific factor for non-proportional reinsurance. Article 218(1) allows this or
            ``gross_premium_sigma`` to be filed, but not both.
        adverse_development_cover: Reinsurance of the reserve, which counts under regime 2027.

    Raises:
        InputError: If a number is negative, or ``premium_sigma`` comes with ``gross_premium_sigma`` or
            ``adjustment_factor``.

    Examples:
        >>> import solvjax as sj
        >>> motor = sj.Business(premium=100, reserve=200, reserve_sigma=0.07)
        >>> round(sj.Undertaking({"1": motor}).calculate()["segments"]["1"]["sigma"], 4)
        0.0643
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

    def standard(self) -> Business:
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
    """An insurer's business by segment, and the capital for its other modules: the input of ``standard_formula``.

    Args:
        segments: A ``Business`` for each segment, by its code: ``1`` to ``12`` for non-life, ``H1`` to ``H4`` for
            health.
        modules: The capital for any of ``catastrophe`` and ``lapse``, both of non-life; ``market``, ``default``,
            ``life`` and ``health``. Those not given count as zero, except that the premium and reserve risk of the
            health segments stands for a missing ``health``.
        regime: ``2020``, or ``2027`` for the rules from 30 January 2027. Without it or a date, 2020 is assumed, with a
            warning where the two differ.
        valuation_date: A date or its ISO text, which chooses the regime in force.

    Raises:
        InputError: If a segment, a module or the regime is unknown, a capital is negative, or the regime is not in
            force at the date.

    Examples:
        >>> import solvjax as sj
        >>> insurer = sj.Undertaking({"1": sj.Business(premium=100)}, {"market": 20}, valuation_date="2026-12-31")
        >>> insurer.regime, round(insurer.calculate()["basic_scr"], 2)
        ('2020', 34.87)
        >>> round(insurer.under("2027").calculate()["basic_scr"], 2)
        40.0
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

    def under(self, regime: str | int | None = None, valuation_date: Date | None = None) -> Undertaking:
        """A copy under another regime. Given neither argument, it keeps its own.

        Args:
            regime: ``2020`` or ``2027``.
            valuation_date: A date or its ISO text, which chooses the regime in force.

        Returns:
            The same business under that regime.

        Raises:
            InputError: If the regime is unknown, or not in force at the date.
        """
        if regime is None and valuation_date is None:
            return self
        return self.replace(regime=regime, valuation_date=valuation_date)

    def with_parameters(self, segment: str, **parameters: float | None) -> Undertaking:
        """A copy in which one segment has other parameters.

        Args:
            segment: The segment's code, as text.
            **parameters: Fields of ``Business``, such as ``reserve_sigma=0.07``. None restores a standard parameter.

        Returns:
            The changed undertaking.

        Raises:
            InputError: If there is no such segment, or ``Business`` refuses the parameters.
        """
        if segment not in self.segments:
            raise InputError(f"The portfolio has no segment {segment}. Add its volumes, or choose another segment.")
        return self.replace(segments={**self.segments, segment: self.segments[segment].replace(**parameters)})

    def calculate(self) -> Document:
        """The standard formula's figures, with the parameters as they are given.

        Returns:
            A dict of ``non_life_premium_reserve``, ``health_premium_reserve``, the ``non_life`` module, ``basic_scr``
                and ``segments``. That holds, by code, ``premium_sigma``, ``reserve_sigma``, the combined ``sigma``, the
                ``volume`` and the stand-alone ``scr``.
        """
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

    Attributes:
        undertaking: The input.
        standard: The figures with standard parameters, under the keys of ``Undertaking.calculate``.
        specific: The same with the undertaking-specific parameters.
        from_2027: The whole result under regime 2027, if no regime was chosen and the figures differ; otherwise None.

    Examples:
        >>> import solvjax as sj
        >>> result = sj.standard_formula(sj.Undertaking({"1": sj.Business(premium=100)}))
        >>> round(result.standard["basic_scr"], 2), round(result.from_2027.standard["basic_scr"], 2)
        (24.0, 30.0)
    """

    undertaking: Undertaking
    standard: Document
    specific: Document
    from_2027: StandardFormula | None = None

    def beside(self, later: StandardFormula) -> StandardFormula:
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
            elif (cover.best_estimate or business.reserve) < 0.9 * business.reserve:
                warnings.append(f"{subject} has a best estimate well below the reserve, which overstates its relief.")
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
    r"""Solvency II's premium and reserve risk (Articles 115 to 117) and basic SCR, without and with any USPs.

    A segment with the volumes $V_p$ and $V_r$ has the combined standard deviation

    $$\sigma = \frac{\sqrt{\sigma_p^2 V_p^2 + \sigma_p V_p \sigma_r V_r + \sigma_r^2 V_r^2}}{V_p + V_r}.$$

    Its capital is $3 \sigma V$, where $V$ is $V_p + V_r$ after geographical diversification. Segments, sub-modules and
    modules are aggregated by the square-root formula, with the regulation's correlations. Intangible assets are not
    covered.

    Args:
        undertaking: The volumes, any specific parameters, the other modules and the regime.

    Returns:
        The ``standard`` and the ``specific`` figures, with any warnings.

    Examples:
        >>> import solvjax as sj
        >>> result = sj.standard_formula(sj.Undertaking({"1": sj.Business(premium=100, premium_sigma=0.06)}))
        >>> round(result.standard["basic_scr"], 2), round(result.specific["basic_scr"], 2)
        (24.0, 18.0)
    """
    plain = undertaking.replace(segments={code: business.standard() for code, business in undertaking.segments.items()})
    result = StandardFormula(undertaking, plain.calculate(), undertaking.calculate())
    return result.beside(standard_formula(undertaking.under("2027"))) if is_assumed(undertaking.regime) else result
