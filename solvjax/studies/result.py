"""A finished study: its tidy table and its summary."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table, frame
from solvjax.core.text import figure, percent, rounded
from solvjax.core.types import Document
from solvjax.studies.cells import Part
from solvjax.tables.formats.files import Source

if TYPE_CHECKING:
    import pandas as pd

Row = Document

DIFFERENCES = "bias_difference", "bias_difference_error", "rmse_difference", "rmse_difference_error"
"""The columns that compare an estimator with the first, on the same samples."""
_MOST_SHOWN = 300


class Study(Result):
    """A finished grid of bias studies, as `run_study` returns it. See there for an example.

    Attributes:
        rows: A dict of figures for each cell and statistic, as in `summary.csv`.
        title: The study's title.
        folder: Where the replicates, the plots and the summaries are.
        provenance: The device, the hardware, the precision and the seed.
        source: The name and the hash of the study's description.
        warnings: What a reader of the figures must know.
    """

    rows: list[Row]
    title: str = static()
    folder: Path = static()
    computed: int = static()
    """Replicates and trials that this run added to the folder."""
    provenance: Document = static()
    source: Source = static()
    warnings: tuple[str, ...] = static()

    @property
    def columns(self) -> list[str]:
        """The tidy table's columns. The truths' parameters stand together, whichever models have them."""
        of_truths = [name for row in self.rows for name in list(row)[: list(row).index("estimator")]]
        return list(dict.fromkeys([*of_truths, *(name for row in self.rows for name in row)]))

    def to_frame(self) -> pd.DataFrame:
        """The tidy table, as in ``summary.csv``."""
        return frame(self.rows, columns=self.columns)

    def replicates_frame(self) -> pd.DataFrame:
        """Every replicate in the folder."""
        import pandas as pd

        return pd.read_parquet(self.folder / Part.REPLICATES)

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        return {"title": self.title, "folder": self.folder, "computed": self.computed, "table": self.rows}

    def groups(self, most: int | None = None) -> dict[str, list[Row]]:
        """The first rows by statistic and model; by truth too, where one has several estimators."""
        several = any(len({row["estimator"] for row in own}) > 1 for own in grouped(self.rows, "truth").values())
        return grouped(self.rows[:most], "statistic", "truth" if several else "model")

    def summary(self) -> Summary:
        cells = {row["cell"]: row for row in self.rows}.values()
        total, failures = (sum(row[key] for row in cells) for key in ("replicates", "failures"))
        answer = [f"{len(cells):,} cell(s) hold {total:,} replicates, of which {failures:,} failed."]
        if shares := [row for row in self.rows if np.isfinite(row["relative_bias"])]:
            row = max(shares, key=lambda row: abs(row["relative_bias"]))
            answer[0] += (
                f" The largest relative bias is {percent(row['relative_bias'], 3)} (Monte Carlo error "
                f"{percent(row['bias_error'] / abs(row['true_value']), 2)}), for {row['statistic']} with the truth "
                f"{row['truth']!r}, the estimator {row['estimator']!r} and samples of {row['size']:,}."
            )
        part = f" Only its first {_MOST_SHOWN} rows are shown here." if len(self.rows) > _MOST_SHOWN else ""
        answer.append(f"{self.folder} has the replicates, the plots and the whole table, summary.csv.{part}")
        groups = self.groups(_MOST_SHOWN)
        tables = [table for name, rows in groups.items() for table in (_table(name, rows), *_differences(name, rows))]
        return Summary(self.title, answer, tables, self.warnings)


def grouped(rows: Sequence[Row], *keys: str) -> dict[str, list[Row]]:
    """The rows under their values for these keys."""
    groups = defaultdict(list)
    for row in rows:
        groups[": ".join(row[key] for key in keys)].append(row)
    return groups


def varying(rows: Sequence[Row]) -> str:
    """The key that tells the rows of a group apart."""
    return "truth" if len({row["truth"] for row in rows}) > 1 else "estimator"


def is_relative(rows: Sequence[Row]) -> bool:
    """Whether a group's errors can be shown as shares of its true values."""
    return all(row["true_value"] and np.isfinite(row["true_value"]) for row in rows)


def _table(title: str, rows: Sequence[Row]) -> Table:
    def cells(row: Row) -> Document:
        scale, shown = (abs(row["true_value"]), percent) if relative else (1, rounded)
        return {
            key: row[key],
            "size": row["size"],
            **({"true": row["true_value"]} if len(truths) > 1 else {}),
            **({"mean": percent(row["mean"], 3)} if is_exceedance else {}),
            "bias": shown(row["relative_bias" if relative else "bias"], 3),
            "error": shown(row["bias_error"] / scale, 2),
            "rmse": shown(row["rmse"] / scale, 3),
            "failed": row["failures"],
            **({"flagged": percent((row["boundary"] + row["unidentified"]) / row["replicates"], 3)} if flagged else {}),
            **({"replicates": row["replicates"]} if "target_reached" in row else {}),
            **({"coverage": percent(row["coverage"], 3) if "coverage" in row else None} if has_coverage else {}),
        }

    relative = is_relative(rows)
    key = varying(rows)
    truths = {row["true_value"] for row in rows}
    flagged = any(row["boundary"] or row["unidentified"] for row in rows)
    has_coverage = any("coverage" in row for row in rows)
    is_exceedance = "exceedance(" in rows[0]["statistic"]
    note = "error: the Monte Carlo error of the bias."
    if len(truths) == 1:
        note = f"The true value is {figure(rows[0]['true_value'])}. {note}"
    if flagged:
        note += " flagged: on a bound or unidentified, and included."
    return Table(title, tuple(cells(rows[0])), [tuple(cells(row).values()) for row in rows], note)


def _differences(title: str, rows: Sequence[Row]) -> list[Table]:
    """The table of the rows that have a baseline, if there are any."""
    compared = [row for row in rows if "baseline" in row]
    if not compared:
        return []
    cells = [(row["estimator"], row["size"], *(rounded(row[key], 3) for key in DIFFERENCES)) for row in compared]
    note = "On the same samples. Each difference is followed by its own Monte Carlo error."
    header = "estimator", "size", "bias", "error", "rmse", "error"
    return [Table(f"{title}, less {compared[0]['baseline']}", header, cells, note)]
