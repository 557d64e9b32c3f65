import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv

from benchmarks.measure import best_seconds, peak_memory, seconds
from solvjax.tables.contents.simulations.layout import Layout
from solvjax.tables.contents.simulations.reading import read_scenarios
from solvjax.tables.reading import read_sheet


def written(path, rows, digits=None):
    cells = np.random.default_rng(0).lognormal(5, 1, (rows, 20))
    cells = cells if digits is None else cells.round(digits)
    csv.write_csv(pa.table(list(cells.T), [f"line {place}" for place in range(20)]), path)
    return cells


def scenarios(path):
    """From the file to the checked array."""
    return read_scenarios(read_sheet(path), Layout())[0].cells


@pytest.mark.parametrize("style", ["all_digits", "cents", "continental"])
def test_a_million_rows(note, tmp_path, style):
    path, options = tmp_path / "scenarios.csv", {}
    cells = written(path, 10**6, None if style == "all_digits" else 2)
    if style == "continental":
        path.write_bytes(path.read_bytes().replace(b",", b";").replace(b".", b","))
        options = {"sep": ";", "decimal": ","}
    rounds = [(seconds(lambda: scenarios(path)), seconds(lambda: pd.read_csv(path, **options))) for _ in range(8)]
    ours, theirs = np.median(rounds, axis=0)
    checksum = best_seconds(read_sheet(path).checksum)
    note(
        f"{ours / theirs:.2f} times the time of pandas {pd.__version__} (target at most 1.5); {ours:.2f} s against "
        f"{theirs:.2f} s; the provenance's SHA-256 takes {checksum:.2f} s more"
    )
    np.testing.assert_array_equal(scenarios(path), cells)


def test_ten_times_the_rows(note, tmp_path):
    costs = []
    for rows in 10, 10**5, 10**6:
        cells = written(path := tmp_path / f"{rows}.csv", rows)
        program = f"import pathlib, benchmarks.test_files as own\nown.scenarios(pathlib.Path({str(path)!r}))"
        costs.append((best_seconds(lambda path=path: scenarios(path)), peak_memory(program)))
        np.testing.assert_array_equal(scenarios(path), cells)
    (_, idle), (short, small), (long, large) = costs
    note(
        f"{long / short:.1f} times the time and {(large - idle) / (small - idle):.1f} times the memory beyond the "
        f"imports' (target at most 12); peak {large:.2f} GB"
    )
