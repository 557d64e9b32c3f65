"""Which standard parameter an estimate replaces, and what that does to the SCR."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from solvjax.core.checks import choice, probability, whole
from solvjax.core.text import figure
from solvjax.regulation import annexes, specific
from solvjax.regulation.regimes import Date, is_assumed, regime_for
from solvjax.regulation.specific import Steps
from solvjax.regulation.standard_formula import Business, StandardFormula, Undertaking, standard_formula


def check_replicates(replicates: int, seed: int, confidence: float) -> None:
    """Raise unless these can serve a simulation in NumPy."""
    whole(replicates, "replicates", 0, 1_000_000)
    whole(seed, "seed", 0, 2**32 - 1)
    probability(confidence, "confidence", 0.95)


class Filing(NamedTuple):
    """The parameter to replace, and the undertaking that files it, if that is known."""

    parameter: str
    covered: bool
    regime: str
    undertaking: Undertaking | None

    @classmethod
    def of(
        cls,
        risk: str,
        net: bool,
        covered: bool,
        regime: str | int | None,
        undertaking: Undertaking | None,
        valuation_date: Date | None = None,
    ) -> "Filing":
        """From an analysis's options. A regime or a valuation date overrides the undertaking's."""
        choice(risk, "risk", ("premium", "reserve"))
        undertaking = undertaking and undertaking.under(regime, valuation_date)
        chosen = undertaking.regime if undertaking else regime_for(regime, valuation_date)
        parameter = "reserve_sigma" if risk == "reserve" else "premium_sigma" if net else "gross_premium_sigma"
        return cls(parameter, covered, chosen, undertaking)

    def steps(self, raw: float, years: int, segment: str | int | None, factor: float = 1.0) -> Steps:
        """The steps from a raw estimate."""
        known = self.undertaking.segments if self.undertaking else {}
        business = None if segment is None else known.get(annexes.segment_code(segment))
        covered = self.covered or (business is not None and business.covered)
        return specific.steps(self.parameter, raw, years, segment, self.regime, factor, covered)

    def effect(self, filed: Sequence[tuple[Steps, float]]) -> StandardFormula | None:
        """The standard formula with these parameters. Without an undertaking, each volume given stands alone."""
        named = {steps.segment: (steps, volume) for steps, volume in filed if steps.segment and steps.usp is not None}
        if not named:
            return None
        volume_name = "reserve" if self.parameter == "reserve_sigma" else "premium"
        alone = {code: Business().replace(**{volume_name: volume}) for code, (_, volume) in named.items()}
        undertaking = self.undertaking or Undertaking(alone, regime=self.regime)
        replaced = {
            "premium_sigma": ("gross_premium_sigma", "adjustment_factor"),
            "gross_premium_sigma": ("premium_sigma",),
            "adjustment_factor": ("premium_sigma",),
        }
        for code, (steps, _) in named.items():
            changes = dict.fromkeys(replaced.get(self.parameter, ())) | {self.parameter: steps.usp}
            undertaking = undertaking.with_parameters(code, **changes, **({"covered": True} if self.covered else {}))
        if not is_assumed(self.regime):
            return standard_formula(undertaking)
        # A USP is blended with the standard parameter, so it can change with the regime too.
        later = self._replace(regime="2027", undertaking=self.undertaking and self.undertaking.under("2027"))
        refiled = [(later.steps(own.raw, own.years, own.segment, own.factor), volume) for own, volume in filed]
        return standard_formula(undertaking).beside(later.effect(refiled))  # type: ignore[arg-type]

    def effect_interval(self, steps: Steps | None, volume: float) -> tuple[float, float] | None:
        """The basic SCR at the ends of the USP's interval. Where two parameters are unlawful, with this one alone."""
        if steps is None or steps.raw_interval is None:
            return None
        ends = []
        for end in steps.raw_interval:
            if end == math.inf:
                ends.append(math.inf)
            elif effect := self.effect([(steps.replace(raw=end / steps.factor), volume)]):
                ends.append(effect.lawful.get(self.parameter, effect.specific)["basic_scr"])
        return (ends[0], ends[1]) if len(ends) == 2 else None

    def warnings(self, effect: StandardFormula | None) -> list[str]:
        """What the reader of the effect must know."""
        if effect is None:
            return ["The portfolio was not used, since no segment is named."] if self.undertaking else []
        alone = (
            "The SCR shown is for this risk alone, at the latest volume in the data. Give `undertaking` for the whole."
        )
        return [*effect.warnings, *([] if self.undertaking else [alone])]


def filing_answer(steps: Steps | None, effect: StandardFormula | None, ends: tuple[float, float] | None) -> list[str]:
    """Any rejected hypothesis or unlawful pair, then the USP, its effect on the SCR, and the conditions of use."""
    if steps is None:
        return []
    *_, figure_sentence, conditions = steps.summary().answer
    if effect is None:
        return [*steps.verdict(), figure_sentence, conditions]
    capital = effect.summary().answer[-1]
    if ends is not None:
        subject = "the lawful figure" if effect.lawful else "it"
        capital += f" Over this USP's interval, {subject} runs from {figure(ends[0])} to {figure(ends[1])}."
    return [*steps.verdict(), *effect.lawful_sentences(), figure_sentence, capital, conditions]
