"""A stylised balance sheet before and after a shock (Borel-Mathurin, Loisel and Segers, 2017)."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from solvjax.core.checks import positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record, static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure, percent
from solvjax.core.types import Document
from solvjax.regulation import annexes
from solvjax.regulation.regimes import ADVICE, ASSUMED, Date, is_assumed, regime_for
from solvjax.regulation.risk_margin import risk_margin


class Absorption(Record):
    """The loss-absorbing capacity, which is deducted from the gross SCR. Each part is a positive amount.

    Args:
        diversification: The benefit of diversification with other risks.
        technical_provisions: The loss-absorbing capacity of the technical provisions.
        deferred_tax: That of deferred taxes.

    Raises:
        InputError: If an amount is negative or not finite.

    Examples:
        >>> import solvjax as sj
        >>> sj.Absorption(diversification=5.0, deferred_tax=2.0).total
        7.0
    """

    diversification: float = 0.0
    technical_provisions: float = 0.0
    deferred_tax: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive(value, name, or_zero=True)

    @property
    def total(self) -> float:
        """The sum of the three, which is $b$ in Borel-Mathurin, Loisel and Segers (2017)."""
        return self.diversification + self.technical_provisions + self.deferred_tax


class BalanceSheet(Record):
    r"""The stylised balance sheet on which ``analyse_shock`` re-evaluates the SCR after a record loss.

    Following Borel-Mathurin, Loisel and Segers (2017), $\mathrm{SCR} = \max(a \, (q - \mu) - b, 0)$, for the loss's
    quantile $q$ and mean $\mu$, the exposure factor $a$, which is 1 before the shock, and the absorption $b$.

    Args:
        own_funds: Those before the shock, net of the risk margin. Without them there is no coverage ratio.
        exposure_factor: The exposure after the shock over that before it, $a$.
        before: The loss-absorbing capacity before the shock.
        after: The same after it; by default unchanged.
        net_loss: What the shock takes from own funds; by default the record itself.
        run_off: Each year's SCR as a share of today's, starting with 1. Without it there is no risk margin.
        rates: Annual spot rates for the risk margin: one, or one for each year of ``run_off``.
        regime: ``2020``, or ``2027`` for the rules from 30 January 2027. Without it or a date, 2020 is assumed, with a
            warning where the two differ.
        valuation_date: A date or its ISO text, which chooses the regime in force.

    Raises:
        InputError: If an amount is out of range, ``run_off`` does not start with 1, the rates do not match it, or the
            regime is unknown or not in force at the date.

    Examples:
        >>> import solvjax as sj
        >>> sheet = sj.BalanceSheet(own_funds=100, exposure_factor=0.9, before=sj.Absorption(deferred_tax=10))
        >>> shock = sheet.shocked(gross_before=60, gross_after=80, loss=20)
        >>> shock.scr_before, shock.scr_after, round(shock.coverage()["after"], 2)
        (50.0, 62.0, 1.29)
    """

    own_funds: float | None = None
    exposure_factor: float = 1.0
    before: Absorption = dataclasses.field(default_factory=Absorption)
    after: Absorption | None = None
    net_loss: float | None = None
    run_off: Sequence[float] = ()
    rates: float | Sequence[float] = 0.0
    regime: str = static(default=ASSUMED)
    valuation_date: Date | None = static(default=None)

    def __post_init__(self) -> None:
        vars(self)["regime"] = regime_for(self.regime, self.valuation_date)
        positive(self.exposure_factor, "exposure_factor")
        if self.own_funds is not None:
            positive(self.own_funds, "own_funds")
        if self.net_loss is not None:
            positive(self.net_loss, "net_loss", or_zero=True)
        if len(self.run_off):
            positive(self.run_off, "run_off", or_zero=True)
            if self.run_off[0] != 1:
                raise InputError("run_off gives each year's SCR as a share of today's, so it must start with 1.")
        risk_margin(1, self.run_off, self.rates, self.regime)

    def shocked(self, gross_before: float, gross_after: float, loss: float = 0.0) -> Shock:
        """The effect of a shock on the SCR, the risk margin and the coverage ratio.

        Args:
            gross_before: The quantile less the mean, as estimated before the shock.
            gross_after: The same as re-estimated after it, still at the old exposure.
            loss: What the shock takes from own funds, unless ``net_loss`` is set.

        Returns:
            ``scr_before``, ``scr_after``, the ``parts`` of the change, the ``risk_margins`` and ``coverage()``.

        Raises:
            InputError: If the absorption before the shock exceeds the gross SCR.
        """
        before = self.before.total
        after = (self.after or self.before).total
        factor = self.exposure_factor
        stages = [
            (gross_before, before),
            (factor * gross_before, before),
            (factor * gross_after, before),
            (factor * gross_after, after),
        ]
        path = [max(gross - absorbed, 0.0) for gross, absorbed in stages]
        if before > max(gross_before, 0):
            raise InputError(
                f"The absorption before the shock, {figure(before)}, exceeds the gross SCR of {figure(gross_before)} "
                "that it absorbs. Check that it is in the units of the losses, and that the claims per year are "
                "given."
            )
        margins = {
            regime: [risk_margin(path[side], self.run_off, self.rates, regime) for side in (0, -1)]
            for regime in annexes.REGIMES
        }
        parts = dict(zip(("exposure", "re_estimation", "absorption"), np.diff(path).tolist(), strict=True))
        break_even = factor * gross_after - path[0]
        net_loss = loss if self.net_loss is None else self.net_loss
        return Shock(self, path[0], path[-1], parts, break_even, margins, net_loss)


class Shock(Result):
    """The SCR before and after, the ``parts`` of its change, and the risk margin on each side under each regime.

    ``break_even`` is the absorption after the shock that would leave the SCR unchanged.
    """

    sheet: BalanceSheet
    scr_before: float
    scr_after: float
    parts: dict[str, float]
    break_even: float
    risk_margins: dict[str, list[float]]
    net_loss: float

    def coverage(self, regime: str | int | None = None) -> dict[str, float | None]:
        """Own funds after the shock, and the ratio before, after, and with the SCR and the margin frozen.

        A ratio is None without own funds or without an SCR. Another regime restates the opening own funds.
        """
        regime = str(regime or self.sheet.regime)
        annexes.regime_named(regime)
        if self.sheet.own_funds is None:
            return dict.fromkeys(("own_funds_before", "own_funds_after", "before", "after", "frozen"))
        opening, closing = self.risk_margins[regime]
        funds = self.sheet.own_funds + self.risk_margins[self.sheet.regime][0] - opening
        left = funds - self.net_loss - (closing - opening)
        pairs = {
            "before": (funds, self.scr_before),
            "after": (left, self.scr_after),
            "frozen": (funds - self.net_loss, self.scr_before),
        }
        ratios = {name: amount / scr if scr else None for name, (amount, scr) in pairs.items()}
        return {"own_funds_before": funds, "own_funds_after": left, **ratios}

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        warnings = []
        if self.scr_after == 0 < self.scr_before:
            warnings.append("The absorption after the shock covers the whole gross SCR. Check it.")
        now, later = self.risk_margins["2020"][1], self.risk_margins["2027"][1]
        if is_assumed(self.sheet.regime) and now != later:
            warnings.append(
                f"Regime 2020 is assumed. Under regime 2027 the risk margin after the shock is {figure(later)}, not "
                f"{figure(now)}. {ADVICE}"
            )
        return warnings

    def to_dict(self) -> Document:
        """The figures by name."""
        figures = {name: value for name, value in vars(self).items() if name != "sheet"}
        return {
            **figures,
            "regime": self.sheet.regime,
            "coverage": {regime: self.coverage(regime) for regime in self.risk_margins},
        }

    def _funds_table(self) -> Table:
        columns = []
        for regime, margins in self.risk_margins.items():
            funds_before, funds_after, *ratios = self.coverage(regime).values()
            shown = (None if ratio is None else percent(ratio) for ratio in ratios)
            columns.append([*margins, funds_before, funds_after, *shown])
        names = [f"{name} {side}" for name in ("risk margin", "own funds", "coverage") for side in ("before", "after")]
        rows = list(zip([*names, "coverage, SCR frozen"], *columns, strict=True))
        note = f"The shock takes {figure(self.net_loss)} from own funds."
        if not len(self.sheet.run_off):
            note += " No run_off is given, so there is no risk margin."
        return Table("Balance sheet", ("regime", *self.risk_margins), rows, note)

    def summary(self) -> Summary:
        sheet = self.sheet
        ratios = self.coverage()
        answer = [f"The SCR goes from {figure(self.scr_before)} to {figure(self.scr_after)}."]
        rows = [
            ("SCR before", self.scr_before),
            *((name.replace("_", "-"), part) for name, part in self.parts.items()),
            ("SCR after", self.scr_after),
        ]
        note = (
            "The parts are taken in this order. The SCR would be unchanged with an absorption of "
            f"{figure(self.break_even)} after the shock."
        )
        tables = [Table("The change in the SCR", ("", "amount"), rows, note)]

        def shown(ratio: float | None) -> str:
            return "undefined" if ratio is None else percent(ratio)

        if sheet.own_funds is not None:
            answer.append(
                f"Under regime {sheet.regime}, the coverage ratio goes from {shown(ratios['before'])} to "
                f"{shown(ratios['after'])}. A frozen SCR would have shown {shown(ratios['frozen'])}."
            )
        if sheet.own_funds is not None or len(sheet.run_off):
            tables.append(self._funds_table())
        return Summary("After the shock", answer, tables, self.warnings)
