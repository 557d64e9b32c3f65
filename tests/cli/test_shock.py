import numpy as np
import pytest

import solvjax as sj
from tests.models.test_tails import LOSSES
from tests.support import ROOT, approx, data_file

QUICK = "--replicates", 0


def test_the_danish_record(command):
    path = data_file("danish_fire_2167.csv")
    output = command.json("shock", path, "--k", 109, *QUICK)
    assert [output[side]["quantile"] for side in ("before", "after")] == approx([41.9192, 42.4366], abs=1e-4)
    assert output["after"]["scr"] == approx(42.4366 - 3.385088, abs=1e-4)
    assert "not an annual SCR" in " ".join(command("shock", data_file("secura_re.csv"), *QUICK).out.split())
    assert any("--deductible" in warning for warning in command.json("blended", path, *QUICK)["warnings"])
    assert not any(
        "--deductible" in text
        for text in command.json("blended", data_file("danish_fire_2492.csv"), *QUICK)["warnings"]
    )


def test_a_year_of_claims_with_a_balance_sheet(command, write):
    sheet = ROOT / "examples" / "balance_sheet.toml"
    options = "--record", 900, "--k", 30, "--claims-per-year", 40, "--balance-sheet", sheet, "--replicates", 40
    output = command.json("shock", write("loss", *10 * LOSSES), *options)
    before, after = output["before"], output["after"]
    assert after["quantile"] == approx(sj.Hill.fit([*10 * LOSSES, 900], k=30).model.quantile(0.995))
    assert before["scr"] == approx(before["annual_quantile"] - 400 * LOSSES.mean() - 380)
    assert after["scr"] == approx(0.95 * after["gross_scr"] - 250)
    assert after["return_period"] < before["return_period"]
    interval = before["bootstrap"]["statistics"]["annual_quantile"]
    assert interval["lower"] < before["annual_quantile"] < interval["upper"]


def test_blended_with_terms_and_a_year(command, write):
    options = "--deductible", 1, "--limit", 8, "--claims-per-year", 20, "--k", 50
    output = command.json("blended", write("loss", *np.minimum(LOSSES, 8)), *options, *QUICK)
    assert list(output["comparison"]) == ["lognormal", "blended", "weissman", "generalised_pareto", "empirical"]
    gamma = np.log(np.minimum(LOSSES, 8)[-50:] / LOSSES[-51]).sum() / np.sum(LOSSES[-50:] < 8)
    assert output["comparison"]["weissman"]["quantile"] == approx(LOSSES[-51] * (50 / 1.5) ** gamma)
    assert output["annual"]["return_level_10"] == approx(output["quantile"])


def test_an_infinite_mean_has_no_scr(command, write):
    output = command.json("shock", write("loss", *LOSSES**4), "--k", 50, *QUICK)
    assert (output["before"]["scr"], output["after"]["scr"]) == (None, None)
    assert any("mean and TVaR are infinite" in warning for warning in output["warnings"])


@pytest.mark.parametrize(
    ("options", "sheet", "message"),
    [
        (["--k", 999], [], "from 2 to 298"),
        (["--k", 5, "--level", 0.9], [], "below the tail"),
        (["--record", 2], [], "is no record"),
        (["--deductible", 1.01], [], "below the deductible"),
        ([], ["[before]", "deferred_tax = 1e6"], "exceeds the gross SCR"),
        ([], ["[after]", "deferred_tax = -1"], "In [after]"),
        ([], ["run_off = [1, 0.5]", "rates = [0.01]"], "one for each of the 2 years"),
        ([], ["own_fund = 1"], "Did you mean 'own_funds'?"),
    ],
)
def test_bad_input(command, write, options, sheet, message):
    path = write(*sheet, name="sheet.toml")
    assert message in command.error("shock", write("loss", *LOSSES), *options, "--balance-sheet", path, *QUICK)
