"""annual_capital on public dated listings: each year is predicted from the years before it alone."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import solvjax as sj
from experiments._truths import SHARED
from experiments.harness import HERE, Run
from solvjax.core.result import Table
from solvjax.core.text import decimals, percent

_LEAST_YEARS = 4


class Listing(NamedTuple):
    """A file whose first column holds dates or years, and whose last the amounts; and the last year that is whole."""

    name: str
    last_year: int
    options: dict[str, Any]


LISTINGS = (
    Listing("danish_fire_2167.csv", 1990, {"deductible": 1}),
    Listing("norwegian_fire.csv", 1992, {"deductible": 500}),
    Listing("secura_re.csv", 2000, {"deductible": 1_200_000}),
)


def _backtest(table: pd.DataFrame, listing: Listing, most: int | None) -> np.ndarray:
    """For each year that is predicted: its total's place among the best model's, and its ratio to three figures."""
    years, amounts = table.iloc[:, 0].astype(str).str[:4].astype(int), table.iloc[:, -1]
    rows = []
    for year in range(years.min() + _LEAST_YEARS, listing.last_year + 1)[:most]:
        known = years < year
        found = sj.annual_capital(amounts[known], years[known], replicates=4096, **listing.options)
        total = amounts[years == year].sum()
        figures = np.array([found.quantile, found.predictive, found.upper], float)
        rows.append([float(found.year.cdf(total)), *(total / figures)])
    return np.array(rows)


def _row(name: str, found: np.ndarray) -> tuple[object, ...]:
    levels, ratios = found[:, 0], found[:, 1:]
    inside = percent(np.mean((levels > 0.05) & (levels < 0.95)), 2)
    p_value = stats.kstest(levels, "uniform").pvalue
    return name, len(found), inside, p_value, *(ratios > 1).sum(axis=0).tolist(), decimals(ratios[:, 1].max(), ".2f")


def run(settings: Run) -> Iterator[Table]:
    """The public listings that are at hand, or else the simulated example."""
    tables = {
        each.name: (SHARED / "data" / each.name, each) for each in LISTINGS if (SHARED / "data" / each.name).exists()
    }
    tables = tables or {"the simulated example": (HERE.parent / "examples" / "claims.csv", Listing("", 2024, {}))}
    found = {name: _backtest(pd.read_csv(path), own, settings.size(None, 1)) for name, (path, own) in tables.items()}
    rows = [_row(name, own) for name, own in (found | {"all": np.concatenate(list(found.values()))}).items()]
    note = (
        "central: the share of years within the best model's central 90%. p-value: of Kolmogorov's test that their "
        "probability levels are uniform. quantile, predictive, upper: the years beyond each figure at 99.5%. worst: "
        "the greatest total over its predictive quantile."
    )
    header = "listing", "years", "central", "p-value", "quantile", "predictive", "upper", "worst"
    yield Table("One year ahead", header, rows, note)
