"""Refits of a t copula by pseudo-likelihood, in batched NumPy.

Every sample has the same ranks, so their t quantiles are tabulated once, as series in 4 / df. The search is BFGS on
the exact gradient, from the curvature at the truth.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
DF, ROWS, LINES = 5.0, 1000, 3
PAIRS = np.triu_indices(LINES, 1)
TRUTH = np.append(CORRELATION[PAIRS], 4 / DF)
_TERMS, _BATCH = 12, 20


@functools.cache
def _series():
    """In 4 / df - 1, which runs from -1 to 1: the quantiles, their slopes, and the slope of the terms without data."""
    nodes = chebyshev.chebpts1(_TERMS)
    df = 4 / (1 + nodes)
    t = special.stdtrit(df[:, None], np.arange(1, ROWS + 1) / (ROWS + 1))
    gammas = special.gammaln((df + LINES) / 2) + (LINES - 1) * special.gammaln(df / 2)
    rest = ROWS * (gammas - LINES * special.gammaln((df + 1) / 2))
    rest += LINES * (df + 1) / 2 * np.log1p(t**2 / df[:, None]).sum(axis=1)
    quantiles, rest = (chebyshev.chebfit(nodes, values, _TERMS - 1) for values in (t, rest))
    return quantiles, chebyshev.chebder(quantiles), chebyshev.chebder(rest)


def _gradient(points, ranks):
    quantiles, slopes, rest = _series()
    basis = chebyshev.chebvander(points[:, -1] - 1, _TERMS - 1)
    places = ranks + ROWS * np.arange(len(ranks))[:, None, None]
    t, t_slopes = (basis @ quantiles).take(places), (basis[:, :-1] @ slopes).take(places)
    matrices = np.tile(np.eye(LINES), (len(points), 1, 1))
    matrices[:, *PAIRS] = matrices[:, *PAIRS[::-1]] = points[:, :-1]
    inverse, df = np.linalg.inv(matrices), 4 / points[:, -1:]
    solved = inverse @ t
    distances = np.einsum("bln,bln->bn", solved, t)
    weights = (df + LINES) / (df + distances)
    in_pairs = ((solved * weights[:, None]) @ solved.transpose(0, 2, 1) - ROWS * inverse)[:, *PAIRS]
    in_df = (weights * distances / df - np.log1p(distances / df)).sum(axis=1) / 2
    through_t = np.einsum("bn,bn->b", weights, np.einsum("bln,bln->bn", solved, t_slopes))
    return np.column_stack([in_pairs, basis[:, :-1] @ rest - df[:, 0] ** 2 / 4 * in_df - through_t])


def _ranks(tables):
    ranks = np.empty(tables.shape, np.intp)
    np.put_along_axis(ranks, tables.argsort(axis=2), np.arange(ROWS), axis=2)
    return ranks


def _draws(rng, count):
    normals = np.linalg.cholesky(CORRELATION) @ rng.standard_normal((count, LINES, ROWS))
    return normals / np.sqrt(rng.chisquare(DF, (count, 1, ROWS)))


@functools.cache
def _inverse_curvature():
    ranks = _ranks(_draws(np.random.default_rng(0), 50))
    at = np.tile(TRUTH, (50, 1))
    hessian = [
        (_gradient(at + step, ranks) - _gradient(at - step, ranks)).mean(axis=0) / 2e-4 for step in 1e-4 * np.eye(4)
    ]
    return np.linalg.inv(-np.array(hessian))


def t_fits(tables):
    """The correlations and df of each table, whose rows are lines."""
    ranks = _ranks(tables)
    points = np.tile(TRUTH, (len(tables), 1))
    inverse, gradient = np.tile(_inverse_curvature(), (len(tables), 1, 1)), _gradient(points, ranks)
    active = np.arange(len(tables))
    for _ in range(50):
        steps = np.einsum("bij,bj->bi", inverse, gradient)
        points[active] += steps
        points[:, -1] = points[:, -1].clip(0.02, 2)
        goes_on = abs(steps).max(axis=1) > 1e-6
        active, steps, inverse, before = active[goes_on], steps[goes_on], inverse[goes_on], gradient[goes_on]
        if not active.size:
            break
        gradient = _gradient(points[active], ranks[active])
        scaled = steps / np.einsum("bi,bi->b", steps, before - gradient)[:, None]
        turn = np.eye(4) - scaled[:, :, None] * (before - gradient)[:, None]
        inverse = turn @ inverse @ turn.transpose(0, 2, 1) + scaled[:, :, None] * steps[:, None]
    return np.column_stack([points[:, :-1], 4 / points[:, -1]])


def t_refits(seed, replicates):
    rng = np.random.default_rng(seed)
    return np.vstack([t_fits(_draws(rng, _BATCH)) for _ in range(-(-replicates // _BATCH))])[:replicates]
