"""The reserve's one-year loss beside the textbook methods and the standard formula, with a backtest."""

import contextlib
from typing import Self

import numpy as np

from solvjax.capital.reserves.backtest import PastYear, backtest, backtest_sentence, backtest_table
from solvjax.capital.reserves.risk import METHODS, TITLES, ReserveRisk, figures_of
from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import Approximate, about, percent
from solvjax.core.types import Document
from solvjax.regulation.chain_ladder import ChainLadder
from solvjax.regulation.specific import Steps

_LEAST_REPLICATES, _MOST_FOR_CHECKS = 10_000, 20_000


class OneYearRisk(Result):
    """The ``risk`` by the chosen method, the ``quantiles`` by each, and the ``past`` years of a backtest."""

    risk: ReserveRisk
    quantiles: dict[str, float]
    past: list[PastYear]
    untried: list[str]
    steps: Steps | None = None

    @classmethod
    def of(cls, fit: ChainLadder, method: str, tail_factor: float, replicates: int, seed: int) -> Self:
        """With at least enough replicates for a 99.5% quantile."""
        count = max(replicates, _LEAST_REPLICATES)
        risk, fewer = ReserveRisk.of(fit, method, count, seed, tail_factor), min(count, _MOST_FOR_CHECKS)
        quantiles = {}
        for name in METHODS:
            with contextlib.suppress(InputError):  # a method that fails on this triangle is shown without a figure
                own = risk if name == method else ReserveRisk.of(fit, name, fewer, seed, tail_factor)
                quantiles[name] = figures_of(np.asarray(own.one_year.values))["quantile"]
        return cls(risk, quantiles, *backtest(fit, method, fewer, seed))

    @property
    def three_sigmas(self) -> dict[str, float]:
        """The standard formula's capital for this reserve alone, by each sigma that is known."""
        if (steps := self.steps) is None:
            return {}
        sigmas = {"standard": steps.standard, "usp": steps.usp, "own": steps.raw}
        return {name: 3 * sigma * self.risk.reserve for name, sigma in sigmas.items() if sigma is not None}

    @property
    def warnings(self) -> list[str]:
        """Those that the chain ladder does not give."""
        warnings = self.risk.own_warnings
        if any(each.loss > each.quantile for each in self.past):
            warnings.append(backtest_sentence(self.past))
        if self.untried:
            warnings.append(f"The backtest leaves out {listing(self.untried)}: the years before allow no projection.")
        return warnings

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        figures = self.risk.to_dict()
        figures["one_year"] |= {"by_method": self.quantiles, "three_sigmas": self.three_sigmas}
        return figures | {"backtest": [each._asdict() for each in self.past]}

    def _comparison(self) -> Table:
        names = {"standard": "the standard sigma", "usp": "the USP", "own": "the triangle's own sigma"}
        amounts = {
            **{TITLES[name]: self.quantiles.get(name, np.nan) for name in METHODS},
            "lognormal, Merz and Wüthrich's error": self.risk.textbook_quantile,
            **{f"3 times {names[name]}": amount for name, amount in self.three_sigmas.items()},
        }
        reserve = self.risk.reserve if self.risk.reserve > 0 else np.nan
        rows = [(name, Approximate.of(amount), percent(amount / reserve, 3)) for name, amount in amounts.items()]
        return Table("The 99.5% one-year loss", ("by", "loss", "of the reserve"), rows)

    def summary(self) -> Summary:
        own, sigmas = self.risk.summary(), self.three_sigmas
        figures, basis = own.answer
        if "standard" in sigmas:
            figures += (
                f" The standard formula's three sigmas are {about(sigmas['standard'])}, or {about(sigmas['usp'])} with "
                "the USP."
            )
        elif sigmas:
            figures += f" Three of the triangle's own sigmas are {about(sigmas['own'])}."
        tables = [self._comparison(), *own.tables, *([backtest_table(self.past)] if self.past else [])]
        return Summary(own.title, [figures, f"{basis} {backtest_sentence(self.past)}"], tables, self.warnings)
