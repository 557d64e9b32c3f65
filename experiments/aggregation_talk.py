"""Panjer's talk on solvency standards: its risk multipliers, t against Gaussian tails, and its claims on formulas."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import solvjax as sj
from experiments.harness import Run, new_figure
from solvjax.analyses.aggregate import compare_formulas
from solvjax.capital.allocation.estimation import sample_capital
from solvjax.capital.standalone import Standalone
from solvjax.core.result import Table
from solvjax.core.text import percent
from solvjax.report.panels import MODEL, RIVAL, label

TVAR = sj.TVaR(0.95)
MEASURES = sj.VaR(0.99), sj.TVaR(0.99), sj.Wang(0.95), sj.BlockMaximum(50)
PORTFOLIOS: dict[str, list[Any]] = {
    "light": [sj.lines.Normal(), sj.lines.Gamma(8, 0.4), sj.lines.Gamma(20, 0.2), sj.Lognormal(1.5, 0.2)],
    "medium": [sj.lines.Normal(), sj.lines.Exponential(), sj.lines.Gamma(2, 0.7), sj.Lognormal(0.5, 0.5)],
    "heavy": [sj.lines.StudentT(5), sj.lines.Pareto(4, 2), sj.lines.Pareto(3, 1.2), sj.Lognormal(-0.5, 0.9)],
}


def multipliers(settings: Run) -> Table:
    """The Pareto's and the exponential's, at TVaR 95%."""
    indices = np.geomspace(2.3, 20, 60)
    exponential = sj.formulas.risk_multiplier(sj.lines.Exponential(), TVAR)
    figure, (axes,) = new_figure()
    axes.plot(
        indices,
        [sj.formulas.risk_multiplier(sj.lines.Pareto(index), TVAR) for index in indices],
        color=MODEL,
        label="Pareto",
    )
    axes.axhline(exponential, color=RIVAL, label="exponential")
    label(axes, "Risk multiplier at TVaR 95%", "tail index", "multiplier")
    settings.save(figure, "aggregation_multipliers")
    rows = [
        ("normal's TVaR", "2.061", Standalone(sj.lines.Normal()).capital(TVAR)),
        ("exponential", "constant", exponential),
    ]
    rows += [
        (f"Pareto {index}", "1.44 to 1.54", sj.formulas.risk_multiplier(sj.lines.Pareto(index), TVAR))
        for index in (2.5, 3, 5, 10)
    ]
    return Table(
        "Risk multipliers", ("", "printed", "computed"), rows, "The printed range holds from a tail index of 3 up."
    )


def copula_tails(settings: Run) -> Table:
    """Four equal lognormal lines at a correlation of 0.25."""
    rows = []
    for df in settings.size((None, 10, 5, 3), (None, 5)):
        copula = sj.copulas.Gaussian(0.25) if df is None else sj.copulas.StudentT(0.25, df)
        portfolio = sj.Portfolio(dict.fromkeys("abcd", sj.Lognormal(0, 0.5)), copula)
        results = [portfolio.capital_derivatives(sj.TVaR(level), settings.size(10**6, 1)) for level in (0.99, 0.999)]
        figures = [
            value for each in results for value in (each.capital, each.tail_correlation[np.triu_indices(4, 1)].mean())
        ]
        rows.append((f"t({df})" if df else "Gaussian", copula.tail_dependence()[1][0, 1], *figures))
    return Table(
        "Copulas at TVaR",
        ("copula", "dependence", "capital 99%", "tail corr. 99%", "capital 99.9%", "tail corr. 99.9%"),
        rows,
    )


def formula_errors(settings: Run) -> Iterator[Table]:
    """Random mixes, with each exposure from half to twice its target."""
    mixes = 2 ** np.random.default_rng(0).uniform(-1, 1, (settings.size(100, 3), 4))
    errors = []
    stability = []
    for weight, lines in list(PORTFOLIOS.items())[: settings.size(3, 1)]:
        cells = sj.Portfolio(dict(zip("abcd", lines, strict=True)), sj.copulas.StudentT(0.25, 5)).sample(
            settings.size(500_000, 5000)
        )
        deviations = np.sqrt(np.sum(mixes @ np.cov(cells.T) * mixes, axis=1))
        for measure in MEASURES:
            target = sj.analyse_aggregation(cells, None, measure)
            name = f"{weight}, {measure.name}"
            truth = np.array([sample_capital(cells @ mix, None, measure) for mix in mixes])
            estimates = compare_formulas(target.derivatives, target.multipliers, mixes).values()
            errors.append(
                (
                    name,
                    *(
                        f"{100 * np.nanmax(np.abs(each / truth - 1)):.1f}" + "*" * bool(np.isnan(each).any())
                        for each in estimates
                    ),
                )
            )
            spread = truth / (Standalone(sj.lines.Normal()).capital(measure) * deviations)
            stability.append((name, spread.min(), spread.max(), percent(spread.max() / spread.min() - 1, 2)))
    header = "tails, measure", "1", "2", "3", "3 printed", "linear corr.", "adjusted corr."
    yield Table("Largest error of each formula, in per cent", header, errors, "*: the root fails at some mixes.")
    yield Table("The total's risk multiplier over the mixes", ("tails, measure", "least", "most", "range"), stability)


def run(settings: Run) -> Iterator[Table]:
    """The tables; the figure goes to the output folder."""
    yield multipliers(settings)
    yield copula_tails(settings)
    yield from formula_errors(settings)
