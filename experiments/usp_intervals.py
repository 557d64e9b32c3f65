"""The coverage of the 95% intervals of reserve, of excess and of the USP's delta, each under its own model."""

from collections.abc import Iterator

import numpy as np

import solvjax as sj
from experiments.harness import Run
from experiments.usp_note import growing
from solvjax.analyses.specific.excess import factor_interval
from solvjax.core.result import Table
from solvjax.core.text import percent
from solvjax.regulation.chain_ladder import chain_ladder
from solvjax.regulation.reserve_error import raw_sigmas, reserve_error, simulate
from solvjax.regulation.specific import lognormal_factor


def reserve_case(years: int, width: int, noise: float, trials: int) -> tuple[float, float]:
    """The coverage, and how often any hypothesis is rejected. ``noise`` is the first step's relative deviation."""
    decay = 0.55 ** np.arange(width - 1)
    factors = 1 + decay
    variances = 1000 * (2 * noise * decay) ** 2
    triangles = simulate(np.geomspace(1000, 1500, years), factors, variances, trials, np.random.default_rng(years))
    found = [reserve_error(chain_ladder(paid), 1000, 0.95, seed) for seed, paid in enumerate(triangles)]
    lower, upper = np.transpose([each.interval for each in found])
    truths = raw_sigmas(triangles, factors, variances)
    return float(np.mean((lower <= truths) & (truths <= upper))), float(
        np.mean([min(each.p_values.values()) <= 0.05 for each in found])
    )


def excess_case(size: int, sigma: float, limit: float | None, trials: int) -> float:
    """The coverage for standard lognormal claims, with the retention two deviations up."""
    retention = float(np.exp(2 * sigma))
    top = limit and limit * retention
    truth = lognormal_factor(np.exp(sigma**2 / 2), sigma**2, retention, top)
    samples = np.random.default_rng(size).lognormal(0, sigma, (trials, size))
    lower, upper = np.transpose(
        [factor_interval(each, retention, top, 500, 0.95, seed) for seed, each in enumerate(samples)]
    )
    return float(np.mean((lower <= truth) & (truth <= upper)))


def delta_case(delta: float, trials: int) -> float:
    """The coverage of the default interval for a delta on its bound."""
    truth = growing(10, 0.07, delta)
    fits = (sj.USP.fit(truth.volumes, losses) for losses in truth.rvs((trials, 10), 0))
    lower, upper = np.transpose([sj.bootstrap(fit, lambda model: model.delta, 400).interval() for fit in fits])
    return float(np.mean((lower <= delta) & (delta <= upper)))


def run(settings: Run) -> Iterator[Table]:
    """A table for each."""
    trials = settings.size(1000, 2)
    triangles = [(5, 5, 0.05), (10, 10, 0.05), (10, 10, 0.2), (15, 8, 0.1)]
    rows = [
        (", ".join(map(str, case)), *(percent(each, 3) for each in reserve_case(*case, trials))) for case in triangles
    ]
    yield Table(f"reserve, {trials:,} trials", ("years, width, noise", "coverage", "rejected"), rows)
    claims = [(30, 1.0, None), (300, 1.0, 5.0), (300, 2.0, None), (1000, 1.5, 10.0)]
    rows = [(", ".join(map(str, case)), percent(excess_case(*case, trials), 3)) for case in claims]
    yield Table(f"excess, {trials:,} trials", ("claims, sigma, top over retention", "coverage"), rows)
    fewer = settings.size(400, 2)
    rows = [(str(delta), percent(delta_case(delta, fewer), 3)) for delta in (0.0, 1.0)]
    yield Table(f"delta, {fewer} trials", ("true delta", "coverage"), rows)
