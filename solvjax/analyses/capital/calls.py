"""The two public calls: the gross headline, and all that ``solvjax capital`` shows."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from solvjax.analyses.capital.choices import check_pricing
from solvjax.analyses.capital.doubts import event_doubts
from solvjax.analyses.capital.extract.basis import Basis
from solvjax.analyses.capital.extract.columns import Extract, Scope, names_of, read_extract, require_same_order
from solvjax.analyses.capital.extract.dates import Dates, Moment
from solvjax.analyses.capital.extract.periods import ByYear
from solvjax.analyses.capital.extract.sources import prepared
from solvjax.analyses.capital.figures import YearFigures, figures_tables
from solvjax.analyses.capital.forecast import MOST_UNASKED, Forecast
from solvjax.analyses.capital.observed import ObservedYears
from solvjax.analyses.capital.one_line import CapitalAnalysis
from solvjax.analyses.capital.settings import Settings
from solvjax.analyses.capital.several_lines import LinesAnalysis, joint_replicates
from solvjax.analyses.capital.sizes import BATCH
from solvjax.analyses.capital.traced import AnnualCapitalEstimator, traced_capital
from solvjax.core.checks import Column, Data, column, is_traced, listing, whole
from solvjax.core.errors import InputError, within
from solvjax.core.record import static
from solvjax.core.result import Result, Summary
from solvjax.core.types import Document, Progress
from solvjax.inference.bunching import USUAL_DAYS
from solvjax.inference.resampling.functions import studied_by
from solvjax.inference.tail.prior import TailPrior
from solvjax.inference.tail.quantile import USUAL_PRIOR
from solvjax.models.compound import Year
from solvjax.models.copulas import Copula, Independent
from solvjax.models.treaties import Layer, Tower, Treaty, as_tower
from solvjax.models.treaties.layers import MOST_REINSTATEMENTS
from solvjax.numerics.differentiation import without_derivative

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
    year: Year
    forecast: Forecast
    party: str = static()
    basis: Basis = Basis()

    @property
    def predictive_scr(self) -> float | None:
        """The predictive quantile less the mean."""
        return self.figures.predictive_scr

    @functools.cached_property
    def doubts(self) -> list[str]:
        """The findings that must be read before the figures."""
        forecast = self.forecast
        gross = self.quantile if self.party == "gross" else forecast.best_figures(forecast.whole).quantile
        exceeded = ObservedYears.of(forecast, forecast.whole).lead(gross, forecast.settings.level)
        return exceeded + event_doubts(forecast, self.basis)

    @property
    def warnings(self) -> list[str]:
        """What a reader of the figures must know."""
        own = self.figures.warnings(self.party, self.forecast.bounds)
        return list(dict.fromkeys([*self.doubts, *self.forecast.warnings, *own]))

    def to_dict(self) -> Document:
        """The figures by name."""
        return self.figures.to_dict() | {"year": self.forecast.listing.periods.target}

    def summary(self) -> Summary:
        settings, year = self.forecast.settings, self.forecast.listing.periods.target_name
        own = self.figures.sentence(f"The {self.party} total of {year}", settings)
        answer = [*self.doubts, own, *self.forecast.sentences()]
        return Summary(
            f"Capital for {year}", answer, figures_tables({self.party: self.figures}, settings), self.warnings
        )


def _taken(function: Callable[..., object], options: Document) -> Document:
    """The options that a function takes, which are removed from the rest."""
    return {name: options.pop(name) for name in inspect.signature(function).parameters if name in options}


def _with_reinstatements(tower: Tower, count: int | None) -> Tower:
    """The treaty with so many reinstatements in each layer that has a limit, but no annual one yet."""
    if count is None:
        return tower
    count = whole(count, "`reinstatements`", 0, MOST_REINSTATEMENTS)
    layers = tower.every_layer
    is_open = [layer.limit is not None and layer.cover is None for layer in layers]
    if not any(is_open):
        raise InputError(
            "`reinstatements` needs a layer with a limit, and with none of its own. Add one, or leave it out."
        )
    pairs = zip(layers, is_open, strict=True)
    return tower.with_layers([layer.replace(reinstatements=count) if takes else layer for layer, takes in pairs])


def _basis_for(tower: Tower, basis: Basis) -> Basis:
    """Beside layers for each event, the others can only be for each claim."""
    return dataclasses.replace(basis, layer_per="claim") if tower.event_layers else basis


@studied_by(AnnualCapitalEstimator.of)
def annual_capital(
    claims: Data,
    years: float | npt.ArrayLike | None = None,
    level: float = 0.995,
    replicates: int | None = None,
    seed: int = 0,
    *,
    treaty: Treaty | Sequence[Layer] | None = None,
    **options: Any,
) -> AnnualCapital:
    """The headline of ``solvjax capital``: gross, or net of a ``treaty``.

    ``years`` is the number of years that the claims span, or each claim's year or date. ``options`` are those of
    ``analyse_capital`` for one line.

    Under ``jit`` or ``vmap``, ``years`` is a whole number and ``replicates`` are by default 1,000. It then gives only
    the ``quantile``, ``lower``, ``upper`` and ``predictive``, which are NaN for claims that it would refuse.
    """
    if is_traced(claims):
        fixed = without_derivative(jnp.asarray(claims, float), "annual_capital has no derivative. Use a Compound's.")
        traced_options = options | {"treaty": treaty, "draws": replicates or 1000}
        return traced_capital(fixed, years, level, seed, traced_options)  # type: ignore[return-value]
    settings = Settings(level, replicates=replicates, seed=seed, **_taken(Settings, options))
    tower = _with_reinstatements(as_tower(treaty), options.pop("reinstatements", None))
    basis = _basis_for(tower, Basis(**_taken(Basis, options)))
    columns, progress = _taken(read_extract, options), options.pop("progress", None)
    if options:
        raise InputError(f"annual_capital has no option {listing(list(options))}. See analyse_capital.")
    forecast = Forecast.of(prepared(*read_extract(claims, years, **columns), basis), settings)
    name, party = forecast.parties(tower).popitem()
    found = forecast.figures(party, progress=progress)
    own = found.quantile, found.lower, found.upper, found.predictive, found.mean, found.scr
    return AnnualCapital(*own, found, forecast.year(party), forecast, name, basis)


def _line_names(by: Column | npt.ArrayLike, count: int) -> np.ndarray:
    names = names_of(by, count, "names of lines")
    names.refuse(names.values == "", "blanks", "Give every claim its line, or leave those claims out.")
    if not 2 <= len(distinct := np.unique(names.values)) <= _MOST_LINES:
        raise InputError(
            f"`by` gives {len(distinct):,} line(s), but must give from 2 to {_MOST_LINES}: {listing(distinct, 4)}. "
            "Choose another column, or leave it out."
        )
    return names.values


def _forecasts(
    extract: Extract, scope: Scope, basis: Basis, settings: Settings, stream: int = 0
) -> tuple[Forecast, Forecast | None]:
    """A line's forecast; and if its claims bunch in time, the one that an hours clause would give."""
    is_a_line = extract.lines is not None
    forecast = Forecast.of(prepared(extract, scope, basis, is_a_line), settings, stream)
    bunching = forecast.listing.bunching
    if bunching is None or not bunching.is_found or basis.event_hours is not None:
        return forecast, None
    try:
        found = prepared(extract, scope, dataclasses.replace(basis, event_hours=24 * USUAL_DAYS), is_a_line)
        is_other = len(found.amounts) != len(forecast.listing.amounts)
        return forecast, Forecast.of(found, dataclasses.replace(settings, replicates=0)) if is_other else None
    except InputError:  # the advice then stands without a figure
        return forecast, None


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
    dates: Dates | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    year_start: str | None = None,
    for_year: int | None = None,
    reported: Dates | None = None,
    valuation: Moment | None = None,
    is_open: npt.ArrayLike | None = None,
    events: Column | npt.ArrayLike | None = None,
    event_hours: float | None = None,
    treaty: Treaty | Sequence[Layer] | None = None,
    layer_per: str = "event",
    reinstatements: int | None = None,
    cost_of_capital: float | None = None,
    by: Column | npt.ArrayLike | None = None,
    copula: Copula | None = None,
    exposure: ByYear | Mapping[str, ByYear] | None = None,
    next_exposure: float | None = None,
    inflation: float | None = None,
    index: ByYear | None = None,
    deductible: float | None = None,
    limit: float | None = None,
    max_claim: float | None = None,
    max_event: float | None = None,
    above: float | None = None,
    drop_zeros: bool = False,
    drop_negative: bool = False,
    counts: str = "auto",
    trend: str = "auto",
    model: str | None = None,
    k: int | None = None,
    prior: TailPrior | None = USUAL_PRIOR,
    level: float = 0.995,
    replicates: int | None = None,
    confidence: float = 0.95,
    seed: int = 0,
    progress: Progress | None = None,
) -> CapitalAnalysis | LinesAnalysis:
    """A year's capital from a listing of claims, gross and net, as ``solvjax capital`` shows it.

    It needs each claim's date or year, or the number of ``years``. ``start`` and ``end`` are the first and last day or
    year observed, ``year_start`` is a month and a day such as ``"07-01"``, and ``for_year`` is the year of the capital.
    With the dates on which claims were ``reported``, recent years are completed as of the ``valuation``. ``is_open``
    marks the open claims. Claims are grouped into occurrences by the names of their ``events`` or by ``event_hours``,
    and ``layer_per`` says whether a layer applies to each ``"event"`` or ``"claim"``. ``reinstatements`` limits
    those of the layers that have no annual limit. Given the layers' premiums and a yearly ``cost_of_capital``, other
    retentions and reinstatements are weighed against them. No claim exceeds ``max_claim``,
    and no event ``max_event``; only those ``above`` an amount count. ``exposure`` and ``index`` give a number for each
    year, and for the next. ``counts`` is ``"poisson"`` or ``"negative_binomial"``, ``trend`` is ``"none"`` or
    ``"continued"``, and tests choose by default. ``model`` names a family in place of the tail of ``tail_quantile``.
    With ``by``, each claim's line, the ``copula`` joins the lines in the order of their sorted names. Unless
    ``replicates`` are given, enough are drawn to bring the upper end's simulation error under 5%.
    """
    arguments = dict(locals())
    settings, basis = Settings(**_taken(Settings, arguments)), Basis(**_taken(Basis, arguments))
    tower = _with_reinstatements(as_tower(treaty), reinstatements)
    basis = _basis_for(tower, basis)
    if cost_of_capital is not None:
        check_pricing(tower, cost_of_capital, is_by_line=by is not None)
    columns = _taken(read_extract, arguments)
    if by is None:
        if copula is not None:
            raise InputError("A `copula` joins several lines. Give each claim's line with `by`.")
        forecast, as_events = _forecasts(*read_extract(**columns), basis, settings)
        return CapitalAnalysis.of(
            forecast, basis, tower, reinstatements, as_events, MOST_UNASKED, progress, cost_of_capital
        )

    require_same_order(claims, by=by)
    extract, scope = read_extract(**columns, lines=_line_names(by, len(column(claims, "claims").values)))
    assert extract.lines is not None
    names = np.unique(extract.lines).tolist()
    if not isinstance(copula, Copula | None):
        raise InputError("The copula must be one of solvjax.copulas, such as Gaussian(0.25).")
    copula = copula or Independent()
    copula.check(len(names))
    joint_replicates(settings, len(names), tower)  # which checks the memory
    most = BATCH * max(1, MOST_UNASKED // BATCH // (2 * len(names)))
    lines = {}
    for stream, name in enumerate(names):
        with within(f"line {name}"):
            own = _of_line(basis, name)
            forecast, as_events = _forecasts(extract.only(extract.lines == name), scope, own, settings, stream)
            lines[name] = CapitalAnalysis.of(forecast, own, tower, reinstatements, as_events, most)
        if progress:
            progress(stream + 1, len(names))
    return LinesAnalysis.of(lines, copula, tower, settings, progress)
