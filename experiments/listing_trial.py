"""annual_capital on extracts with late reports, events, a largest claim or a growing book; and its false alarms."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import solvjax as sj
from experiments._books import Book
from experiments._truths import truths
from experiments.harness import Run
from solvjax.core.result import Table
from solvjax.core.text import decimals, percent

LOGNORMAL, WIDE, LOMAX, GAMMA = stats.lognorm(1).ppf, stats.lognorm(2).ppf, stats.lomax(2).ppf, stats.gamma(2).ppf
Case = tuple[Book, dict[str, Any]]
"""A book, and the changes to what its extract says."""
_ALARMS = (
    "The model is contradicted",
    "bunch in time",
    "Late reporting",
    "sum insured or a policy limit bounds",
    "bad season",
)


def _total_losses(levels: np.ndarray) -> np.ndarray:
    """Partial losses, and total ones of sums insured of 50, 200 and 1,000."""
    return np.select([levels > 0.997, levels > 0.985, levels > 0.95], [1000, 200, 50], np.minimum(WIDE(levels), 50))


def _exponential(mean: float) -> Any:
    return lambda generator, amounts: generator.exponential(mean, amounts.size)


def _late_reports() -> dict[str, Case]:
    def lognormal(generator: np.random.Generator, amounts: np.ndarray) -> np.ndarray:
        return generator.lognormal(0, 1, amounts.size)

    def by_size(generator: np.random.Generator, amounts: np.ndarray) -> np.ndarray:
        return generator.exponential(0.8 * amounts**0.5)

    return {
        "gamma, 3 months": (Book(GAMMA, 100, delay=_exponential(0.25)), {}),
        "lognormal, 2 years": (Book(LOGNORMAL, delay=_exponential(2)), {}),
        "gamma, 3 years": (Book(GAMMA, 100, delay=_exponential(3)), {}),
        "Lomax, lognormal delay": (Book(LOMAX, delay=lognormal), {}),
        "lognormal, larger ones later": (Book(LOGNORMAL, 60, delay=by_size), {}),
    }


def _events() -> dict[str, Case]:
    storms = Book(LOGNORMAL, years=20, event_rate=0.7, claims_of_event=stats.lognorm(1, scale=20).ppf)
    heavy = Book(GAMMA, years=20, event_rate=1, claims_of_event=stats.pareto(1.5, scale=8).ppf)
    frequent = Book(LOMAX, event_rate=4, claims_of_event=stats.lognorm(1.3, 1, 8).ppf)
    by_hours = {"events": None, "event_hours": 72}
    return {
        "storms, 20 years": (storms, {}),
        "storms, 10 years": (storms._replace(years=10), {}),
        "Pareto storms": (heavy, {}),
        "frequent events": (frequent, {}),
        "storms, by 72 hours": (storms, by_hours),
        "frequent, by 72 hours": (frequent, by_hours),
    }


def _largest_claims() -> dict[str, Case]:
    return {
        "policy limit, 2% reach it": (Book(WIDE, largest=60), {}),
        "a remote limit": (Book(WIDE, largest=2000), {}),
        "Pareto 0.7": (Book(stats.pareto(0.7).ppf, largest=5000), {}),
        "sums insured": (Book(_total_losses, 100, largest=1000), {}),
        "beta, no pile": (Book(stats.beta(0.3, 5, scale=100).ppf, largest=100), {}),
    }


def _growing_books() -> dict[str, Case]:
    return {
        "30% a year, shock 20%": (Book(LOGNORMAL, growth=0.3, shock=0.2), {}),
        "30% a year, shock 8%": (Book(GAMMA, 20, growth=0.3, shock=0.08), {}),
        "15% a year, no shock": (Book(LOMAX, growth=0.15), {}),
        "15% a year, shock 35%": (Book(GAMMA, growth=0.15, shock=0.35), {}),
        "the first, no exposure": (Book(LOGNORMAL, growth=0.3, shock=0.2), {"exposure": None}),
    }


def _left_unsaid() -> dict[str, Case]:
    late, storms = _late_reports()["lognormal, 2 years"][0], _events()["storms, 20 years"][0]
    return {
        "no report dates": (late, {"reported": None}),
        "no names of events": (storms, {"events": None}),
        "no largest claim": (_largest_claims()["policy limit, 2% reach it"][0], {"max_claim": None}),
    }


def _trial(case: Case, trials: int, seed: int) -> list[float]:
    """Coverage of the quantile and of the SCR; the median estimate over the truth; exceedance; and alarms."""
    book, changes = case
    generator = np.random.default_rng(seed)
    totals = book.next_years(generator, min(300_000, 1500 * trials))
    quantile = np.quantile(totals, 0.995)
    scr = quantile - totals.mean()
    rows = []
    for _ in range(trials):
        found = sj.annual_capital(**book.extract(generator) | changes, replicates=1000)
        own, warnings = found.figures, " ".join(found.warnings)
        assert own.lower is not None
        assert own.upper is not None
        covers_scr = np.nan if own.scr_lower is None else own.scr_lower <= scr <= (own.scr_upper or 0)
        exceeded = np.mean(totals > (own.predictive or 0))
        alarm = any(words in warnings for words in _ALARMS)
        rows.append([own.lower <= quantile <= own.upper, covers_scr, own.quantile / quantile, exceeded, alarm])
    columns = np.ma.masked_invalid(np.array(rows, float))
    coverage, of_scr, _, exceeded, alarms = columns.mean(axis=0).filled(np.nan)
    return [coverage, of_scr, float(np.ma.median(columns[:, 2])), exceeded, alarms]


def _table(title: str, cases: dict[str, Case], trials: int) -> Table:
    figures = np.array([_trial(case, trials, seed) for seed, case in enumerate(cases.values())])
    rows = [
        (
            name,
            percent(coverage, 3),
            percent(of_scr, 3),
            decimals(ratio, ".2f"),
            percent(exceeded, 2),
            percent(alarms, 2),
        )
        for name, (coverage, of_scr, ratio, exceeded, alarms) in zip(
            [*cases, "mean"], [*figures, figures.mean(0)], strict=True
        )
    ]
    note = (
        f"{trials} trials a truth. SCR: its coverage, where there is one. ratio: the median estimate over the truth. "
        "predictive: the true probability of exceeding it. alarms: of a contradiction, bunching, late reports, a "
        "pile at the top or a cut season."
    )
    return Table(title, ("truth", "coverage", "SCR", "ratio", "predictive", "alarms"), rows, note)


def run(settings: Run) -> Iterator[Table]:
    """Each kind of fault with what the extract shows of it, the same left unsaid, and the clean truths by date."""
    kinds: dict[str, dict[str, Case]] = {
        "Late reports": _late_reports(),
        "Events": _events(),
        "A largest claim": _largest_claims(),
        "A growing book": _growing_books(),
        "The same faults, left unsaid": _left_unsaid(),
        "Clean listings": {name: (Book(law), {}) for name, law in truths().items()},
    }
    for title, cases in kinds.items():
        yield _table(title, dict(list(cases.items())[: settings.size(None, 1)]), settings.size(200, 1))
