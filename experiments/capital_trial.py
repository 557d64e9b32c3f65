"""The coverage and the score of annual_capital's 95% interval, and how often its quantiles are exceeded."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

import solvjax as sj
from experiments._truths import Truth, further_truths, judged, shared_trials
from experiments.harness import Run
from solvjax.core.result import Table
from solvjax.core.text import decimals, percent

YEARS, RATE, DISPERSION = 10, 30, 3.0
Method = Callable[[np.ndarray, np.ndarray], tuple[float | None, ...]]
"""From the claims and each one's year, to the lower end, the estimate, the upper end and the predictive quantile."""


def _ours(claims: np.ndarray, years: np.ndarray | int, treaty: sj.Layer | None = None) -> tuple[float | None, ...]:
    period = {"start": 2001, "end": 2000 + YEARS} if np.ndim(years) else {}
    found = sj.annual_capital(claims, years, replicates=1000, treaty=treaty, **period)
    return found.lower, found.quantile, found.upper, found.predictive


def _counts(generator: np.random.Generator, years: int, dispersion: float) -> np.ndarray:
    if dispersion == 1:
        return generator.poisson(RATE, years)
    return generator.negative_binomial(RATE / (dispersion - 1), 1 / dispersion, years)


def _trial(
    method: Method, truth: Truth, net: sj.Layer | None, dispersion: float, trials: int, seed: int
) -> list[float]:
    """The coverage, the score, and the true chances of exceeding the estimate and the predictive quantile."""
    generator = np.random.default_rng(seed)
    log_odds = np.linspace(-18, 18, 200_001)
    table = truth(special.expit(log_odds))
    table = table - (net.recoveries(table) if net else 0)
    counts = _counts(generator, min(400_000, 2000 * trials), dispersion)
    places = np.clip(np.rint((generator.logistic(size=counts.sum()) + 18) / 36 * 200_000), 0, 200_000).astype(int)
    totals = np.sort(np.bincount(np.repeat(np.arange(counts.size), counts), table[places], counts.size))
    histories = (2001 + np.repeat(np.arange(YEARS), _counts(generator, YEARS, dispersion)) for _ in range(trials))
    found = np.array([method(truth(generator.random(years.size)), years) for years in histories], float)
    exceeded = 1 - np.searchsorted(totals, found[:, [1, 3]]).mean(axis=0) / totals.size
    return [*judged(found, float(np.quantile(totals, 0.995))), *exceeded]


def _table(title: str, figures: dict[str, list[float]], references: list[float]) -> Table:
    """``references`` are the reference method's scores on the same samples."""
    rows = np.column_stack([list(figures.values()), references])
    rows = np.column_stack([rows, rows[:, 1] / rows[:, 4]])
    cells = [
        (
            name,
            percent(coverage, 3),
            decimals(score, ".2f"),
            decimals(ratio, ".2f"),
            percent(plain, 2),
            percent(mixed, 2),
        )
        for name, (coverage, score, plain, mixed, _, ratio) in zip(
            [*figures, "mean"], [*rows, rows.mean(0)], strict=True
        )
    ]
    note = (
        "ratio: the score over the reference's, which takes neither dates nor a treaty. plug-in, predictive: the true "
        f"chance of exceeding each. Ratio of the mean scores: {decimals(rows[:, 1].mean() / rows[:, 4].mean(), '.3f')}."
    )
    return Table(title, ("truth", "coverage", "score", "ratio", "plug-in", "predictive"), cells, note)


def _own_trials(title: str, truths: dict[str, Truth], dispersion: float, is_net: bool, trials: int) -> Table:
    """Trials with each claim's year. The layer runs from the 90% to the 99.9% quantile of the true claim."""
    shared = shared_trials()
    figures = {}
    references = []
    for seed, (name, truth) in enumerate(truths.items()):
        retention, top = truth(np.array([0.9, 0.999])).tolist()
        layer = sj.Layer(top - retention, retention) if is_net else None
        case = truth, layer, dispersion, trials, seed
        figures[name] = _trial(functools.partial(_ours, treaty=layer), *case)
        if shared is None or is_net:
            references.append(np.nan)
        else:
            references.append(_trial(lambda claims, _: shared.annual_interval(claims, YEARS), *case)[1])
    return _table(title, figures, references)


def run(settings: Run) -> Iterator[Table]:
    """Ten years of 30 claims: the trials' own case, then overdispersed counts, net capital and further truths."""
    trials = settings.size(400, 1)
    shared = shared_trials()
    truths = dict(list((shared.truths() if shared else further_truths()).items())[: settings.size(None, 1)])
    if shared:
        ours, theirs = (
            shared.over(truths, shared.annual_trial, method, trials=trials)
            for method in (_ours, shared.annual_interval)
        )
        columns = ["coverage", "score", "failure_plug_in", "failure"]
        figures = dict(zip(truths, ours[columns].to_numpy().tolist(), strict=True))
        yield _table("Poisson counts, gross", figures, theirs["score"].tolist())
    fewer = settings.size(200, 1)
    yield _own_trials(f"Counts with {DISPERSION:g} times the variance, gross", truths, DISPERSION, False, fewer)
    yield _own_trials("Poisson counts, net of a layer", truths, 1, True, fewer)
    if not settings.quick:
        yield _own_trials("Further truths: Poisson counts, gross", further_truths(), 1, False, fewer)
