"""The jobs that take most of the time, each at a typical size, as a GPU would be given them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from solvjax.analyses.capital.calls import annual_capital
from solvjax.capital.allocation import blocks
from solvjax.capital.allocation.differentiable import capital_of
from solvjax.capital.allocation.table import read_block
from solvjax.capital.annual import annual_quantile
from solvjax.capital.measures import TVaR
from solvjax.capital.portfolio import Portfolio
from solvjax.capital.replicated_years import POINTS, batched_years
from solvjax.capital.reserves.backtest import as_known
from solvjax.capital.reserves.risk import METHODS
from solvjax.capital.reserves.simulation import Book, batched_futures
from solvjax.core.types import PyTree, Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.general.search import short_searches
from solvjax.fitting.general.space import space_of
from solvjax.fitting.observation import Observation
from solvjax.inference.diagnostics.tail_fit import GRID_POINTS, searches_on_grid
from solvjax.inference.resampling.bias import study_scheme
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.inference.resampling.runner import Runner, refit_program
from solvjax.inference.resampling.schemes import Scheme
from solvjax.inference.resampling.statistic import FixedStatistic
from solvjax.models.blended import Blended
from solvjax.models.burr import Burr
from solvjax.models.compound import Compound
from solvjax.models.copulas import StudentT
from solvjax.models.counts import Poisson
from solvjax.models.lognormal import Lognormal
from solvjax.models.merton import Merton
from solvjax.models.tails import GeneralisedPareto, Hill
from solvjax.models.treaties import Layer, Tower
from solvjax.models.usp import USP
from solvjax.models.weibull import Weibull
from solvjax.numerics.streams import seed_key
from solvjax.regulation.chain_ladder import chain_ladder
from solvjax.runtime import batches, streaming
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel, Program

_BLENDED = Blended(5.0, 0.4, 353.553971, 3.9)
_BURR = Burr(1.5, 2.0, 1.0)
_LAYER, _HIGHER_LAYER = Layer(200, 300, reinstatements=2, premium=100), Layer(500, 500, reinstatements=1)
_YEAR = Compound(Poisson(30), _BURR)
_TVAR = TVaR(0.99)
_SCENARIOS, _LINES = 1_000_000, 20


class Plan(NamedTuple):
    """A job's program, and how many of its units one run of it takes."""

    program: Program
    batch: int


class Job(NamedTuple):
    """``unit`` is what its batch counts."""

    title: str
    unit: str
    plan: Callable[[], Plan]


def _of_batched(batched: Batched, units_in_a_row: int = 1) -> Plan:
    return Plan(batched.program(batched.batch.size), batched.batch.size * units_in_a_row)


def _refits(scheme: Scheme) -> Plan:
    batch_size = Runner().shape(scheme)[1]
    return Plan(refit_program(scheme, batch_size), batch_size)


def _study(truth: PyTree, size: int | None, before_record: bool = False, **options: object) -> Plan:
    return _refits(study_scheme(truth, size, 0, None, before_record, options))


def _headline_study(truth: Distribution, size: int, estimator: str) -> Plan:
    return _refits(study_scheme(truth, size, 0, estimator, False, {}, lambda model: model.quantile(0.995)))


def _resampling(truth: Blended | Merton, size: int, scheme: str) -> Plan:
    return _refits(bootstrap_scheme(type(truth).fit(truth.sample(0, size)), scheme, 0))


def _ranking_refits() -> Plan:
    counts = np.ones((1000, GRID_POINTS))
    return _of_batched(short_searches(searches_on_grid(space_of(_BURR, 0.0), Observation(), counts[0], counts), 100))


def _replicated_years(*layers: Layer) -> Plan:
    forecast = annual_capital(_BLENDED.sample(0, 2000), 10, replicates=0).forecast
    models = next(forecast.models(batches.MOST_ROWS, forecast.parts))
    party = forecast.parties(Tower(layers)).popitem()[1]
    return _of_batched(batched_years(models, party, 0.995, np.zeros(POINTS), forecast.cells))


class _AnnualQuantile(FixedStatistic):
    def __call__(self, model: Distribution) -> dict[str, Real]:
        return {"quantile": annual_quantile(model, 197)}


def _annual_quantiles() -> Plan:
    models = jax.tree.map(lambda leaf: np.full(1, leaf), _BLENDED)
    return _of_batched(_AnnualQuantile().batched(models, batches.MOST_ROWS))


def _reserve_futures(method: str) -> Plan:
    payments = np.random.default_rng(0).gamma(20, 0.7 ** np.arange(10), (10, 10))
    fit = chain_ladder(as_known(payments.cumsum(axis=1), 10))
    book = Book.of(fit)
    return _of_batched(batched_futures(METHODS[method](fit, book), book, 1.0, 0, batches.MOST_ROWS))


def _portfolio() -> Plan:
    copula = StudentT(0.25, 5)
    portfolio = Portfolio({str(line): Lognormal(0.0, 0.5) for line in range(10)}, copula)
    more = portfolio.mix, blocks.smoother_for(_TVAR, 10**8)
    batched = portfolio.batched(blocks.derivatives_of_blocks, seed_key(0), None, 2000, *more)
    return _of_batched(batched, blocks.BLOCK)


def _table() -> Plan:
    height = streaming.piece_height(_SCENARIOS, _LINES)
    rows, ones = (np.ones((1, _LINES)), np.ones(1)), np.ones(_LINES)
    return Plan(streaming.piece_program(read_block, rows, (ones, 0.0, ones), height), height)


def _of_mixes(scenarios: Array, mixes: Array) -> PyTree:
    return jax.vmap(jax.value_and_grad(lambda mix: capital_of(scenarios, mix, _TVAR)))(mixes)


def _mixes() -> Plan:
    table = batches.outline(np.ones((1, _LINES)), _SCENARIOS)
    mixes = np.ones((1024, _LINES))
    return _of_batched(Batched(Kernel(_of_mixes), lambda rows: (table, rows), mixes, on_cpu=1, numbers=_SCENARIOS))


SIZES = (
    "A study's sample has 1,000 losses, but 200 for Hill, 109 for the generalised Pareto, 10 years for the USP and "
    "2,500 returns for Merton; annual_capital's has 10 years of 30 claims, and 1,000 posterior draws. "
    "The resampling and the years are of 2,000 claims. The triangle has 10 years. The portfolio has 10 lines, and the "
    "last two jobs' table has a million scenarios of 20."
)
JOBS = {
    "blended_study": Job("Blended study", "replicate", partial(_study, _BLENDED, 1000, max_tail_share=0.05)),
    "blended_resampling": Job("Blended resampling", "replicate", partial(_resampling, _BLENDED, 2000, "resample")),
    "weibull_study": Job("Weibull study", "replicate", partial(_study, Weibull(0.8, 1.0), 1000)),
    "burr_study": Job("Burr study", "replicate", partial(_study, _BURR, 1000)),
    "hill_study": Job("Hill study", "replicate", partial(_study, Hill(1.0, 1.0, 0.5), 200, before_record=True, k=20)),
    "pareto_study": Job("Generalised Pareto", "replicate", partial(_study, GeneralisedPareto(10.0, 7.0, 0.5), 109)),
    "usp_study": Job("USP study", "replicate", partial(_study, USP(np.geomspace(100, 640, 10), 0.7, 0.07, 0.5), None)),
    "merton_study": Job("Merton, clear jumps", "replicate", partial(_study, Merton(0.0003, 0.008, 0.1, 0.03), 2500)),
    "merton_blocks": Job(
        "Merton, weak, blocks", "replicate", partial(_resampling, Merton(0.0, 0.8, 1.0, 0.8), 2500, "block")
    ),
    "severity_step": Job("severity, the refits", "replicate", _ranking_refits),
    "capital_years": Job("capital, the years", "replicate", _replicated_years),
    "capital_layer": Job("capital, annual terms", "replicate", partial(_replicated_years, _LAYER)),
    "capital_tower": Job("capital, a tower", "replicate", partial(_replicated_years, _LAYER, _HIGHER_LAYER)),
    "tail_quantile": Job("tail_quantile study", "sample", partial(_headline_study, _BURR, 1000, "tail_quantile")),
    "annual_capital": Job("annual_capital study", "sample", partial(_headline_study, _YEAR, 10, "annual_capital")),
    "annual_quantile": Job("annual_quantile", "replicate", _annual_quantiles),
    "reserve_risk": Job("reserve_risk, calibrated", "replicate", partial(_reserve_futures, "calibrated")),
    "reserve_odp": Job("reserve_risk, odp", "replicate", partial(_reserve_futures, "odp")),
    "portfolio": Job("Portfolio", "draw", _portfolio),
    "capital_derivatives": Job("capital_derivatives", "scenario", _table),
    "capital_of": Job("capital_of", "mix", _mixes),
}
