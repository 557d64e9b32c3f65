"""The coverage of the 95% intervals of aggregate --fit-copula, and the cost of a Gaussian copula where a t is true."""

from collections.abc import Iterator

import numpy as np

import solvjax as sj
from experiments.harness import Run
from solvjax.capital.allocation.result import CapitalDerivatives
from solvjax.core.result import Table
from solvjax.core.text import decimals, percent

MEASURE = sj.TVaR(0.99)
CORRELATION = [[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]]
LOGNORMALS = {"a": sj.Lognormal(0.0, 0.4), "b": sj.Lognormal(-0.5, 0.6), "c": sj.Lognormal(-1.0, 0.8)}
UNLIKE = {"a": sj.Gamma(2.0), "b": sj.lines.Pareto(3.0), "c": sj.Weibull(0.8, 0.6)}
TRUTHS = {
    "t, 4 df; lognormals": sj.Portfolio(LOGNORMALS, sj.copulas.StudentT(CORRELATION, 4.0)),
    "Gumbel 1.5; gamma, Pareto, Weibull": sj.Portfolio(UNLIKE, sj.copulas.Gumbel(1.5)),
    "Gaussian; gamma, Pareto, Weibull": sj.Portfolio(UNLIKE, sj.copulas.Gaussian(CORRELATION)),
}
PAIRS = np.triu_indices(3)


def _trial(truth: sj.Portfolio, true: CapitalDerivatives, rows: int, seed: int, replicates: int) -> list[float]:
    """Whether the intervals hold the capital, the allocations and the tail correlations; and the copula's verdicts."""
    found = sj.analyse_dependence(truth.sample(rows, 1000 + seed), None, MEASURE, replicates=replicates, seed=seed)
    assert found.intervals is not None
    assert found.derivatives is not None

    def holds(name: str) -> np.ndarray:
        lower, upper = getattr(found.intervals, name)
        return np.asarray((lower <= getattr(true, name)) & (getattr(true, name) <= upper))

    by_name = {candidate.name: candidate for candidate in found.candidates}
    own = next(each for each in found.candidates if type(each.copula) is type(truth.copula) and " " not in each.name)
    return [
        float(holds("capital")),
        *holds("gradient"),
        *holds("tail_correlation")[PAIRS],
        *np.asarray(found.intervals.capital) / true.capital,
        own.is_rejected,
        by_name["gaussian"].is_rejected,
        any("too few to tell" in warning for warning in found.warnings),
    ]


def _coverage(settings: Run) -> Table:
    trials, replicates = settings.size((100, 200), (1, 40))
    rows = []
    for name, truth in list(TRUTHS.items())[: settings.size(None, 1)]:
        true = truth.capital_derivatives(MEASURE, settings.size(5_000_000, 50_000))
        for size in settings.size((200, 2000), (200,)):
            found = np.array([_trial(truth, true, size, seed, replicates) for seed in range(trials)])
            capital, allocations, correlations, _, verdicts = np.split(found.mean(axis=0), [1, 4, 10, 12])
            coverages = capital[0], allocations.mean(), correlations.mean(), min(*allocations, *correlations)
            width = " to ".join(decimals(end, ".2f") for end in np.median(found[:, 10:12], axis=0))
            rows.append((name, size, *(percent(share, 3) for share in coverages), width, *map(percent, verdicts)))
    header = "capital", "allocation", "tail correlation", "least", "interval", "true out", "Gaussian out", "too few"
    note = (
        f"{trials} tables a row, with {replicates} replicates each. least: of the nine allocations and tail "
        "correlations. interval: the median ends, over the true capital. out: how often that copula is rejected."
    )
    return Table(f"Coverage at {MEASURE}", ("truth", "rows", *header), rows, note)


def _cost_of_a_gaussian(settings: Run) -> Table:
    rows = []
    draws = settings.size(2_000_000, 50_000)
    for count, rho, df in settings.size(
        [(3, 0.25, 3), (3, 0.25, 8), (3, 0.6, 3), (10, 0.25, 3), (10, 0.25, 8)], [(3, 0.25, 3)]
    ):
        truth = sj.Portfolio({str(line): sj.Lognormal(0.0, 0.5) for line in range(count)}, sj.copulas.StudentT(rho, df))
        fitted = truth.replace(copula=sj.copulas.Gaussian.fit(truth.sample(settings.size(20_000, 200))).model)
        errors = []
        for measure in sj.VaR(0.995), MEASURE:
            right, wrong = (each.capital_derivatives(measure, draws) for each in (truth, fitted))
            errors.append(decimals(wrong.capital / right.capital - 1, "+.1%"))
        between = (decimals(each.tail_correlation[np.triu_indices(count, 1)].mean(), ".2f") for each in (right, wrong))
        rows.append((count, rho, df, *errors, *between))
    header = "lines", "rho", "df", "VaR 99.5%", str(MEASURE), "true tail correlation", "Gaussian's"
    note = "The error in capital. The lines are lognormal with sigma 0.5, and known. The fit is to 20,000 rows."
    return Table("A fitted Gaussian copula where the truth is a t", header, rows, note)


def run(settings: Run) -> Iterator[Table]:
    """The two tables."""
    yield _coverage(settings)
    yield _cost_of_a_gaussian(settings)
