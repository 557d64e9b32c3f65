"""Options that the commands for undertaking-specific parameters share."""

from pathlib import Path
from typing import Annotated

import typer

from solvjax.regulation.standard_formula import Undertaking
from solvjax.tables.toml.settings import read_settings
from solvjax.tables.toml.undertaking import read_undertaking

Segment = Annotated[str | None, typer.Option(help="1 to 12, or H1 to H4: sets the credibility and the standard value.")]
Regime = Annotated[str | None, typer.Option(help="2020 or 2027. Default: by the valuation date, or else 2020.")]
ValuationDate = Annotated[
    str | None, typer.Option(metavar="YYYY-MM-DD", help="Chooses the regime, which changes on 30 January 2027.")
]
Portfolio = Annotated[Path | None, typer.Option(help="A TOML file of volumes and modules, for the effect on the SCR.")]


def undertaking_in(context: typer.Context, path: Path | None) -> Undertaking | None:
    """Read the portfolio, if there is one, and note its checksum for the provenance."""
    if path is None:
        return None
    settings = read_settings(path)
    context.params["portfolio_sha256"] = settings.sha256
    return read_undertaking(settings)
