"""From an undertaking's own estimate to the parameter that it files (Annex XVII)."""

import math

import numpy as np
from scipy.special import ndtr

from solvjax.core.checks import Data, column, positive
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document
from solvjax.regulation import annexes


class Steps(Result):
    """The steps to a specific parameter. The last three need a segment, and are None without one.

    ``parameter`` names the field of ``Business`` that ``usp`` replaces.
    """

    parameter: str = static()
    segment: str | None = static()
    regime: str = static()
    years: int
    raw: float
    factor: float
    credibility: float | None
    standard: float | None

    @property
    def usp(self) -> float | None:
        """The parameter to file."""
        return self.blend(self.raw)

    def blend(self, raw: float) -> float | None:
        """The parameter that another raw estimate would give."""
        if self.credibility is None or self.standard is None:
            return None
        return self.credibility * self.factor * raw + (1 - self.credibility) * self.standard

    def to_dict(self) -> Document:
        """Every step."""
        return {**vars(self), "adjusted": self.raw * self.factor, "usp": self.usp}

    def summary(self) -> Summary:
        name = self.parameter.replace("_", " ")
        rows: list[tuple[str, object]] = [(f"raw {name}", percent(self.raw, 6))]
        if self.factor != 1:
            rows += [("small-sample factor", self.factor), ("times the factor", percent(self.raw * self.factor, 6))]
        if self.segment is None or self.usp is None or self.standard is None:
            answer = (
                f"The undertaking's own {name} is {percent(self.raw * self.factor)}. Give `segment` to "
                "blend it with the standard one, as filing needs."
            )
        else:
            rows += [(f"credibility, {self.years} years", self.credibility), ("standard", percent(self.standard))]
            rows.append(("USP", percent(self.usp, 6)))
            answer = (
                f"The {name} to file for segment {self.segment} ({annexes.SEGMENTS[self.segment].name}) is "
                f"{percent(self.usp)}, against the standard {percent(self.standard)}."
            )
        note = f"Annex XVII, regime {self.regime}."
        return Summary("Undertaking-specific parameter", [answer], [Table("Steps", ("step", "value"), rows, note)])


class ExcessOfLossSteps(Steps):
    """The steps to the adjustment factor for non-proportional reinsurance."""


def steps(
    parameter: str,
    raw: float,
    years: int,
    segment: str | int | None,
    regime: str | int,
    factor: float = 1.0,
    covered: bool = False,
) -> Steps:
    """The steps from a raw estimate, with the credibility and the standard value looked up."""
    annexes.regime_named(regime)
    if segment is None:
        return Steps(parameter, None, str(regime), years, raw, factor, None, None)
    code = annexes.segment_code(segment)
    table = annexes.SEGMENTS[code]
    adjustment = annexes.adjustment_factor(code, regime, covered)
    standard = {
        "gross_premium_sigma": table.gross_premium,
        "premium_sigma": table.gross_premium * adjustment,
        "reserve_sigma": table.reserve,
        "adjustment_factor": adjustment,
    }
    return Steps(
        parameter, code, str(regime), years, raw, factor, annexes.credibility(code, years), standard[parameter]
    )


def excess_of_loss_factor(
    claims: Data,
    retention: float,
    limit: float | None = None,
    *,
    years: int,
    segment: str | int | None = None,
    regime: str | int = "2020",
) -> Steps:
    """The adjustment factor for an excess-of-loss cover from ``retention`` up to ``limit``, its top.

    It is the ratio of the root mean squares of net and gross claims, under the lognormal that has the
    first two moments of the gross ``claims``, which span ``years`` years.
    """
    amounts = column(claims, "claims")
    amounts.require_positive("Leave out the claims that were closed without payment.")
    positive(retention, "retention")
    annexes.credibility("1", years)
    if limit is not None and not retention < limit < math.inf:
        raise InputError(
            f"The limit, {figure(limit)}, is the top of the layer, so it must be finite and above the retention."
        )
    mean = amounts.values.mean()
    square = np.mean((amounts.values / mean) ** 2)
    if square < 1 + 1e-12:
        raise InputError("All the claims are equal, so no lognormal fits them. Supply the single claim amounts.")
    eta = math.sqrt(math.log(square))

    def limited(amount: float) -> tuple[float, float]:
        """The mean and mean square of claims capped at an amount, in units of the mean claim."""
        cap = amount / mean
        z = math.log(cap) / eta + eta / 2
        return ndtr(z - eta) + cap * ndtr(-z), square * ndtr(z - 2 * eta) + cap**2 * ndtr(-z)

    net = limited(retention)[1]
    if limit is not None:
        net += square - limited(limit)[1] + 2 * (limit - retention) / mean * (limited(limit)[0] - 1)
    found = steps("adjustment_factor", math.sqrt(net / square), years, segment, regime, covered=True)
    return ExcessOfLossSteps(**vars(found))
