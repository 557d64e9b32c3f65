"""What the experiment scripts share: their options, their output, and a record of the machine."""

import argparse
import platform
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import jax
from matplotlib.figure import Figure

from solvjax.inference.runner import cores
from solvjax.numerics.result import Summary, Table


class Run(NamedTuple):
    """The size of a run, and where its figures go."""

    quick: bool
    out: Path

    def size(self, full: Any, quick: Any) -> Any:
        """A setting for the full or the quick size."""
        return quick if self.quick else full

    def save(self, figure: Figure, name: str) -> None:
        """Write a figure as a PNG file."""
        self.out.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.out / f"{name}.png", dpi=100)


def new_figure(panels: int = 1) -> tuple[Figure, list[Any]]:
    """A figure with a row of panels."""
    figure = Figure(figsize=(5.5 * panels, 3.8), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def hardware() -> str:
    """The machine and versions that a result came from."""
    device = jax.devices()[0].device_kind
    return f"{device}, {cores()} cores, {platform.machine()}, Python {platform.python_version()}, JAX {jax.__version__}"


def main(experiment: Callable[[Run], Iterable[Table]], title: str | None) -> None:
    """Run an experiment from the command line and print its tables."""
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("--quick", action="store_true", help="a small size that only shows that it runs")
    parser.add_argument("--out", type=Path, default=Path("build/experiments"), help="the folder for figures")
    options = parser.parse_args()
    print(Summary(title or "", [f"Run on {hardware()}."], list(experiment(Run(options.quick, options.out)))))
