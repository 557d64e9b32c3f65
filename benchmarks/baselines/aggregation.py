"""TVaR derivatives by partition, and a t copula through a table of its normal scores."""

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
    rng, mixing = np.random.default_rng(seed), np.linalg.cholesky(0.25 + 0.75 * np.eye(10)).T
    grid, step = np.linspace(-8, 8, 2**14, retstep=True)
    table = np.exp(-0.5 * np.sign(grid) * special.ndtri(special.stdtr(5, -np.sinh(np.abs(grid)))))
    rises, losses = np.diff(table), np.empty((draws, 10))
    for block in np.array_split(losses, draws // 2000):
        scores = rng.standard_normal(block.shape) @ mixing / np.sqrt(rng.chisquare(5, (len(block), 1)) / 5)
        places = (np.arcsinh(scores) + 8) / step
        cells = places.astype(int)
        block[:] = table.take(cells, mode="clip") + (places - cells) * rises.take(cells, mode="clip")
    worst = np.argpartition(losses @ np.ones(10), -draws // 100)[-draws // 100 :]
    return losses[worst].mean(0) - np.ones(draws) @ losses / draws
