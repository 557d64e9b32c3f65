"""How accurate the tail correlations are, and whether their standard errors cover."""

from collections.abc import Iterator

import numpy as np

import solvjax as sj
from experiments.harness import Run
from solvjax.capital.allocation.result import CapitalDerivatives
from solvjax.core.result import Table
from solvjax.core.text import percent

CORRELATION = 0.5 ** np.abs(np.subtract.outer(np.arange(10), np.arange(10))) * 0.8 + 0.2
EXPOSURES = np.linspace(0.5, 1.5, 10)


def elliptical_scenarios(df: float | None, seed: int, size: int = 10**6) -> np.ndarray:
    """Ten normal or Student-t lines, drawn by NumPy."""
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((size, 10)) @ np.linalg.cholesky(CORRELATION).T
    return np.asarray(normals if df is None else normals / np.sqrt(rng.chisquare(df, (size, 1)) / df))


def elliptical_portfolio(df: float | None) -> sj.Portfolio:
    """The same lines as a description."""
    line = sj.lines.Normal() if df is None else sj.lines.StudentT(df)
    copula = sj.copulas.Gaussian(CORRELATION) if df is None else sj.copulas.StudentT(CORRELATION, df)
    return sj.Portfolio({str(place): line for place in range(10)}, copula, EXPOSURES)


def covered(results: list[CapitalDerivatives], exact: CapitalDerivatives) -> list[str]:
    """The share of entries within two standard errors of the truth."""
    return [
        percent(
            np.mean(
                [
                    abs(getattr(each, name) - getattr(exact, name)) <= 2 * getattr(each.standard_errors, name)
                    for each in results
                ]
            ),
            3,
        )
        for name in ("capital", "gradient", "hessian", "tail_correlation")
    ]


def run(settings: Run) -> Iterator[Table]:
    """For normal and t(5) lines, where the tail correlation is known to be the linear one."""
    seeds = range(100, settings.size(108, 101))
    size = settings.size(10**6, 20_000)
    measures = (sj.TVaR(0.99), sj.VaR(0.99), sj.Wang(0.99))
    errors = []
    coverage = []
    for name, df in settings.size({"normal": None, "t(5)": 5}, {"normal": None}).items():
        portfolio = elliptical_portfolio(df)
        exact = sj.elliptical_derivatives(np.ones(10), CORRELATION, EXPOSURES, measures[0], df)
        samples = (elliptical_scenarios(df, seed, size) for seed in seeds)
        given = [[sj.capital_derivatives(sample, EXPOSURES, measure) for measure in measures] for sample in samples]
        drawn = [
            [portfolio.capital_derivatives(measure, max(size, 500_000), seed) for measure in measures] for seed in seeds
        ]
        for source, results in ("scenarios", given), ("portfolio", drawn):
            largest = [[np.abs(each.tail_correlation - CORRELATION).max() for each in row] for row in results]
            errors.append((f"{name}, {source}", *(f"{error:.4f}" for error in np.mean(largest, axis=0))))
        samples = (elliptical_scenarios(df, seed, size // 10) for seed in range(settings.size(20, 1)))
        jackknifed = [
            sj.capital_derivatives(sample, EXPOSURES, measures[0], standard_errors=True) for sample in samples
        ]
        coverage.append((f"{name}, {size // 10:,} scenarios", *covered(jackknifed, exact)))
        coverage.append((f"{name}, portfolio", *covered([row[0] for row in drawn], exact)))
    yield Table(f"Largest error in the tail correlation, mean of {len(seeds)} seeds", ("", *map(str, measures)), errors)
    yield Table(
        "Within two standard errors, at TVaR 99%", ("", "capital", "gradient", "Hessian", "correlation"), coverage
    )
