"""How far single precision moves each model's capital figure, on the same draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import solvjax as sj
from experiments.harness import Run
from solvjax.core.result import Table

BLENDED = sj.Blended(5.0, 0.4, 353.553971, 3.9)
JUMPS = sj.Merton(0.0003, 0.008, 0.1, 0.03)


def quantile(model: Any) -> Any:
    """The 1-in-200 loss."""
    return model.quantile(0.995)


def annual_capital(model: sj.Merton) -> Any:
    """Target capital for a year of daily returns."""
    return sj.target_capital(model.over(252))


CASES: dict[str, tuple[Any, Any, int | None, dict[str, Any]]] = {
    "lognormal, 1,000": (BLENDED.body, quantile, 1000, {}),
    "Hill, 200": (sj.Hill(1.0, 1.0, 0.5), quantile, 200, {"k": 20}),
    "generalised Pareto, 109": (sj.GeneralisedPareto(10.0, 7.0, 0.5), quantile, 109, {}),
    "blended, 1,000": (BLENDED, quantile, 1000, {"max_tail_share": 0.05}),
    "blended, 1,000, every split": (BLENDED, quantile, 1000, {}),
    "blended, 100,000": (BLENDED, quantile, 100_000, {"max_tail_share": 0.05}),
    "Merton, 2,500": (JUMPS, annual_capital, 2500, {}),
    "Merton, 250": (JUMPS, annual_capital, 250, {}),
    "USP, 10 years": (sj.USP(np.geomspace(100, 640, 10), 0.7, 0.07, 0.5), lambda model: model.sigma, None, {}),
}


def run(settings: Run) -> Iterator[Table]:
    """The pilot's bound and its verdict; where it allows float32, the moves over a longer run too."""
    rows: list[tuple[Any, ...]] = []
    for name, (truth, statistic, size, options) in list(CASES.items())[: settings.size(None, 2)]:
        count = settings.size(20_000 if truth is not JUMPS and size != 100_000 else 2000, 100)
        float32, float64 = (
            sj.bias_study(truth, statistic, size, count, precision=precision, **options)
            for precision in ("float32", "float64")
        )
        moves = [None, None]
        if float32.precision == "float32":
            ends = [np.nanquantile(study.values, [0.025, 0.975]) for study in (float32, float64)]
            moves = [
                abs((float32.bias - float64.bias) / float64.truth),
                np.abs((ends[0] - ends[1]) / float64.truth).max(),
            ]
        errors = (error and f"{error:.0e}" for error in (float32.arithmetic.error, *moves))
        rows.append((name, float32.precision, *errors))
    if not settings.quick:
        portfolio = sj.Portfolio({"fire": BLENDED, "motor": sj.lines.Gamma(60, 3)}, sj.copulas.StudentT(0.25, 5))
        with sj.using(precision="float32"):
            single = portfolio.capital_derivatives(sj.TVaR(0.99))
        with sj.using(precision="float64"):
            move = abs(single.capital / portfolio.capital_derivatives(sj.TVaR(0.99)).capital - 1)
        rows.append(("portfolio, a million draws", "float64" if single.notes else "float32", None, f"{move:.0e}", None))
    yield Table("Relative moves", ("model, sample", "runs in", "pilot", "mean", "95% ends"), rows)
