"""The bias of tail estimates made just before a record (Borel-Mathurin, Loisel and Segers, 2017).

Such a sample of ``n`` is distributed as the lowest ``n`` of ``n + 1``. ``bias_study(before_record=True)``
measures the effect on any estimator; these are the formulas for two.
"""

import numpy as np
from scipy.special import digamma

from solvjax.core.checks import choice, positive, probability, whole
from solvjax.core.types import Numbers

__all__ = ["expected_log_quantile", "limiting_probability_bias", "probability_bias", "quantile_factor"]


def probability_bias(size: int, tail_probability: Numbers) -> Numbers:
    """The exact relative bias of the empirical probability of a tail."""
    probability(tail_probability, "tail_probability", 0.005)
    size = whole(size, "size", 1)
    chance = np.asarray(tail_probability)
    return 1 / size + np.expm1((size + 1) * np.log1p(-chance)) / (size * chance)


def limiting_probability_bias(exceedances: Numbers) -> Numbers:
    """The same in a large sample that expects this many exceedances.

    >>> round(float(limiting_probability_bias(1)), 2)
    -0.63
    """
    positive(exceedances, "exceedances")
    return np.expm1(-np.asarray(exceedances)) / exceedances


def _lost_share(k: int) -> float:
    """Borel-Mathurin, Loisel and Segers's ``a_k``: the share of Hill's estimate that the missing record takes."""
    return float(digamma(k + 2) - digamma(2)) / whole(k, "k", 1)


def expected_log_quantile(
    size: int, k: int, gamma: Numbers, tail_probability: float, before_record: bool = False
) -> Numbers:
    """The exact mean of the log of Weissman's quantile, on standard Pareto losses."""
    probability(tail_probability, "tail_probability", 0.005)
    positive(gamma, "gamma")
    k = whole(k, "k", 1, whole(size, "size", 2) - 1)
    extra = int(before_record)
    anchor = digamma(size + extra + 1) - digamma(k + extra + 1)
    return gamma * (anchor + (1 - extra * _lost_share(k)) * np.log(k / (size * tail_probability)))


def quantile_factor(size: int, k: int, gamma: Numbers, tail_probability: float, method: str = "exact") -> Numbers:
    """By how much Weissman's quantile falls short before a record, as a ratio of geometric means.

    ``first-order`` is Borel-Mathurin, Loisel and Segers's ``(1/p)^(a_k gamma)``.
    ``asymptotic`` is the same with ``ln(k)/k`` for
    ``a_k``. Both leave out a term in ``ln(size / k)``, and so overstate the ``exact`` factor.
    """
    choice(method, "method", ("exact", "first-order", "asymptotic"))
    plain, before = (expected_log_quantile(size, k, gamma, tail_probability, side) for side in (False, True))
    share = _lost_share(k) if method == "first-order" else np.log(k) / k
    return np.exp(plain - before) if method == "exact" else tail_probability ** (-share * np.asarray(gamma))
