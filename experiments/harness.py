"""What the experiments share: their options, their sizes, their output, and a record of the hardware."""

import argparse
import importlib
import os
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import pyplot
from matplotlib.figure import Figure

import solvjax as sj
from experiments import _data, _registered
from experiments._truths import FURTHER_PORTFOLIO, PORTFOLIOS
from solvjax.core.result import Summary, Table
from solvjax.core.text import decimals, percent
from solvjax.runtime import devices
from solvjax.studies.result import Study
from solvjax.tables.toml.settings import read_settings

HERE = Path(__file__).parent
STUDIES = sorted(path.stem for path in HERE.glob("*.toml"))
SCRIPTS = sorted(path.stem for path in HERE.glob("[!_]*.py") if path.stem != "harness")


class Run(NamedTuple):
    """The size of a run, where its output goes, and the hardware that it is to use."""

    quick: bool
    out: Path
    device: str = "auto"
    precision: str = "float64"
    scheduler: str | None = None

    def size(self, full: Any, quick: Any) -> Any:
        """A setting for the full or the quick size."""
        return quick if self.quick else full

    def save(self, figure: Figure, name: str) -> None:
        """Write a figure as a PNG file."""
        figure.savefig(self.out / f"{name}.png", dpi=100)
        pyplot.close(figure)


def new_figure(panels: int = 1) -> tuple[Figure, list[Any]]:
    """A figure with a row of panels."""
    figure = Figure(figsize=(5.5 * panels, 3.8), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _shrunk(study: dict[str, Any]) -> dict[str, Any]:
    """A study's quick size: a few replicates, at the first value of each axis."""

    def first(table: dict[str, Any]) -> dict[str, Any]:
        whole = "statistics", "estimators", "truths", "before_record"
        fewer = {key: value[0] for key, value in table.items() if isinstance(value, list) and key not in whole}
        return table | fewer | ({"draws": 500_000} if "draws" in table else {})

    tables = {key: [first(table) for table in study.get(key, [])] for key in ("truths", "estimators")}
    return first(study) | tables | {"replicates": 16}


def study_file(name: str) -> dict[str, Any]:
    """A study's content, without any portfolios whose files are absent."""
    _registered.register()
    content = read_settings(HERE / f"{name}.toml").content
    absent = [each for each in (*PORTFOLIOS, FURTHER_PORTFOLIO) if not _data.data_path(f"{each}.csv")]
    for truth in content["truths"]:
        if "law" in truth:
            truth["law"] = [law for law in truth["law"] if law not in absent]
    return content


def _over_the_laws(study: Study) -> Table:
    """A trial's figures, averaged over each group of its truths."""
    table = study.to_frame()
    table["group"] = table.truth.str.partition(", law ")[0]
    references = table[table.estimator.str.startswith("reference")].set_index(["truth", "size"]).interval_score
    rows: list[tuple[object, ...]] = []
    for (group, estimator, size, statistic), own in table.groupby(["group", "estimator", "size", "statistic"]):
        if "exceedance" in str(statistic):
            figures = percent(own["mean"].mean(), 2), percent(own["mean"].max(), 2), None, None
        else:
            ratios = own.set_index(["truth", "size"]).interval_score / references
            scores = decimals(own.interval_score.mean(), ".2f"), decimals(ratios.mean(), ".2f")
            figures = percent(own.coverage.mean(), 3), percent(own.coverage.min(), 3), *scores  # type: ignore[assignment]
        rows.append((f"{group}: {estimator}", size, statistic, len(own), *figures))
    note = (
        "mean, worst: a quantile's coverage, or the probability of exceeding it. score: the interval score. ratio: "
        f"that over the reference's. {_data.absence(*(f'{each}.csv' for each in (*PORTFOLIOS, FURTHER_PORTFOLIO)))}"
    )
    return Table("Over the truths", ("", "size", "statistic", "truths", "mean", "worst", "score", "ratio"), rows, note)


def _study(name: str, settings: Run) -> tuple[Summary, str]:
    content = study_file(name)
    is_trial = "law" in content["truths"][0]
    if is_trial and settings.scheduler:
        from distributed import Client

        with Client(settings.scheduler) as client:
            client.run(_registered.register)
    hardware = {"device": settings.device, "precision": settings.precision, "client": settings.scheduler}
    study = sj.run_study(settings.size(content, _shrunk(content)), settings.out / name, **hardware)  # type: ignore[arg-type]
    settings.save(sj.plot(study), name)
    summary = study.summary()._replace(tables=[_over_the_laws(study)]) if is_trial else study.summary()
    return summary, f"{study.provenance['hardware']}, in {study.provenance['precision']}"


def _script(name: str, settings: Run) -> tuple[Summary, str]:
    module = importlib.import_module(f"experiments.{name}")
    with sj.using(settings.device, settings.precision):
        summary = Summary(module.__doc__ or name, tables=list(module.run(settings)))
        return summary, f"{devices.describe()}, in {devices.precision_used()}"


def perform(name: str, settings: Run) -> Summary:
    """Run one experiment, and write its tables under its hardware to ``NAME.txt``."""
    settings.out.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    summary, hardware = (_study if name in STUDIES else _script)(name, settings)
    record = f"The {settings.size('full', 'quick')} size took {time.perf_counter() - start:,.0f} s on {hardware}."
    summary = summary._replace(answer=[record, *summary.answer])
    (settings.out / f"{name}.txt").write_text(f"{summary}\n", "utf-8")
    return summary


def main() -> None:
    """Run the experiments that the command line names, or all of them."""
    names = [*STUDIES, *SCRIPTS]
    parser = argparse.ArgumentParser("python -m experiments", description="Run the experiments and print their tables.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of: {', '.join(names)}")
    parser.add_argument("--quick", action="store_true", help="a small size that only shows that they run")
    parser.add_argument("--out", type=Path, help="the folder for the output; default: build/experiments or build/quick")
    parser.add_argument("--device", choices=devices.DEVICES, default="auto")
    parser.add_argument("--precision", choices=devices.PRECISIONS, default="float64")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler for the study files")
    parser.add_argument("--data", metavar="FOLDER", help=f"of the public data sets; default: ${_data.VARIABLE}")
    options = parser.parse_args()
    if options.data:
        os.environ[_data.VARIABLE] = options.data
    if unknown := set(options.names) - set(names):
        parser.error(f"there is no experiment {min(unknown)!r}; choose from: {', '.join(names)}")
    out = options.out or Path("build/quick" if options.quick else "build/experiments")
    try:
        for name in options.names or names:
            settings = Run(options.quick, out, options.device, options.precision, options.scheduler)
            print(f"{perform(name, settings)}\n", flush=True)
    except sj.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
