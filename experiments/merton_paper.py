"""Planchet and Thérond's talk on asset jumps: its fit, its option and its capital curve."""

from collections.abc import Iterator

import numpy as np

import solvjax as sj
from experiments.harness import Run, new_figure
from solvjax.core.result import Table
from solvjax.core.text import percent
from solvjax.report.panels import MODEL, RIVAL, label

RATE = float(np.log(1.08))
MOMENTS = sj.Merton(0.00067364 - 0.03095012**2 / 2, 0.03095012, 0.99328746, 0.02884728)
ALCATEL = sj.Merton(0.00060628 - 0.02785511**2 / 2, 0.02785511, 0.89395872, 0.03173200)


def option() -> Table:
    """The call of spot 100, strike 110 and one year."""
    value = sj.option_value(sj.Merton(0.0, 0.15, 1.5, np.sqrt(0.04 / 1.5)), 100, 110, 1, RATE)
    rows = [
        ("Black-Scholes at 25%", "9.15", value.black_scholes.price),
        ("its exercise probability", "42%", percent(value.black_scholes.exercise_probability)),
        ("Merton: diffusion 15%, jumps 20%", "5.20", value.merton.price),
        ("its exercise probability ", "42%", percent(value.merton.exercise_probability)),
        ("Black-Scholes at 15%", None, sj.option_price(value.model.replace(intensity=0.0), 100, 110, 1, RATE)),
    ]
    note = (
        "The source gives no rate or intensity; these use its later ln 1.08 and 1.5. Its Merton price is close to "
        "the price with the jumps left out, which jumps can only raise."
    )
    return Table("The call", ("", "printed", "computed"), rows, note)


def capital(settings: Run) -> Table:
    """Target capital at 1% ruin and a total variance of 0.16."""
    model = sj.Merton(RATE, 0.2, 1.5, np.sqrt(0.12 / 1.5))
    deviations = np.linspace(0, 0.99, 100)
    curve = sj.capital_curve(model, deviations**2, ruin_probability=0.01)
    figure, (axes,) = new_figure()
    axes.plot(deviations, curve.capital, color=MODEL, label="with jumps")
    axes.axhline(curve.black_scholes, color=RIVAL, label="Black-Scholes")
    label(axes, "Target capital at 1% ruin", "jumps' share of the deviation", "capital for a liability of 100")
    settings.save(figure, "merton_capital")
    cases = {"half the deviation": 0.25, "half the variance": 0.5, "85% of the deviation": 0.85**2}
    values = sj.capital_curve(model, list(cases.values()), ruin_probability=0.01).capital
    rows = [
        (name, value, curve.black_scholes, printed, percent(1 - curve.black_scholes / value, 3))
        for name, value, printed in zip(cases, values, ("13.5%", None, None), strict=True)
    ]
    note = "The drift ln 0,08 is read as ln 1.08. The printed shortfall needs far more than half the deviation."
    return Table("Target capital", ("jumps carry", "capital", "Black-Scholes", "printed gap", "computed"), rows, note)


def run(settings: Run) -> Iterator[Table]:
    """The tables; the figure goes to the output folder."""
    shares = [
        (name, "50%", percent(model.jump_share(), 2)) for name, model in (("moments", MOMENTS), ("likelihood", ALCATEL))
    ]
    note = "The rows printed as variances are read as daily deviations."
    yield Table("Alcatel: the jumps' share of the variance", ("", "printed", "computed"), shares, note)
    yield option()
    yield capital(settings)
