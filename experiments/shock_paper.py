"""Borel-Mathurin, Loisel and Segers on the SCR after a shock: tables 1 to 4, figures 7 to 10, and the bias formulas."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import solvjax as sj
from experiments.harness import Run, new_figure
from solvjax.core.result import Table
from solvjax.report.panels import MODEL, RIVAL, label

PARETO = sj.Hill(threshold=1.0, tail_mass=1.0, gamma=0.5)
# The gross SCR, absorption and net SCR before; the gross and net SCR after; FDB'/FDB.
COMPANIES = {"CA1": (7.78, 4.51, 3.26, 7.39, 3.79, 0.085), "CA2": (8.39, 2.99, 5.39, 7.83, 6.00, 0.139)}
PRINTED = {
    "CA1": ((7.39, 3.6), (6.65, 2.86), (5.91, 2.12), 79.8, 310),
    "CA2": ((7.83, 1.83), (7.05, 1.05), (6.26, 0.27), 61.2, 286),
}


def toy_companies() -> Table:
    """Tables 1 to 4."""
    rows: list[tuple[Any, ...]] = []
    for table, (name, (gross, absorbed, net, gross_after, net_after, benefits)) in enumerate(COMPANIES.items(), 2):
        *printed, ratio, tax = PRINTED[name]
        rows.append(
            (
                f"1: {name} net SCR",
                net,
                sj.BalanceSheet(before=sj.Absorption(absorbed)).shocked(gross, gross).scr_before,
            )
        )
        for factor, (printed_gross, printed_absorbed) in zip((1, 0.9, 0.8), printed, strict=True):
            shock = sj.BalanceSheet(exposure_factor=factor).shocked(net_after, gross_after)
            rows.append((f"{table}: {name} gross, a = {factor}", printed_gross, shock.scr_after))
            rows.append((f"{table}: {name} b', a = {factor}", printed_absorbed, shock.break_even))
        share = (gross_after - net_after) / absorbed
        rows += [
            (f"4: {name} b'/b, %", ratio, 100 * share),
            (f"4: {name} DT'/DT, %", tax, 1000 * (share - 0.45 - 0.45 * benefits)),
        ]
    note = (
        "The paper applies a to the gross figure after the stress. Its text has 6.65 - 3.79 = 4.45, for 2.86. "
        "Its 286% follows from using CA1's b'/b for CA2."
    )
    return Table("The toy companies", ("table", "printed", "computed"), rows, note)


def draw_figures(settings: Run) -> None:
    """Figures 7 to 10."""
    figure, (probability, quantile) = new_figure(2)
    exceedances = np.linspace(0.05, 20, 200)
    gammas = np.linspace(0.02, 1.2, 60)
    probability.plot(exceedances, 100 * sj.records.limiting_probability_bias(exceedances), color=MODEL)
    label(probability, "7. Tail probability before a record", "expected exceedances", "relative error, %")
    for k in 5, 20, 50, 200:
        quantile.plot(gammas, sj.records.quantile_factor(1000, k, gammas, 0.005, "asymptotic"), label=f"k = {k}")
    label(quantile, "8. The paper's factor at p = 0.005", "gamma", "factor")
    settings.save(figure, "shock_7_8")

    figure, (banks, region) = new_figure(2)
    for method in "asymptotic", "first-order", "exact":
        banks.plot(gammas, sj.records.quantile_factor(200, 20, gammas, 0.001, method), label=method)
    label(banks, "9. The factor at p = 0.001, k = 20, n = 200", "gamma", "factor")
    gross = np.linspace(50, 150, 11)
    for name, absorbed, colour in ("European groups", 38, MODEL), ("French groups", 61, RIVAL):
        even = [1.2 * each - max(each - absorbed, 0) for each in gross]
        region.fill_between(gross, 0, even, color=colour, alpha=0.3, label=name)
    label(
        region, "10. Where the SCR rises, at a = 1.2", "gross SCR, % of the average", "b', % of the average gross SCR"
    )
    settings.save(figure, "shock_9_10")


def formulas(settings: Run) -> Table:
    """Each formula against simulation, at n = 200, k = 20, gamma 0.5 and p = 0.005."""
    replicates = settings.size(1_000_000, 1000)
    truth = float(PARETO.quantile(0.995))

    def study(before_record: bool) -> Any:
        return sj.bias_study(
            PARETO, lambda model: model.quantile(0.995), 200, replicates, before_record=before_record, k=20
        )

    logs = [np.log(study(side).values).mean() for side in (False, True)]
    share = sj.bias_study(
        PARETO,
        lambda model: model.survival(truth),
        200,
        replicates,
        estimator=sj.Exceedance,
        threshold=truth,
        before_record=True,
    ).relative_bias
    rows = [
        ("E ln Q", 2.6630, sj.records.expected_log_quantile(200, 20, 0.5, 0.005), logs[0]),
        ("E ln Q before a record", 2.4649, sj.records.expected_log_quantile(200, 20, 0.5, 0.005, True), logs[1]),
        *(
            (
                f"factor, {method}",
                None,
                sj.records.quantile_factor(200, 20, 0.5, 0.005, method),
                np.exp(logs[0] - logs[1]),
            )
            for method in ("exact", "first-order", "asymptotic")
        ),
        ("probability's bias, exact", None, sj.records.probability_bias(200, 0.005), share),
        ("probability's bias, limit", -0.63, sj.records.limiting_probability_bias(1), share),
        ("the same at 10 exceedances", -0.1, sj.records.limiting_probability_bias(10), None),
        ("factor at p 0.001, gamma 1", 2.8, sj.records.quantile_factor(200, 20, 1, 0.001, "asymptotic"), None),
    ]
    return Table(
        "Before a record", ("", "printed", "computed", "simulated"), rows, "The paper's sums start at 1/k, for 1/(k+1)."
    )


def run(settings: Run) -> Iterator[Table]:
    """The tables; the figures go to the output folder."""
    draw_figures(settings)
    yield toy_companies()
    yield formulas(settings)
