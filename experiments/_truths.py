"""Known truths on which intervals are judged, each a quantile function, and the judging.

The thirteen truths of the trials and the reference methods are in ``../shared/trials.py``, which needs real claims that
the repository may not hold. Without it, only the further laws here are tried, and no reference.
"""

import importlib.util
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
from scipy import special, stats

Truth = Callable[[np.ndarray], np.ndarray]

SHARED = Path(__file__).parents[2] / "shared"


def shared_trials() -> ModuleType | None:
    """The module of the trials, if it is there."""
    spec = importlib.util.spec_from_file_location("trials", SHARED / "trials.py")
    if not (SHARED / "trials.py").exists() or spec is None or spec.loader is None:
        return None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _from_survival(survival: Truth) -> Truth:
    amounts = np.geomspace(1e-6, 1e9, 60_000)
    rarities = -np.log(np.maximum(survival(amounts), 1e-300))
    return lambda levels: np.interp(-np.log1p(-levels), rarities, amounts)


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
    if (path := SHARED / "data" / "danish_fire_2492.csv").exists():
        losses = np.sort(pd.read_csv(path).iloc[:, -1].to_numpy())
        found["danish_fire"] = lambda levels: np.interp(levels, (np.arange(losses.size) + 0.5) / losses.size, losses)
    return found


def judged(intervals: np.ndarray, truth: float) -> tuple[float, float]:
    """The coverage of rows of lower end, estimate and upper end, and their interval score on the log scale."""
    lower, _, upper = np.log(intervals[:, :3] / truth).T
    miss = np.maximum(lower, 0) + np.maximum(-upper, 0)
    return float(np.mean(miss == 0)), float(np.mean(upper - lower + 40 * miss))
