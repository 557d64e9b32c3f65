import numpy as np
import pandas as pd
import pytest

import solvjax as sj
from experiments import usp_intervals
from tests.models.test_usp import TWO_MINIMA
from tests.support import ROOT, approx, assert_presentable, data_file

ROWS = [f"{2001 + year},{x},{y}" for year, (x, y) in enumerate(zip(*TWO_MINIMA, strict=True))]
HEADER = "year,premium,losses"
QUICK = "--replicates", 0
PORTFOLIO = ROOT / "examples" / "undertaking.toml"
PAID = np.array(
    [[100, 160, 181, 190, 192], [110, 170, 195, 203, 0], [95, 155, 172, 0, 0], [120, 185, 0, 0, 0], [130, 0, 0, 0, 0]]
)


def wide(cells=PAID, **changes):
    rows = [[str(2001 + year), *(str(cell) for cell in row[: len(cells) - year])] for year, row in enumerate(cells)]
    for place, text in changes.items():
        rows[int(place[1])][int(place[2]) + 1] = text
    return ["origin,0,1,2,3,4", *(",".join(row + [""] * (6 - len(row))) for row in rows)]


def test_every_step_and_the_effect_on_the_scr(command, write):
    output = command.json("usp", write(HEADER, *ROWS[::-1]), "--segment", 5, "--replicates", 200)
    usp = 0.74 * 0.49092 * np.sqrt(11 / 9) + 0.26 * 0.14
    assert [output["fit"]["sigma"], output["usp"]] == approx([0.49092, usp], abs=1e-5)
    assert output["fit"]["volumes"] == TWO_MINIMA[0]
    capital = [output["scr"][side]["basic_scr"] for side in ("standard", "specific")]
    assert capital == approx([3 * 5896 * 0.8 * 0.14, 3 * 5896 * 0.8 * usp], rel=1e-4)
    assert output["sigma_interval"][0] < 0.49092 < output["sigma_interval"][1]
    assert all(word in " ".join(output["warnings"]) for word in ("rival minimum", "little power"))


def test_the_results_print_tabulate_and_draw():
    analysis = sj.analyse_usp(*TWO_MINIMA, segment=1, replicates=0)
    for result in analysis, analysis.tests, sj.analyse_usp_groups({"1": TWO_MINIMA, "$x^$": TWO_MINIMA}, replicates=0):
        assert_presentable(result)


def test_net_data_and_a_portfolio(command, write):
    output = command.json("usp", write(HEADER, *ROWS), "--segment", 4, "--net", "--portfolio", PORTFOLIO, *QUICK)
    assert output["steps"]["standard"] == approx(0.064)
    assert output["scr"]["specific"]["segments"]["4"]["premium_sigma"] == output["usp"]
    assert output["scr"]["standard"] == command.json("scr", PORTFOLIO)["standard"]
    assert "Regime 2027" in command("scr", PORTFOLIO, "--regime", 2027).out


def test_a_batch_of_unequal_histories_survives_a_bad_group(command, write):
    rows = [
        f"{name},{row}" for name, part in (("1", ROWS), ("4", ROWS[3:]), ("5", [*ROWS, "2011,x,1"])) for row in part
    ]
    output = command.json("usp", write(f"segment,{HEADER}", *rows), "--by", "segment", *QUICK)
    assert output["groups"]["4"]["fit"]["sigma"] == approx(sj.USP.fit(*np.array(TWO_MINIMA)[:, 3:]).model.sigma)
    assert "text in place of numbers at year 2011" in output["errors"]["5"]
    assert set(output["scr"]["specific"]["segments"]) == set(output["groups"]) == {"1", "4"}


def test_the_real_series(command):
    path = data_file("usp_series_clrd.csv")
    premium, reserve = (
        command.json("usp", path, "--by", "lob", "--risk", risk, *QUICK) for risk in ("premium", "reserve")
    )
    assert premium["groups"]["othliab"]["fit"]["sigma"] == approx(0.2433283, abs=1e-7)
    assert [group["steps"]["years"] for group in reserve["groups"].values()] == [9] * 4
    assert "left out: 2, 12, 22, 32" in reserve["warnings"][0]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([HEADER, *ROWS[:4]], [], "only 4 years (years 2001, 2002, 2003, 2004)"),
        ([HEADER, *ROWS[:3], *ROWS[4:]], [], "missing: 2004"),
        ([HEADER, *ROWS, ROWS[2]], [], "more than once: 2003"),
        ([HEADER, *ROWS, "2011,5,-1"], [], "negative values at year 2011"),
        ([HEADER, *ROWS, "2011,,1"], [], "missing values at year 2011"),
        ([HEADER, *(f"{2001 + k},{10 + k},{20 + 2 * k}" for k in range(5))], [], "2 in every year"),
        (["year,a,b", *ROWS], [], "Choose with --volume"),
        ([HEADER, *ROWS], ["--risk", "reserve"], "Choose with --volume"),
        ([HEADER, *ROWS], ["--segment", 13], "H4"),
        ([HEADER, *ROWS], ["--segment", 2, "--portfolio", PORTFOLIO], "no segment 2"),
    ],
)
def test_bad_histories(command, write, lines, options, message):
    assert message in command.error("usp", write(*lines), *options)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["[segments.1]", "premum = 1"], "Did you mean 'premium'?"),
        (["[segments.1]", "premium = -1"], "In [segments.1]: premium is -1"),
        (["[segments.1]", "premium = '1'"], "must be a number"),
        (["format = 2"], "Upgrade"),
        (["[segments"], "not valid TOML"),
    ],
)
def test_bad_portfolios(command, write, lines, message):
    assert message in command.error("scr", write(*lines, name="own.toml"))


@pytest.mark.parametrize(
    ("file", "reserve", "error"),
    [("mw2008_triangle.csv", 2_237_826.107, 81_080.5468), ("genins_triangle.csv", 18_680_855.61, 1_778_967.663)],
)
def test_published_triangles(command, file, reserve, error):
    output = command.json("reserve", data_file(file), "--segment", 2)
    assert [output["reserve"], output["one_year_error"]] == approx([reserve, error], rel=1e-9)
    weight = 0.92 if "mw" in file else 1
    assert output["usp"] == approx(weight * error / reserve + (1 - weight) * 0.08)


def test_every_form_of_a_triangle_gives_one_result(command, write):
    expected = command.json("reserve", write(*wide()))["one_year_error"]
    cells = [(2001 + year, lag, paid) for (year, lag), paid in np.ndenumerate(PAID) if paid]
    for lines, options in [
        (wide(np.diff(PAID, prepend=0)), ["--incremental"]),
        ([wide()[0], *wide()[:0:-1]], []),
        (["accident_year,lag,paid", *(f"{year},{12 * lag + 12},{paid}" for year, lag, paid in cells[::-1])], []),
        (
            ["a,b,c", *(f"{year},{year + lag},{paid}" for year, lag, paid in cells)],
            ["--origin", "a", "--development", "b"],
        ),
    ]:
        assert command.json("reserve", write(*lines), *options)["one_year_error"] == approx(expected)


def test_a_trapezoid_with_a_still_development_year_matches_the_formula_term_by_term():
    paid = np.cumsum(np.random.default_rng(0).uniform(1, 2, (8, 6)) * [100, 50, 20, 0, 5, 1], axis=1)
    paid[np.add.outer(range(8), range(6)) > 7] = np.nan
    base = [paid[: 7 - j, j].sum() for j in range(5)]
    f = [paid[: 7 - j, j + 1].sum() / base[j] for j in range(5)]
    s2 = [sum(paid[i, j] * (paid[i, j + 1] / paid[i, j] - f[j]) ** 2 for i in range(7 - j)) / (6 - j) for j in range(4)]
    q = np.append(s2, 0) / np.square(f)
    u = {i: paid[i, 7 - i] * np.prod(f[7 - i :]) for i in range(3, 8)}
    later = [paid[7 - j, j] / paid[: 8 - j, j].sum() * q[j] / base[j] for j in range(5)]
    d = {i: q[7 - i] / base[7 - i] + sum(later[8 - i :]) for i in u}
    msep = sum(
        u[i] ** 2 * (q[7 - i] / paid[i, 7 - i] + d[i]) + 2 * u[i] * d[i] * sum(u[k] for k in u if k > i) for i in u
    )
    assert s2[2] == 0
    assert sj.analyse_reserve(pd.DataFrame(paid)).one_year_error == approx(np.sqrt(msep))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (wide(c11=""), "a hole at (year 2002, development 1)"),
        (wide(c20="-1"), "below zero at (year 2003, development 0)"),
        (wide(c11="x"), "text in place of numbers at row 3"),
        (wide(np.diff(PAID, prepend=0)), "--incremental"),
        (wide()[:-1], "at least 5"),
        ([*wide()[:-1], "2007,130,,,,"], "no accident year between 2004 and 2007"),
        (["origin,lag,paid", "2001,0,5", "2001,0,6"], "the same year and development at rows 2, 3"),
    ],
)
def test_bad_triangles(command, write, lines, message):
    assert message in command.error("reserve", write(*lines))


def test_the_excess_command(command, write):
    output = command.json("excess", write("claim", 1, 2, 9), "--retention", 5, "--years", 5, "--segment", 1)
    assert output["usp"] == sj.excess_of_loss_factor([1, 2, 9], 5, years=5, segment=1).usp


def test_both_parameters_of_a_segment_still_open_and_lead_with_the_lawful_figures(command, write):
    path = write(
        "[segments.1]", "premium = 100", "gross_premium_sigma = 0.07", "adjustment_factor = 0.6", name="a.toml"
    )
    output = command.json("scr", path)
    assert output["specific"]["basic_scr"] == approx(300 * 0.07 * 0.6)
    lawful = {name: figures["basic_scr"] for name, figures in output["lawful"].items()}
    assert lawful == approx({"gross_premium_sigma": 300 * 0.07 * 0.8, "adjustment_factor": 300 * 0.1 * 0.6})
    assert "Article 218(1)" in output["warnings"][0]
    assert command("scr", path).out.split("\n\n")[1].startswith("Under Article 218(1)")
    assert command.json("scr", PORTFOLIO)["lawful"] == {}


def test_regions_need_not_add_up_but_are_at_most_eighteen():
    def formula(regions):
        return sj.standard_formula(sj.Undertaking({2: sj.Business(100, regions=regions)}))

    assert (formula([60, 60]).standard["basic_scr"], formula([1] * 18).warnings) == (approx(21), [])
    assert "has 19 regions" in formula([1] * 19).warnings[0]


def test_a_rejected_hypothesis_comes_first_and_the_group_is_in_the_title(command, write):
    rows = [f"motor,{2001 + year},{100 + 30 * year},{60 + 0.3 * (100 + 30 * year) + year % 2}" for year in range(10)]
    text = command("usp", write(f"line,{HEADER}", *rows), "--by", "line", "--group", "motor", "--replicates", 200).out
    title, first, *rest = (" ".join(part.split()) for part in text.split("\n\n"))
    assert title.endswith(": motor")
    assert first.startswith("The data reject the method's hypothesis of")
    assert "proportionality" in first
    assert "adjusted for catastrophes" in " ".join(rest)


def test_the_example_passes_its_tests_and_has_intervals_for_the_usp_and_the_scr(command):
    output = command.json("usp", ROOT / "examples" / "history.csv", "--segment", 5, "--replicates", 200)
    assert min(output["tests"]["p_values"].values()) > 0.1
    assert output["usp_interval"] == approx([0.74 * end + 0.26 * 0.14 for end in output["sigma_interval"]])
    assert output["scr_interval"] == approx([3 * 640 * 0.8 * end for end in output["usp_interval"]])


def test_the_reserves_and_the_factors_intervals_cover():
    least = 0.95 - 3 * np.sqrt(0.95 * 0.05 / 150)
    coverage, rejected = usp_intervals.reserve_case(8, 8, 0.1, 150)
    assert coverage > least
    assert rejected < 0.1 + 3 * np.sqrt(0.1 * 0.9 / 150)
    assert usp_intervals.excess_case(200, 1.5, None, 150) > least


def test_a_calendar_year_effect_is_rejected():
    rows, lags = np.indices((10, 10))
    payments = (
        100 * 0.7**lags * np.random.default_rng(0).uniform(0.97, 1.03, (10, 10)) * np.where(rows + lags == 7, 1.5, 1)
    )
    result = sj.analyse_reserve(np.where(rows + lags < 10, payments, np.nan), incremental=True)
    assert "no calendar-year effect" in result.summary().answer[0]


def test_the_two_reserve_methods_are_compared(command, write):
    history = write("year,opening,run-off", *ROWS, name="history.csv")
    output = command.json("reserve", write(*wide()), "--segment", 5, "--history", history, "--replicates", 200)
    assert output["method_1"]["usp"] == approx(0.74 * 0.49092 * np.sqrt(11 / 9) + 0.26 * 0.11, abs=1e-5)
    assert output["usp_interval"][0] < output["usp"] < output["usp_interval"][1] < output["method_1"]["usp"]
    assert output["more_conservative"] == 1


def test_the_factors_effect_on_the_scr(command):
    options = "--retention", 300, "--years", 5, "--segment", 4, "--portfolio", PORTFOLIO
    output = command.json("excess", ROOT / "examples" / "losses.csv", *options)
    assert output["scr"]["specific"]["segments"]["4"]["premium_sigma"] == approx(0.08 * output["usp"])
    assert output["scr_interval"][0] < output["scr"]["specific"]["basic_scr"] < output["scr_interval"][1]


@pytest.mark.parametrize(("name", "flag"), [("scr", "--device"), ("excess", "--precision")])
def test_an_ignored_option_is_hidden(command, name, flag):
    assert flag not in command(name, "--help").out
