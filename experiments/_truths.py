"""Known truths on which intervals are judged, each a quantile function: textbook laws, and real portfolios."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special, stats

from experiments._data import data_path

Truth = Callable[[np.ndarray], np.ndarray]

PORTFOLIOS = "soa_medical_1991", "french_motor_liability", "norwegian_fire", "australian_bodily_injury"
FURTHER_PORTFOLIO = "danish_fire_2492"


def _population(losses: np.ndarray) -> Truth:
    ascending = np.sort(losses[losses > 0])
    return lambda levels: np.interp(levels, (np.arange(ascending.size) + 0.5) / ascending.size, ascending)


def _portfolios(*names: str) -> dict[str, Truth]:
    """Those that are in the folder of data."""
    paths = {name: data_path(f"{name}.csv") for name in names}
    return {name: _population(pd.read_csv(path).iloc[:, -1].to_numpy(float)) for name, path in paths.items() if path}


def _blended(levels: np.ndarray) -> np.ndarray:
    tail = 353.553971 * (0.015 / (1 - levels)) ** (1 / 3.9)
    return np.where(levels > 0.985, tail, np.exp(5 + 0.4 * special.ndtri(levels)))


def _lognormal_mixture(levels: np.ndarray) -> np.ndarray:
    logs = np.linspace(-8, 16, 200_001)
    return np.exp(np.interp(levels, 0.95 * special.ndtr(logs) + 0.05 * special.ndtr((logs - 2.5) / 0.7), logs))


def truths() -> dict[str, Truth]:
    """The thirteen: nine laws, and four portfolios where their files are present."""
    laws: dict[str, Truth] = {
        "lognormal 1": stats.lognorm(1).ppf,
        "lognormal 2": stats.lognorm(2).ppf,
        "gamma": stats.gamma(2).ppf,
        "weibull": stats.weibull_min(0.5).ppf,
        "lomax": stats.lomax(2).ppf,
        "burr": stats.burr12(0.75, 2.5).ppf,
        "loggamma": lambda levels: np.exp(stats.gamma(3, scale=0.4).ppf(levels)),
        "blended": _blended,
        "mixture": _lognormal_mixture,
    }
    return laws | _portfolios(*PORTFOLIOS)


def _from_survival(survival: Truth) -> Truth:
    amounts = np.geomspace(1e-6, 1e9, 60_000)
    cumulative_hazards = -np.log(np.maximum(survival(amounts), 1e-300))
    return lambda levels: np.interp(-np.log1p(-levels), cumulative_hazards, amounts)


def further_truths() -> dict[str, Truth]:
    """Laws and a portfolio of which only the gamma and Lomax had any part in choosing the prior."""
    found: dict[str, Truth] = {
        "inverse Gaussian": _from_survival(lambda x: stats.invgauss(4).sf(np.minimum(x, 5000))),
        "loglogistic 1.5": stats.fisk(1.5).ppf,
        "Frechet 4": stats.invweibull(4).ppf,
        "generalised gamma": _from_survival(stats.gengamma(4, 0.25, scale=0.01).sf),
        "beta prime": _from_survival(stats.betaprime(5, 1.8).sf),
        "three exponentials": _from_survival(
            lambda x: 0.8 * np.exp(-x) + 0.18 * np.exp(-x / 6) + 0.02 * np.exp(-x / 40)
        ),
        "gamma and Lomax": _from_survival(lambda x: 0.9 * stats.gamma(1.5).sf(x) + 0.1 * (1 + x / 4) ** -1.7),
        "Pareto up to 2,000": lambda levels: (1 - levels * (1 - 2000**-0.9)) ** (-1 / 0.9),
        "lognormal 1.2, rounded": lambda levels: np.ceil(4 * np.exp(1.2 * special.ndtri(levels))),
    }
    return found | _portfolios(FURTHER_PORTFOLIO)
