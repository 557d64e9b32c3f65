import datetime
import pickle

import pytest

import solvjax as sj
from tests.models.test_usp import TWO_MINIMA
from tests.support import approx

FIRE = "[segments.4]", "premium = 100"


@pytest.mark.parametrize(
    ("top", "options", "expected"),
    [
        ("valuation_date = 2027-01-29", [], 19.2),
        ("valuation_date = 2027-01-30", [], 24),
        ('valuation_date = "2027-12-31"', [], 24),
        ('regime = "2020"', ["--valuation-date", "2027-03-31"], 24),
        ("valuation_date = 2027-03-31", ["--regime", 2020], 19.2),
    ],
)
def test_a_valuation_date_chooses_the_regime(command, write, top, options, expected):
    output = command.json("scr", write(top, *FIRE, name="own.toml"), *options)
    assert (output["standard"]["basic_scr"], output["warnings"]) == (approx(expected), [])


def test_without_either_the_other_regime_is_shown_where_it_differs(command, write):
    output = command.json("scr", write(*FIRE, name="own.toml"))
    assert [output["standard"]["basic_scr"], output["from_2027"]["standard"]["basic_scr"]] == approx([19.2, 24])
    assert "Under regime 2027, the basic SCR is 24" in output["warnings"][0]
    assert command.json("scr", write(*FIRE, "covered = true", name="own.toml"))["warnings"] == []
    assumed = pickle.loads(pickle.dumps(sj.Undertaking({4: sj.Business(100)})))
    assert (assumed.regime, len(sj.standard_formula(assumed).warnings)) == ("2020", 1)
    assert "Under regime 2027" in sj.BalanceSheet(run_off=[1, 0.5]).shocked(10, 12).warnings[0]
    assert not sj.BalanceSheet(run_off=[1, 0.5], valuation_date=datetime.date(2026, 12, 31)).shocked(10, 12).warnings


def test_a_net_usp_is_blended_anew_under_the_other_regime():
    assumed, later = (
        sj.analyse_usp(*TWO_MINIMA, segment=5, net=True, replicates=0, valuation_date=date)
        for date in (None, "2027-06-30")
    )
    assert later.steps.usp - assumed.steps.usp == approx(0.26 * 0.2 * 0.14)
    assert assumed.effect.from_2027.specific == later.effect.specific


@pytest.mark.parametrize(
    "options", [["--valuation-date", "31/12/26"], ["--valuation-date", "2027-06-30", "--regime", 2020]]
)
def test_a_bad_or_contradicted_date(command, write, options):
    assert "--valuation-date" in command.error("scr", write(*FIRE, name="own.toml"), *options)


@pytest.mark.parametrize(
    ("regime", "attachment", "factor", "warning"),
    [(2027, 1050, 0.575758, ""), (2020, 1050, 1, "only under regime 2027"), (2027, 1111, 1, "does not count")],
)
def test_an_adverse_development_cover(command, write, regime, attachment, factor, warning):
    cover = f"adverse_development_cover = {{attachment = {attachment}, limit = 200, share = 0.8, premium = 20}}"
    output = command.json("scr", write("[segments.5]", "reserve = 1000", cover, name="own.toml"), "--regime", regime)
    assert output["standard"]["basic_scr"] == approx(330 * factor)
    assert warning in " ".join(output["warnings"])
