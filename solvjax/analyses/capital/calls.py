"""The two public calls: the gross headline, and all that ``solvjax capital`` shows."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from solvjax.analyses.capital.forecast import Forecast, Settings, YearFigures
from solvjax.analyses.capital.listing import Basis, periods_and_days, prepared
from solvjax.analyses.capital.one_line import CapitalAnalysis, figures_tables, parties
from solvjax.analyses.capital.periods import ByYear, Moment
from solvjax.analyses.capital.several_lines import LinesAnalysis
from solvjax.core.checks import Column, Data, column, listing, whole
from solvjax.core.errors import InputError, within
from solvjax.core.record import static
from solvjax.core.result import Result, Summary
from solvjax.core.types import Document
from solvjax.inference.tail.prior import TailPrior
from solvjax.inference.tail.quantile import USUAL_PRIOR
from solvjax.models.compound import Compound
from solvjax.models.copulas import Copula, Independent
from solvjax.models.treaties import Layer, Treaty, as_tower

_MOST_LINES = 50


class AnnualCapital(Result):
    """Next year's total: its ``quantile`` from ``lower`` to ``upper``, and the ``predictive`` one.

    ``figures`` also has the intervals of the ``mean`` and of the ``scr``, and ``year`` is the best model.
    """

    quantile: float
    lower: float | None
    upper: float | None
    predictive: float | None
    mean: float
    scr: float | None
    figures: YearFigures
    year: Compound
    forecast: Forecast
    party: str = static()

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        return [*self.forecast.sizes.warnings, *self.forecast.listing.warnings, *self.figures.warnings(self.party)]

    def to_dict(self) -> Document:
        """The figures by name."""
        return self.figures.to_dict()

    def summary(self) -> Summary:
        forecast = self.forecast
        own = self.figures.sentence(f"Next year's {self.party} total", forecast.settings)
        answer = [own, forecast.counts.sentence(), forecast.sizes.sentence()]
        return Summary(
            "Next year's capital", answer, figures_tables({self.party: self.figures}, forecast.settings), self.warnings
        )


def _taken(kind: type, options: Document) -> Document:
    """The options that are fields of a dataclass, which are removed from the rest."""
    return {field.name: options.pop(field.name) for field in dataclasses.fields(kind) if field.name in options}


def annual_capital(
    claims: Data,
    years: float | npt.ArrayLike | None = None,
    level: float = 0.995,
    replicates: int = 1000,
    seed: int = 0,
    *,
    treaty: Treaty | Sequence[Layer] | None = None,
    **options: Any,
) -> AnnualCapital:
    """The headline of ``solvjax capital``: gross, or net of a ``treaty``.

    ``years`` is the number of years that the claims span, or each claim's year or date. ``options`` are those of
    ``analyse_capital`` for one line.
    """
    settings = Settings(level, replicates=replicates, seed=seed, **_taken(Settings, options))
    basis = Basis(**_taken(Basis, options))
    given = column(claims, "claims")
    dates, start, end = (options.pop(name, None) for name in ("dates", "start", "end"))
    if options:
        raise InputError(f"annual_capital has no option {listing(list(options))}. See analyse_capital.")
    periods, days = periods_and_days(len(given.values), years, dates, start, end)
    forecast = Forecast.of(prepared(given, periods, days, basis), settings)
    party, sharing = parties(as_tower(treaty)).popitem()
    found = forecast.figures(sharing)
    own = found.quantile, found.lower, found.upper, found.predictive, found.mean, found.scr
    return AnnualCapital(*own, found, forecast.year(sharing), forecast, party)


def _line_names(by: Column | npt.ArrayLike, count: int) -> np.ndarray:
    names = np.array([str(name) for name in np.ravel(by.values if isinstance(by, Column) else np.asarray(by, object))])
    if len(names) != count:
        raise InputError(f"There are {count:,} claims and {len(names):,} names of lines. Give one for each.")
    if not 2 <= len(distinct := np.unique(names)) <= _MOST_LINES:
        raise InputError(
            f"`by` gives {len(distinct):,} line(s), but must give from 2 to {_MOST_LINES}: {listing(distinct, 4)}. "
            "Choose another column, or leave it out."
        )
    return names


def _of_line(basis: Basis, name: str) -> Basis:
    """The basis with this line's own exposure, if each has one."""
    exposures: Any = basis.exposure
    if not isinstance(exposures, Mapping) or not all(hasattr(each, "items") for each in exposures.values()):
        return basis
    if name not in exposures:
        raise InputError(f"The exposure is given for {listing(list(exposures))}, but not for this line. Add it.")
    return dataclasses.replace(basis, exposure=exposures[name])


def analyse_capital(
    claims: Data,
    years: float | npt.ArrayLike | None = None,
    *,
    dates: Column | npt.ArrayLike | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    treaty: Treaty | Sequence[Layer] | None = None,
    reinstatements: int | None = None,
    by: Column | npt.ArrayLike | None = None,
    copula: Copula | None = None,
    exposure: ByYear | Mapping[str, ByYear] | None = None,
    next_exposure: float | None = None,
    inflation: float | None = None,
    index: ByYear | None = None,
    deductible: float | None = None,
    limit: float | None = None,
    drop_zeros: bool = False,
    counts: str = "auto",
    trend: str = "auto",
    model: str | None = None,
    k: int | None = None,
    prior: TailPrior | None = USUAL_PRIOR,
    level: float = 0.995,
    replicates: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> CapitalAnalysis | LinesAnalysis:
    """Everything that ``solvjax capital`` shows. It needs each claim's date or year, or the number of ``years``.

    ``start`` and ``end`` are the first and last day or year observed. ``exposure`` and ``index`` give a number for each
    year, and for the next. ``counts`` is ``"poisson"`` or ``"negative_binomial"``, ``trend`` is ``"none"`` or
    ``"continued"``, and tests choose by default. ``model`` names a family in place of the tail of ``tail_quantile``.
    With ``by``, each claim's line, the ``copula`` joins the lines in the order of their sorted names.
    """
    settings = Settings(level, confidence, replicates, seed, counts, trend, model, k, prior)
    basis = Basis(deductible, limit, drop_zeros, exposure, next_exposure, inflation, index)  # type: ignore[arg-type]
    tower = as_tower(treaty)
    if reinstatements is not None:
        reinstatements = whole(reinstatements, "`reinstatements`", 0, 1000)
        if all(layer.limit is None for layer in tower.layers):
            raise InputError("`reinstatements` needs a layer with a limit. Add one, or leave it out.")
    given = column(claims, "claims")
    periods, days = periods_and_days(len(given.values), years, dates, start, end)
    if by is None:
        if copula is not None:
            raise InputError("A `copula` joins several lines. Give each claim's line with `by`.")
        return CapitalAnalysis.of(
            Forecast.of(prepared(given, periods, days, basis), settings), basis, tower, reinstatements
        )

    names = _line_names(by, len(given.values))
    if not isinstance(copula, Copula | None):
        raise InputError("The copula must be one of solvjax.copulas, such as Gaussian(0.25).")
    copula = copula or Independent()
    copula.tail_dependence(len(set(names)))  # which checks its size
    lines = {}
    for stream, name in enumerate(np.unique(names).tolist()):
        with within(f"line {name}"):
            own = _of_line(basis, name)
            found = prepared(given.without(names != name), periods, None if days is None else days[names == name], own)
            lines[name] = CapitalAnalysis.of(Forecast.of(found, settings, stream), own, tower, reinstatements)
    return LinesAnalysis.of(lines, copula, tower, settings)
