import numpy as np
import pandas as pd
import pytest

import solvjax as sj
from tests.capital.test_derivatives import SKEWED
from tests.support import ROOT, approx, data_file

CELLS = SKEWED[:500]
FRAME = pd.DataFrame(CELLS, columns=["a", "b", "c"])
LINE = ["[lines.a]", 'distribution = "pareto"', "alpha = 3", "[copula]", 'family = "independent"']


def test_the_danish_lines(command):
    path = data_file("danish_fire_multi_2167.csv")
    output = command.json("aggregate", path)
    totals = np.sort(pd.read_csv(path)[["building", "contents", "profits"]].sum(axis=1))
    assert output["lines"] == ["building", "contents", "profits"]
    assert output["capital"] == approx((totals[-21:].sum() + 0.67 * totals[-22]) / 21.67 - totals.mean())
    assert all(word in " ".join(output["warnings"]) for word in ("'total' (a total)", "too few"))


def test_counters_and_dates_are_no_lines_and_options_reach_the_library(command, write):
    frame = (-FRAME).assign(k=range(1, 501), Scenario=7, when="2024-01-31", w=np.arange(500) % 3)
    options = "--profits", "--weights", "w", "--exposures", "c=1,a=2,b=0", "--measure", "var", "--level", 0.9
    output = command.json("aggregate", write(frame.to_csv(index=False)), *options)
    expected = sj.capital_derivatives(CELLS, [2, 0, 1], sj.VaR(0.9), weights=frame.w)
    for key in "capital", "gradient", "hessian", "standalone", "tail_correlation":
        np.testing.assert_allclose(output[key], getattr(expected, key), atol=1e-12)
    assert "'k' (it counts the rows)" in output["warnings"][0]


def test_a_rounded_total_is_found_when_the_first_rows_barely_vary(command, write):
    frame = pd.DataFrame(np.vstack([np.full((1000, 3), 0.001), CELLS]), columns=["a", "b", "c"])
    path = write(frame.assign(all=frame.sum(axis=1).round(2)).to_csv(index=False))
    assert "'all' equals the sum of the others" in command.error("aggregate", path)


def test_a_portfolio_file(command):
    output = command.json("aggregate", ROOT / "examples" / "portfolio.toml", "--draws", 100_000)
    fire = sj.Blended(-0.5, 0.2, 0.85, 3.5)
    assert output["lines"] == ["motor", "fire", "liability", "equities"]
    assert output["standalone"][1] == approx(fire.tvar(0.99) - fire.mean())
    worst = output["formulas"]["worst_errors"]
    assert worst["1, square root"][2] < worst["2, linear"][2] < worst["3, as printed"][2]


def test_a_matrix_that_is_not_semi_definite_is_named(command, write):
    rare = np.random.default_rng(0).pareto(0.8, (20_000, 2))
    output = command("aggregate", write(pd.DataFrame(rare, columns=["a", "b"]).to_csv()), "--measure", "var")
    assert "not positive semi-definite" in " ".join(output.err.split())
    assert "Losses are positive" in " ".join(output.out.split())


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME.assign(all=FRAME.sum(axis=1).round(4)), [], "'all' equals the sum of the others"),
        (FRAME.assign(weight=1), [], "--weights"),
        (FRAME.mask(CELLS[3, 1] == FRAME), [], "missing values at row 5"),
        (FRAME, ["--exposures", "1,2"], "3 lines"),
        (FRAME, ["--lines", "a,d"], "no column 'd'"),
        (FRAME, ["--measure", "ph"], "Give its power"),
    ],
)
def test_bad_scenarios(command, write, frame, options, message):
    assert message in command.error("aggregate", write(frame.to_csv(index=False)), *options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha", "alfa", "Did you mean 'alpha'?"),
        ("pareto", "paretto", "Did you mean 'pareto'?"),
        ("= 3", "= 0.9", "its mean is infinite"),
        ('"independent"', '"gaussian"\ncorrelation = [[1, 0], [0, 1]]', "1 lines"),
    ],
)
def test_bad_portfolio_files(command, write, old, new, message):
    assert message in command.error("aggregate", write("\n".join(LINE).replace(old, new), name="lines.toml"))
