"""TVaR derivatives by partition, and a t copula by SciPy's special functions."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special


def tvar_derivatives(scenarios, exposures):
    """At 99%: the gradient, a windowed Hessian, and the tail correlation."""
    size = len(scenarios)
    tail, half, totals = size // 100, size // 500, scenarios @ exposures
    means = np.ones(size) @ scenarios / size
    rows = np.argpartition(-totals, tail + half)[: tail + half]
    rows = rows[np.argsort(-totals[rows])]
    gradient, window = scenarios[rows[:tail]].mean(0) - means, rows[-2 * half :]
    joint = np.cov(scenarios[window].T)
    along = joint @ exposures
    hessian = (joint - np.outer(along, along) / (along @ exposures)) * 2 * half / (tail * np.ptp(totals[window]))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        alone = np.array(list(pool.map(lambda line: np.partition(line, -tail)[-tail:].mean(), scenarios.T))) - means
    return gradient, (gradient @ exposures * hessian + np.outer(gradient, gradient)) / np.outer(alone, alone)


def copula_allocation(seed, draws):
    """The TVaR 99% allocation of ten lognormal lines, of sigma 0.5, under a t(5) copula of correlation 0.25."""
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((draws, 10)) @ np.linalg.cholesky(0.25 + 0.75 * np.eye(10)).T
    losses = np.exp(0.5 * special.ndtri(special.stdtr(5, normals / np.sqrt(rng.chisquare(5, (draws, 1)) / 5))))
    return losses[np.argpartition(losses.sum(1), -draws // 100)[-draws // 100 :]].mean(0) - losses.mean(0)
