import hashlib

import numpy as np
import pytest

import solvjax as sj
from tests.support import PAPER, approx, data_file, draws

LOSSES = draws(PAPER, 300).tolist()


@pytest.mark.parametrize(
    ("file", "quantiles"),
    [
        ("danish_fire_2492.csv", (61.57, 12.91, 32.43)),
        ("danish_fire_2167.csv", (65.29, 13.91, 34.82)),
        ("secura_re.csv", (11.36e6, 5.30e6, 7.40e6)),
    ],
)
def test_real_files(command, file, quantiles):
    output = command.json("blended", data_file(file), "--replicates", 0)
    found = [output["comparison"][name]["quantile"] for name in ("blended", "lognormal", "empirical")]
    assert found == approx(quantiles, rel=1e-3)
    assert (
        "lognormal model disagrees with the observed tail" in command("blended", data_file(file), "--replicates", 0).out
    )


def test_json_is_the_library_result_with_its_provenance(command, write):
    path = write("loss", *LOSSES)
    output = command.json("blended", path, "--replicates", 200, "--seed", 5, "--level", 0.99)
    result = sj.bootstrap(sj.Blended.fit(LOSSES), lambda model: model.quantile(0.99), 200, 5, "resample")
    row = output["comparison"]["blended"]
    assert [output["quantile"], row["bias"], row["lower"], row["upper"]] == approx(
        [result.estimate, result.bias, *result.interval()]
    )
    assert output["scr"] == approx(result.fit.model.scr(0.99))
    assert set(output["fit"]) == {"mu", "sigma", "threshold", "alpha", "log_likelihood", "status"}
    assert output["format"] == 1
    assert output["provenance"]["input_sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert (output["provenance"]["seed"], output["provenance"]["precision"]) == (5, "float64")
    text = command("blended", path, "--replicates", 200)
    assert max(map(len, (text.out + text.err).splitlines())) < 80
    assert "Warning" in text.err
    assert "Warning" not in text.out


def test_zeros_are_refused_or_counted(command, write):
    path = write("loss", 0, *LOSSES, 0)
    assert "zeros at rows 2, 303" in command.error("blended", path)
    output = command.json("blended", path, "--drop-zeros", "--replicates", 0)
    assert output["zeros_dropped"] == 2
    assert output["fit"]["alpha"] == sj.Blended.fit(LOSSES).model.alpha


def test_a_total_row_is_no_loss(command, write):
    path = write("id,loss", *(f"{row},{loss}" for row, loss in enumerate(LOSSES)), f"Total,{sum(LOSSES)}")
    output = command.json("blended", path, "--replicates", 0)
    assert output["input"]["rows"] == len(LOSSES)
    assert "marked as totals were left out: 302" in output["warnings"][0]


def test_an_infinite_mean_has_no_scr(command, write):
    path = write("loss", *(1 + np.random.default_rng(0).pareto(0.6, 300)))
    output = command.json("blended", path, "--replicates", 0)
    assert output["scr"] is None
    assert any("mean and TVaR are infinite" in warning for warning in output["warnings"])


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["loss", 1, "NA", 3], [], "missing values at row 3"),
        (["id,loss", "1,2", "2,"], [], "missing values at row 3"),
        (["loss", 1, "inf"], [], "infinite values at row 3"),
        (["loss", -1, 2], ["--drop-zeros"], "negative values at row 2"),
        (["loss", 1, "big"], [], "text in place of numbers at row 3"),
        (["loss", 1, 2], [], "2 distinct values"),
        (["paid,incurred", "1,2"], [], "Choose with --column, from: paid, incurred"),
        (["paid,incurred", "1,2"], ["--column", "loss"], "no column 'loss'"),
        (["loss"], [], "no rows"),
        (["loss", *LOSSES], ["--level", 99.5], "between 0 and 1"),
        (["loss", *LOSSES], ["--replicates", -1], "at least 0"),
    ],
)
def test_bad_input(command, write, lines, options, message):
    assert message in command.error("blended", write(*lines), *options)


def test_a_missing_file(command, tmp_path):
    assert "Cannot read" in command.error("blended", tmp_path / "absent.csv")
