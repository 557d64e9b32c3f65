"""A portfolio's line that is next year's loss on a reserve, from the file of its triangle."""

import dataclasses
import re
from pathlib import Path
from typing import Required

from solvjax.capital.reserves.risk import TITLES, reserve_risk
from solvjax.core.errors import InputError, within
from solvjax.core.text import about, figure
from solvjax.core.types import Document
from solvjax.models.empirical import Empirical
from solvjax.tables.contents.triangles.layout import Layout
from solvjax.tables.contents.triangles.reading import read_triangle
from solvjax.tables.reading import Hints, read_sheet
from solvjax.tables.toml.schemas import Schema, validated

RESERVE = "reserve"
_REPLICATES = 200_000
_MOST_EXPOSURE = 20


class _ReserveKeys(Schema, total=False):
    distribution: str
    exposure: float
    file: Required[str]
    method: str
    tail_factor: float
    replicates: int
    # How to read the file, as the options of ``solvjax reserve`` say it
    origin: str
    development: str
    amount: str
    valuation: int
    incremental: bool
    orientation: str
    period: str
    ignore: list[str]
    as_stated: bool
    sheet: str
    header_row: int
    decimal: str
    delimiter: str
    encoding: str
    where: list[str]


def _is_a_unit(exposure: float) -> bool:
    """Whether it turns thousands or millions into units."""
    return exposure in (1e3, 1e6)


def _with_keys(text: str) -> str:
    """A reader's message, with the line's keys in place of the command's options."""
    return re.sub(r"--([a-z][a-z-]*)", lambda flag: f"the key {flag[1].replace('-', '_')}", text)


@dataclasses.dataclass
class ReserveFiles:
    """Reads the triangles that a portfolio's file in ``folder`` names, and keeps what must be said of them."""

    folder: Path
    seed: int
    notes: list[str] = dataclasses.field(default_factory=list)
    understood: list[str] = dataclasses.field(default_factory=list)
    checksums: dict[str, str] = dataclasses.field(default_factory=dict)

    def line(self, table: Document, name: str) -> Empirical:
        """The distribution of a line's loss."""
        keys: Document = dict(validated(_ReserveKeys, table, f"[lines.{name}]"))
        hints, layout = ({key: keys[key] for key in kind._fields if key in keys} for kind in (Hints, Layout))
        with within(f"[lines.{name}]"):
            if abs(keys.get("exposure", 1)) > _MOST_EXPOSURE and not _is_a_unit(keys["exposure"]):
                raise InputError(
                    "A reserve's loss is an amount already, which exposure would multiply. Leave that out."
                )
            try:
                sheet = read_sheet(self.folder / keys["file"], Hints(**hints))
                triangle, _ = read_triangle(sheet, Layout(**layout))
            except InputError as error:
                raise InputError(_with_keys(str(error))) from None
            simulation = keys.get("method", "calibrated"), keys.get("replicates", _REPLICATES), self.seed
            options = {key: keys[key] for key in ("tail_factor", "incremental") if key in keys}
            risk = reserve_risk(triangle, *simulation, **options)
        self.checksums[keys["file"]] = sheet.checksum()
        self.notes += [f"{name}: {_with_keys(text)}" for text in (*sheet.notes, *risk.warnings)]
        self.understood.append(
            f"The line {name!r} is next year's loss on the reserve of {figure(risk.reserve)} from {sheet.name}, by the "
            f"{TITLES[risk.method]}. Its mean of {about(risk.one_year_losses.sum(axis=1).mean(), 2)} is no part of the "
            f"capital. {re.sub(r' [(]--.*?[)]', '', ' '.join(sheet.understood))}"
        )
        if risk.method == "calibrated":
            self.understood.append("The calibration rests on US paid triangles.")
        return risk.one_year
