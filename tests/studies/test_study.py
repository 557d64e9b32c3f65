import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import solvjax as sj
from solvjax.studies import schedule
from tests.support import (
    ROOT,
    STUDY,
    approx,
    assert_presentable,
    assert_same_study,
    contents,
    small_study,
    stored,
    var,
)

RELEASED = ROOT / "tests" / "studies" / "format_1"


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return sj.run_study(small_study(), tmp_path_factory.mktemp("reference"))


def test_the_table_is_bias_studys_and_pandas_reads_every_replicate(reference):
    table, replicates = pd.read_csv(reference.folder / "summary.csv"), stored(reference.folder)
    for cell, sigma in enumerate((0.5, 1), 1):
        expected = sj.bias_study(sj.Lognormal(0, sigma), var, 200, 3000)
        own, row = replicates[replicates.cell == cell], table[table.cell == cell].iloc[0]
        np.testing.assert_allclose(own["quantile(0.995)"], expected.values, rtol=1e-14)
        assert own.replicate.tolist() == list(range(3000))
        assert set(own.status) == {"converged"}
        assert (row.sigma, row["size"], row.statistic, row.failures) == (sigma, 200, "quantile(0.995)", 0)
        assert [row.bias, row.bias_error, row.rmse] == approx([expected.bias, expected.bias_error, expected.rmse])
        assert row["q0.5"] == approx(np.median(expected.values))
    exact = stats.chi(199).mean() / np.sqrt(200) - 1
    rows = table[table.statistic == "sigma"]
    assert (abs(rows.bias - exact * rows.sigma) < 4 * rows.bias_error).all()
    pd.testing.assert_frame_equal(reference.to_frame(), table, check_dtype=False)
    assert (reference.folder / "plots" / "bias-02.png").read_bytes().startswith(b"\x89PNG")
    assert_presentable(reference)


def test_the_command(command, write, tmp_path, reference):
    path = write(STUDY.format(replicates=10), name="study.toml")
    output = command.json("study", path, "--out", tmp_path / "out", "--replicates", 3000, "--workers", 3)
    assert_same_study(tmp_path / "out", reference.folder)
    assert (output["format"], output["computed"], len(output["table"])) == (1, 6000, 4)
    assert (output["provenance"]["seed"], output["provenance"]["precision"]) == (0, "float64")
    text = command("study", path, "--out", tmp_path / "out")
    assert "the table uses the first 10" in " ".join(text.err.split())
    assert len(stored(tmp_path / "out")) == 6000


def test_the_tail_models_and_failures(tmp_path):
    truths = [
        {"model": "hill", "threshold": 1, "tail_mass": 1, "gamma": 0.5, "statistics": "gamma", "estimators": ["hill"]},
        {"model": "exceedance", "threshold": 2, "probability": 0.1, "statistics": "survival(2)", "estimators": []},
        {"model": "generalised_pareto", "threshold": 1, "scale": 1, "shape": 0.2, "tail_mass": 0.02, "estimators": []},
    ]
    grid = {"truths": truths, "estimators": [{"model": "hill", "k": 20}], "statistics": "shape"}
    study = sj.run_study(small_study(1000, **grid), tmp_path)
    hill, share, pareto = study.rows
    for row, deviation in (hill, 0.5 / np.sqrt(20)), (share, np.sqrt(0.09 / 200)):
        assert abs(row["bias"]) < 4 * row["bias_error"]
        assert row["standard_error"] == approx(deviation, rel=4 / np.sqrt(2000))
    too_few = stats.binom(200, 0.02).cdf(2)
    assert pareto["failures"] == approx(1000 * too_few, abs=4 * np.sqrt(1000 * too_few))
    assert f"{pareto['failures']} of 1,000 replicates failed" in study.warnings[0]
    assert stored(tmp_path).groupby("cell").gamma.count().tolist() == [1000, 0, 0]


def test_a_normal_portfolio_against_its_closed_form(tmp_path):
    lines = {name: {"distribution": "normal", "exposure": 2} for name in "ab"}
    truth = {"model": "portfolio", "lines": lines, "copula": {"family": "gaussian", "correlation": 0.5}}
    truth |= {"measure": "sd", "parameter": 1, "draws": 500_000}
    grid = {"truths": [truth], "statistics": ["capital", "allocation(b)"], "coverage": {"trials": 60}}
    capital, allocation = sj.run_study(small_study(500, **grid), tmp_path).rows
    for row, exact in (capital, np.sqrt(12)), (allocation, np.sqrt(3)):
        assert row["true_value"] == approx(exact, abs=4 * row["true_value_error"])
        assert row["coverage"] == approx(0.95, abs=4 * np.sqrt(0.95 * 0.05 / 60))
    assert capital["standard_error"] == approx(np.sqrt(12 / 400), rel=4 / np.sqrt(1000))


def test_coverage_is_that_of_students_distribution(tmp_path):
    """The parametric percentile interval for mu is the normal one with sigma taken as known."""
    coverage = {"trials": 300, "replicates": 400, "method": "percentile", "confidence": 0.8}
    truths = [{"model": "lognormal", "mu": 1, "sigma": 1}]
    [row] = sj.run_study(small_study(2, sizes=3, statistics="mu", truths=truths, coverage=coverage), tmp_path).rows
    exact = 1 - 2 * stats.t(2).sf(stats.norm.ppf(0.9) * np.sqrt(2 / 3))
    assert row["coverage"] == approx(exact, abs=4 * row["coverage_error"])
    assert row["coverage"] < 0.8 - 4 * row["coverage_error"]
    trials = stored(tmp_path, "trials")
    assert ((trials["mu lower"] <= 1) & (trials["mu upper"] >= 1)).mean() == row["coverage"]


def test_a_target_stops_each_cell_at_one_place_however_it_is_run(tmp_path, monkeypatch):
    aimed = small_study(100_000, target_relative_error=0.0015)
    table = sj.run_study(aimed, tmp_path / "whole").to_frame()
    assert table.target_reached.all()
    assert (table.bias_error <= 0.0015 * table.true_value).all()
    assert table.replicates[0] < table.replicates[2] < 20_000
    shorter = stored(tmp_path / "whole").query("cell == 2")["quantile(0.995)"][:-100]
    assert shorter.sem() > 0.0015 * table.true_value[2]
    assert "not reached" in sj.run_study(aimed, tmp_path / "pieces", replicates=1234).warnings[0]
    monkeypatch.setattr(schedule, "CHUNK_SECONDS", 1e-3)
    sj.run_study(aimed, tmp_path / "pieces", workers=1)
    assert_same_study(tmp_path / "pieces", tmp_path / "whole")
    assert sj.run_study(aimed, tmp_path / "pieces").computed == 0


def test_a_chunk_of_another_study_does_not_pass(tmp_path, reference):
    other = sj.run_study(small_study(), tmp_path / "other", seed=1)
    shutil.copy(reference.folder / "study.json", other.folder)
    assert "damaged chunk(s) were redone" in sj.run_study(small_study(), other.folder).warnings[0]
    assert_same_study(other.folder, reference.folder)


@pytest.mark.parametrize(
    ("record", "message"),
    [(None, "holds files, but no study"), ("[", "damaged"), ('{"format": 2}', "Upgrade"), ("[]", "damaged")],
)
def test_other_folders_are_left_alone(tmp_path, record, message):
    (tmp_path / ("study.json" if record else "notes.txt")).write_text(record or "mine")
    before = contents(tmp_path)
    with pytest.raises(sj.InputError, match=message):
        sj.run_study(small_study(), tmp_path)
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == 1


def test_a_folder_of_format_1_opens_whole_and_extends(tmp_path, reference):
    """The stored folder is never regenerated: it is what users have."""
    folder = shutil.copytree(RELEASED, tmp_path / "old")
    study = sj.run_study(small_study(20), folder)
    assert (study.computed, study.warnings) == (0, ())
    assert json.loads((folder / "study.json").read_text("utf-8"))["format"] == 1
    assert sj.run_study(small_study(), folder).computed == 2 * 2980
    pd.testing.assert_frame_equal(stored(folder), stored(reference.folder), rtol=1e-12)
