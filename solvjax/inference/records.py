"""The bias of tail estimates made just before a record (Borel-Mathurin, Loisel and Segers, 2017).

Such a sample of ``n`` is distributed as the lowest ``n`` of ``n + 1``. ``bias_study(before_record=True)``
measures the effect on any estimator; these are the formulas for two.
"""

from __future__ import annotations

import numpy as np
from scipy.special import digamma

from solvjax.core.checks import choice, positive, probability, whole
from solvjax.core.types import Numbers

__all__ = ["expected_log_quantile", "limiting_probability_bias", "probability_bias", "quantile_factor"]


def probability_bias(size: int, tail_probability: Numbers) -> Numbers:
    r"""The exact relative bias of the empirical exceedance probability, just before a record.

    $$\frac{1}{n} - \frac{1 - (1 - p)^{n + 1}}{n p}$$

    Args:
        size: The sample size $n$.
        tail_probability: The true probability $p$ of exceeding the amount.

    Returns:
        The bias as a share of $p$.

    Raises:
        InputError: If the size is not a positive whole number, or the probability is not between 0 and 1.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.records.probability_bias(200, 0.005)), 2)
        -0.63
    """
    probability(tail_probability, "tail_probability", 0.005)
    size = whole(size, "size", 1)
    p = np.asarray(tail_probability)
    return 1 / size + np.expm1((size + 1) * np.log1p(-p)) / (size * p)


def limiting_probability_bias(exceedances: Numbers) -> Numbers:
    r"""The limit of `probability_bias` in a large sample, $-(1 - e^{-\tau}) / \tau$.

    Args:
        exceedances: The expected number of exceedances, $\tau = n p$.

    Returns:
        The bias as a share of the true probability.

    Raises:
        InputError: If `exceedances` is not positive.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.records.limiting_probability_bias(1)), 2)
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
    r"""The exact mean of the logarithm of Weissman's quantile estimator, on standard Pareto losses.

    The estimator is $X_{(n-k)} \, (k / (n p))^{\hat\gamma}$, with Hill's $\hat\gamma$. The true value of its logarithm
    is $-\gamma \ln p$.

    Args:
        size: The sample size $n$.
        k: The number of losses in the tail.
        gamma: The extreme value index $\gamma$, which is one over Pareto's alpha.
        tail_probability: The probability $p$ of exceeding the quantile.
        before_record: Whether the sample is the lowest $n$ of $n + 1$ losses.

    Returns:
        The expected logarithm.

    Raises:
        InputError: If `k` is not from 1 to `size - 1`, `gamma` is not positive or the probability is not between 0 and
            1.

    Examples:
        >>> import solvjax as sj
        >>> [round(float(sj.records.expected_log_quantile(1000, 50, 0.5, 0.005, side)), 2) for side in (False, True)]
        [2.64, 2.55]
    """
    probability(tail_probability, "tail_probability", 0.005)
    positive(gamma, "gamma")
    k = whole(k, "k", 1, whole(size, "size", 2) - 1)
    extra = int(before_record)
    anchor = digamma(size + extra + 1) - digamma(k + extra + 1)
    return gamma * (anchor + (1 - extra * _lost_share(k)) * np.log(k / (size * tail_probability)))


def quantile_factor(size: int, k: int, gamma: Numbers, tail_probability: float, method: str = "exact") -> Numbers:
    r"""The factor by which Weissman's quantile estimator falls short just before a record.

    It is the geometric mean of the estimate in an ordinary sample of Pareto losses, over that before a record.

    Args:
        size: The sample size $n$.
        k: The number of losses in the tail.
        gamma: The extreme value index $\gamma$, which is one over Pareto's alpha.
        tail_probability: The probability $p$ of exceeding the quantile.
        method: `"exact"`; `"first-order"` for Borel-Mathurin, Loisel and Segers's $(1/p)^{a_k \gamma}$; or
            `"asymptotic"` for the same with $\ln(k) / k$ as $a_k$. The last two leave out a term in $\ln(n / k)$, and
            so overstate the factor.

    Returns:
        The factor.

    Raises:
        InputError: If the method is unknown, or another argument is out of range.

    Examples:
        >>> import solvjax as sj
        >>> round(float(sj.records.quantile_factor(1000, 50, 0.5, 0.005)), 2)
        1.09
    """
    choice(method, "method", ("exact", "first-order", "asymptotic"))
    plain, before = (expected_log_quantile(size, k, gamma, tail_probability, side) for side in (False, True))
    share = _lost_share(k) if method == "first-order" else np.log(k) / k
    return np.exp(plain - before) if method == "exact" else tail_probability ** (-share * np.asarray(gamma))
