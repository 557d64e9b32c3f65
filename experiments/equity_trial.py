"""The coverage of the 95% interval for an equity's annual capital, from 2,500 daily returns."""

from collections.abc import Callable, Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

import solvjax as sj
from experiments.harness import Run
from solvjax.analyses.equities.equity import turbulent_variance
from solvjax.core.result import Table
from solvjax.core.text import decimals, percent
from solvjax.core.types import Real
from solvjax.inference.resampling.dependence import clustering_test
from solvjax.inference.resampling.statistic import FixedStatistic
from solvjax.models.merton.cumulants import matched_fit

SIZE, YEAR = 2500, 252
Paths = Callable[[np.random.Generator, int, int], np.ndarray]
"""From a generator, a number of paths and their length, to a row of returns for each path."""


def jumps(model: sj.Merton, generator: np.random.Generator, paths: int, length: int) -> np.ndarray:
    """Independent returns."""
    counts = generator.poisson(model.intensity, (paths, length))
    deviations = np.sqrt(model.sigma**2 + counts * model.jump_sigma**2)
    return generator.normal(model.drift + counts * model.jump_mean, deviations)


def garch(
    shock: float, memory: float, df: float, generator: np.random.Generator, paths: int, length: int
) -> np.ndarray:
    """GARCH(1,1) with t innovations and a daily deviation of 1.2%, after 500 days to settle."""
    usual = 0.012**2
    variance = np.full(paths, usual)
    returns = np.empty((length, paths))
    for day in range(-500, length):
        move = np.sqrt(variance * (df - 2) / df) * generator.standard_t(df, paths)
        variance = usual * (1 - shock - memory) + shock * move**2 + memory * variance
        returns[max(day, 0)] = 0.0002 + move
    return returns.T


CASES: dict[str, Paths] = {
    "symmetric jumps": partial(jumps, sj.Merton(0.0002, 0.008, 0.1, 0.025)),
    "downward jumps": partial(jumps, sj.Merton(0.0012, 0.008, 0.05, 0.02, -0.02)),
    "GARCH 0.08, 0.90, t(6)": partial(garch, 0.08, 0.90, 6),
    "GARCH 0.07, 0.92, t(5)": partial(garch, 0.07, 0.92, 5),
}


class _AnnualCapital(FixedStatistic):
    turbulent_variance: float

    @property
    def is_heavy(self) -> bool:
        return True

    def __call__(self, model: sj.Merton) -> dict[str, Real]:
        turbulent = 100 * jnp.expm1(-ndtri(0.005) * jnp.sqrt(YEAR * self.turbulent_variance) - YEAR * model.mean())
        return {"capital": sj.target_capital(model.over(YEAR)), "turbulent": turbulent}


def capital_interval(returns: np.ndarray, replicates: int) -> tuple[float, float, float, bool]:
    """The command's lower end, capital and upper end, and whether it uses blocks. The other figures are left out."""
    has_clusters = clustering_test(returns).p_value < 0.05
    fit = matched_fit(sj.Merton.fit(returns))
    statistic = _AnnualCapital(turbulent_variance(returns, YEAR))
    result = sj.bootstrap(fit, statistic, replicates, scheme="block" if has_clusters else "resample")
    (lower, _), uppers = result.interval()
    return lower, float(result.estimate[0]), uppers.max() if has_clusters else uppers[0], has_clusters


def run(settings: Run) -> Iterator[Table]:
    """One table, whose true values come from simulated years."""
    trials = settings.size(300, 1)
    rows = []
    for seed, (name, paths) in enumerate(CASES.items()):
        generator = np.random.default_rng(seed)
        years = [paths(generator, settings.size(20_000, 200), YEAR).sum(axis=1) for _ in range(settings.size(20, 1))]
        truth = 100 * np.expm1(-np.quantile(years, 0.005))
        lower, capital, upper, blocks = np.transpose(
            [capital_interval(each, 512) for each in paths(generator, trials, SIZE)]
        )
        coverage = np.mean((lower <= truth) & (truth <= upper))
        amounts = (decimals(amount, ".1f") for amount in (truth, np.median(capital), np.median(upper - lower)))
        rows.append((name, percent(coverage, 3), *amounts, percent(blocks.mean(), 2)))
    yield Table(
        f"{trials} trials",
        ("returns", "coverage", "truth", "estimate", "width", "blocks"),
        rows,
        "Estimate and width are medians.",
    )
