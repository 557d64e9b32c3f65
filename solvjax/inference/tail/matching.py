"""The number of largest losses for which Hill's one Pareto best stands in for a tail that bends."""

import math

import numpy as np

from solvjax.inference.tail.quantile import TailQuantile
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, TailDiagnostics

_BEYOND_THE_DATA = 20
_TOLERANCE = 0.03


def matching_k(curves: TailDiagnostics, tail: TailQuantile) -> int:
    """The largest k whose Weissman quantiles are about as close as any to those of ``tail``.

    They are compared on a log scale, from the level out to a claim 20 times rarer than the largest, since a record
    and a year's total lie out there. Tests for a trend in Hill's plot miss a slow bend, and take in half the losses.
    """
    size = len(tail.claims.every)
    probability = 1 - tail.level
    least = max(curves.censored + max(LEAST_EXCESSES, tail.k // 4), math.floor((size + 1) * probability) + 1)
    allowed = (curves.k >= least) & (curves.k <= max(least, curves.censored + tail.k))
    if not allowed.any():
        return int(curves.k[-1])
    ks, thresholds, gammas = curves.k[allowed], curves.threshold[allowed], curves.gamma[allowed]
    probabilities = np.geomspace(probability, min(probability, 1 / size) / _BEYOND_THE_DATA, 12)
    wanted = np.array([np.median(tail.curves.log_quantile(each)) for each in probabilities])
    weissman = np.log(thresholds) + gammas * np.log(ks / size / probabilities[:, None])
    distances = np.sqrt(((weissman - wanted[:, None]) ** 2).mean(axis=0))
    return int(ks[distances <= distances.min() + _TOLERANCE][-1])
