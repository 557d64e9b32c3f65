"""annual_capital on public dated listings: each year is predicted from the years before it alone."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import solvjax as sj
from experiments._data import absence, data_path
from experiments.harness import HERE, Run
from solvjax.core.result import Table
from solvjax.core.text import decimals, percent


class Listing(NamedTuple):
    """A CSV ``file`` with its columns, and the first and last year to predict."""

    file: str
    date: str
    amount: str
    years: tuple[int, int]
    event: str | None = None
    event_hours: int | None = None


_FLOOD = Listing("FimaNfipClaims.csv", "dateOfLoss", "amountPaidOnBuildingClaim", (1996, 2018))
LISTINGS = {
    "Danish fire": Listing("danish_fire_2167.csv", "date", "loss_mdkk", (1984, 1990)),
    "Norwegian fire": Listing("norwegian_fire.csv", "year", "claim_knok", (1976, 1992)),
    "Secura Re": Listing("secura_re.csv", "year", "size", (1992, 2000)),
    "Italian motor": Listing("itamtplcost.csv", "Date", "UltimateCost", (2001, 2011)),
    "French fire": Listing("frecomfire.csv", "Year", "ClaimCost2007", (1986, 1996)),
    "French interruption": Listing("frebiloss.csv", "Year", "ClaimCost2007", (1989, 2000)),
    "Australian catastrophes": Listing("auscathist.csv", "Year", "NormCost2014", (1980, 2013)),
    "US hurricanes": Listing("ushu17stormloss.csv", "Year", "Normalized PL 2018", (1930, 2017)),
    "US floods, by name and hours": _FLOOD._replace(event="floodEvent", event_hours=72),
}
AS_IF_INDEPENDENT = {"US floods, without events": _FLOOD}


def _backtest(path: Path, own: Listing, most: int | None) -> np.ndarray:
    """For each year that is predicted: its total's probability level, and its ratio to three figures."""
    table = pd.read_csv(path)
    table = table[table[own.amount] > 0]
    years = table[own.date].astype(str).str.extract(r"(\d{4})")[0].astype(int)
    dates = table[own.date] if own.event else years
    rows = []
    for year in range(own.years[0], own.years[1] + 1)[:most]:
        known = years < year
        options: dict[str, Any] = (
            {"events": table[own.event][known], "event_hours": own.event_hours} if own.event else {}
        )
        found = sj.annual_capital(table[own.amount][known], dates[known], replicates=4096, end=year - 1, **options)
        total = table[own.amount][years == year].sum()
        # A year without claims ties with all others that have none.
        level = float(found.year.cdf(total)) * (1 if total else np.random.default_rng(year).random())
        rows.append([level, *(total / np.array([found.quantile, found.predictive, found.upper], float))])
    return np.array(rows)


def _row(name: str, found: np.ndarray) -> tuple[object, ...]:
    levels, ratios = found[:, 0], found[:, 1:]
    central = percent(np.mean((levels > 0.05) & (levels < 0.95)), 2)
    p_value = decimals(stats.kstest(levels, "uniform").pvalue, ".2f")
    return name, len(found), central, p_value, *(ratios > 1).sum(axis=0).tolist()


def run(settings: Run) -> Iterator[Table]:
    """The listings that are in the folder of data, or else the simulated example."""

    def tried(listings: dict[str, Listing]) -> dict[str, np.ndarray]:
        present = [(name, path, own) for name, own in listings.items() if (path := data_path(own.file))]
        most = settings.size(None, 1)
        return {name: _backtest(path, own, most) for name, path, own in present[:most]}

    example = Listing("claims.csv", "date", "amount", (2020, 2024))
    found = tried(LISTINGS) or {
        "simulated": _backtest(HERE.parent / "examples" / example.file, example, settings.size(None, 1))
    }
    groups = found | {"all": np.concatenate(list(found.values()))} | tried(AS_IF_INDEPENDENT)
    note = (
        "central: the share of years within the best model's central 90%. p-value: of Kolmogorov's test that their "
        "probability levels are uniform. quantile, predictive, upper: the years beyond each figure at 99.5%. "
        f"{absence(*(own.file for own in LISTINGS.values()))}"
    )
    header = "listing", "years", "central", "p-value", "quantile", "predictive", "upper"
    yield Table("One year ahead", header, [_row(name, own) for name, own in groups.items()], note)
