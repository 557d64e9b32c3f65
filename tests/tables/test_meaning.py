"""Tables whose meaning is easily mistaken. The files in ``cases`` are invented; each stands for a kind of fault."""

import io
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
import xlwt

import solvjax as sj
from solvjax.analyses.equities.history import read_history
from solvjax.tables.reading import read_sheet
from tests.support import ROOT, approx

CASES = Path(__file__).with_name("cases")
QUICK = "--replicates", 0
EIGHT, SIX = [1750.209, 161.849], [1209.741, 73.921]
TRIANGLE = (
    pd.read_csv(CASES / "triangle_bare.csv", sep=";", header=None).set_axis(range(2016, 2024)).rename_axis("origin")
)


@pytest.fixture
def reserve(command):
    return lambda path, *options: command.json("reserve", CASES / path, "--segment", 5, "--replicates", 50, *options)


def figures(output):
    return [output["reserve"], output["one_year_error"]]


def warned(output):
    return " ".join(output["warnings"])


@pytest.mark.parametrize(
    ("name", "options", "expected", "warning"),
    [
        ("odd_ages", [], SIX, ""),
        ("valuation_dates", [], SIX, ""),
        ("with_premium", [], EIGHT, "'EP' is no development year"),
        ("long_na", [], EIGHT, ""),
        ("bare", [], EIGHT, "oldest first"),
        ("two_lines", ["--where", "lob=motor"], EIGHT, "--where left out 36 of the 72 rows"),
        ("square", ["--valuation", 2023], EIGHT, "left out 28 amounts"),
        ("zero_newest", [], [444.875, 42.304], "Nothing has been paid for 2024"),
        ("run_off", [], [444.875, 42.304], "fewer than Annex XVII needs"),
        ("zero_first", [], [1481.563, 355.643], "the variance leaves it out"),
        ("falling", [], [-29.222, 16.337], "there is no USP"),
    ],
)
def test_triangles(reserve, name, options, expected, warning):
    output = reserve(f"triangle_{name}.csv", *options)
    assert figures(output) == approx(expected, abs=1e-3)
    assert warning in warned(output)
    assert "dominates" not in warned(output)


def test_ages_without_accident_years_are_no_payments_and_none_may_be_missing(command, reserve, write):
    lines = (ROOT / "examples" / "triangle.csv").read_text("utf-8").splitlines()
    expected = figures(reserve(write(*lines)))
    bare = write(*(line.partition(",")[2] for line in lines), name="bare.csv")
    assert "Give --header-row 1" in command.error("reserve", bare)
    assert figures(reserve(bare, "--header-row", 1)) == approx(expected)
    assert "column 2 has no header" in command.error("reserve", write(lines[0].replace(",0,", ",,"), *lines[1:]))


def test_quarters_settled_years_and_a_dominant_cell(reserve):
    quarterly = reserve("triangle_quarterly.csv")
    assert (quarterly["steps"]["years"], quarterly["usp"]) == (5, approx(0.1011, abs=5e-5))
    settled = reserve("triangle_settled.csv")
    assert (settled["errors"][:5], settled["one_year_error"]) == ([0] * 5, approx(270.486, abs=1e-3))
    tiny = reserve("triangle_one_for_zero.csv")
    assert tiny["usp"] == approx(3.83, abs=0.005)
    assert "year 2021 goes from 1 at development 0 to 748" in warned(tiny)


def test_years_before_the_business_began_are_left_out():
    late = pd.concat([pd.DataFrame(0.0, [2014, 2015], range(10)), TRIANGLE])
    late.loc[2015, 9] = np.nan
    result = sj.analyse_reserve(late, replicates=0)
    assert [result.reserve, result.one_year_error, result.steps.years] == approx([*EIGHT, 8], abs=1e-3)
    assert "left out: 2014, 2015" in result.warnings[0]


def long_form(origin, development):
    cells = TRIANGLE.stack().dropna()
    return "\n".join(
        [
            "AccidentYear,Valuation,Paid",
            *(f"{origin(year)},{development(year, age)},{paid}" for (year, age), paid in cells.items()),
        ]
    )


def by_calendar():
    return pd.DataFrame(
        {year: row.rename(lambda age, year=year: year + age).dropna() for year, row in TRIANGLE.iterrows()}
    ).T


FORMS = {
    "financial years": TRIANGLE.rename(index=lambda year: f"{year}/{year - 1999}").to_csv(),
    "dates and months": TRIANGLE.rename(index="{}-01-01".format, columns=lambda age: f"{12 * age + 12}m").to_csv(),
    "named ages, newest first": TRIANGLE.rename(index="UY {}".format, columns="Dev {}".format)[::-1].to_csv(),
    "text in the future": TRIANGLE.to_csv(na_rep="x"),
    "zeros in the future": TRIANGLE.to_csv(na_rep="0"),
    "the latest in the future": TRIANGLE.ffill(axis=1).to_csv(),
    "calendar columns": by_calendar().to_csv(),
    "valuations in June": long_form(str, lambda year, age: f"30/06/{year + age + 1}"),
    "valuation years": long_form("AY{}".format, lambda year, age: year + age),
}


@pytest.mark.parametrize("name", FORMS)
def test_other_forms_of_a_triangle(reserve, write, name):
    assert figures(reserve(write(FORMS[name]))) == approx(EIGHT, abs=1e-3)


@pytest.mark.parametrize("label", ["Q{1} {0}", "{0}{1}", "{0}-{2:02}-01", "{0}-{3:02}-28"])
def test_other_labels_of_quarters_and_incremental_amounts(reserve, write, label):
    table = pd.read_csv(CASES / "triangle_quarterly.csv", index_col=0)
    parts = [(int(text[:4]), int(text[-1])) for text in table.index]
    table.index = pd.Index([label.format(year, part, 3 * part - 2, 3 * part) for year, part in parts], name="origin")
    payments = table - table.shift(axis=1, fill_value=0)
    assert figures(reserve(write(payments.to_csv()), "--incremental")) == approx(
        figures(reserve("triangle_quarterly.csv"))
    )


def test_the_cas_layout(command, write):
    header = "GRCODE,GRNAME,AccidentYear,DevelopmentYear,DevelopmentLag,IncurLoss,CumPaidLoss,EarnedPremNet,LOB"
    rows = [
        f"{code},Firm {code},{year},{year + age},{age + 1},{paid + 300},{scale * paid},{900 + year % 100 * 40},{line}"
        for code, line, scale in [(86, "wkcomp", 1), (86, "comauto", 2), (337, "wkcomp", 3)]
        for (year, age), paid in TRIANGLE.stack().dropna().items()
    ]
    path = write(header, *rows)
    assert figures(command.json("reserve", path, *advised(command.error("reserve", path)))) == approx(EIGHT, abs=1e-3)
    options = "--volume", "EarnedPremNet", "--loss", "IncurLoss", *QUICK
    output = command.json("usp", path, *options, *advised(command.error("usp", path, *options)))
    assert output["fit"]["sigma"] == approx(sj.USP.fit(900 + TRIANGLE.index % 100 * 40, TRIANGLE[0] + 300).model.sigma)


def advised(message):
    """The options that a message spells out with their values."""
    return [
        word
        for pair in re.findall(r"(--where|--valuation|--weights) ('[^']*'|[^ ,]*[^ ,.])", message)
        for word in (pair[0], *shlex.split(pair[1]))
    ]


@pytest.mark.parametrize(
    ("name", "file", "options", "remedy", "key", "expected"),
    [
        ("reserve", "triangle_two_lines.csv", [], [], "reserve", 1750.209),
        ("reserve", "triangle_square.csv", [], [], "reserve", 1750.209),
        ("aggregate", "scenarios_named_weights.csv", [], [], "capital", 106_932),
        ("aggregate", "scenarios_events.csv", [], ["--years", 1000], "capital", 477.5),
        ("aggregate", "scenarios_events.csv", [], ["--each-row"], "capital", 324.1),
        ("aggregate", "scenarios_missing_years.csv", ["--level", 0.995], ["--years", 20_000], "capital", 98.2),
    ],
)
def test_following_a_refusals_advice_gives_the_right_figure(command, name, file, options, remedy, key, expected):
    message = command.error(name, CASES / file, *options)
    assert not remedy or remedy[0] in message
    assert command.json(name, CASES / file, *options, *(remedy or advised(message)))[key] == approx(expected, rel=5e-4)


def test_the_advice_on_increments_returns_zeros_and_periods(command, write):
    payments = write((TRIANGLE - TRIANGLE.shift(axis=1, fill_value=0)).to_csv())
    assert "add --incremental" in command.error("reserve", payments)
    assert figures(command.json("reserve", payments, "--incremental")) == approx(EIGHT, abs=1e-3)

    claims = np.random.default_rng(0).lognormal(size=200)
    zeros = write("claim", 0, *claims, name="zeros.csv")
    assert "--drop-zeros" in command.error("shock", zeros, *QUICK)
    assert command.json("shock", zeros, "--drop-zeros", *QUICK)["after"]["mean"] == approx(claims.mean())

    returns = np.log(claims) / 100
    days = pd.date_range("2000-01-01", periods=200, freq="17D")
    path = write(
        "date,close", *(f"{day:%Y-%m-%d},{each}" for day, each in zip(days, returns, strict=True)), name="r.csv"
    )
    assert "add --returns" in command.error("merton", path, *QUICK)
    assert "--periods-per-year" in command.error("merton", path, "--returns", *QUICK)
    output = command.json("merton", path, "--returns", "--periods-per-year", 21.5, *QUICK)
    assert output["annual_volatility"] == approx(returns.std() * 21.5**0.5)


@pytest.mark.parametrize("names", ["TrialId,EventId", "trial_no,EVENTID", "Sim Number,event.code"])
def test_identifiers_are_no_lines(command, write, names):
    _, *rows = (CASES / "scenarios_camel_ids.csv").read_text("utf-8").splitlines()
    output = command("aggregate", write(f"{names},Wind,Flood", *rows))
    assert "is 269,632" in output.out
    assert "Each row is taken as one whole period" in " ".join(output.out.split())


def test_period_weights_go_with_their_years(command, write):
    path = write("Period,PeriodWeight,Loss", "1,0.01,5", "1,0.01,6", "3,0.02,20", "4,0.03,2")
    assert "--weights PeriodWeight" in command.error("aggregate", path)
    output = command.json("aggregate", path, "--weights", "PeriodWeight", "--years", 10, "--level", 0.97)
    assert output["capital"] == approx((0.02 * 20 + 0.01 * 11) / 0.03 - (0.11 + 0.4 + 0.06))


@pytest.mark.parametrize("name", ["claims_of_kind_total.csv", "claims_total_loss.csv", "claims_tabs_and_spaces.txt"])
def test_every_claim_is_read(name):
    sheet = read_sheet(CASES / name)
    assert len(sheet.numbers(sheet.choose(None, "--column"), "claims").values) == 400


def test_a_total_in_a_column_of_words_must_add_up(write):
    rows = [f"a,{amount}" for amount in range(1, 31)]
    subtotals = "kind,loss", *rows[:10], "Subtotal,55", *rows[10:], "Subtotal,410", "Total,465"
    assert len(read_sheet(write(*subtotals)).rows) == 30
    assert len(read_sheet(write("kind,loss", "Total,465", *rows)).rows) == 30
    assert len(read_sheet(write("kind,loss", *rows, "Total,99")).rows) == 31
    with pytest.raises(sj.InputError, match="near the sum of the others"):
        read_sheet(write("kind,loss", *rows, "Total,470"))


def test_skip_missing_and_where(command, write):
    options = "--retention", 1500, "--years", 5, *QUICK
    assert "--skip-missing" in command.error("excess", CASES / "claims_pending.csv", *options)
    output = command.json("excess", CASES / "claims_pending.csv", *options, "--skip-missing")
    assert output["input"]["rows"] == 60
    assert "2 row(s) of claims_pending.csv that lack a value were left out: 62, 63" in warned(output)
    path = write("line,region,loss", "Fire,1,5", "fire ,2,7", "motor,1,8", "marine,1,30", "fire,1,2")
    chosen = command.json(
        "excess", path, *options, "--where", "line=FIRE", "--where", "line=marine", "--where", "region=1.0"
    )
    assert chosen["raw"] == sj.excess_of_loss_factor([5, 30, 2], 1500, years=5).raw
    assert chosen["input"]["rows"] == 3
    assert "one of: Fire, fire, marine, motor" in command.error("excess", path, *options, "--where", "line=life")


def test_price_downloads(command, write):
    def read(path, *options):
        return command.json("merton", path, *QUICK, *options)

    text = (CASES / "prices_holidays.csv").read_text("utf-8")
    yahoo = read(CASES / "prices_holidays.csv")
    assert (yahoo["input"]["rows"], yahoo["input"]["columns"]) == (197, ["Date", "Adj Close"])
    assert "as on holidays" in warned(yahoo)
    table = pd.read_csv(io.StringIO(text), parse_dates=["Date"])
    fred = table[["Date", "Adj Close"]].to_csv(index=False, na_rep=".", header=["observation_date", "SP500"])
    ecb = table.assign(Close=table.Date.dt.strftime("%d %b %Y"))[::-1].to_csv(
        index=False, header=["DATE", "TIME PERIOD", "US dollar/Euro (EXR.D)"]
    )
    assert [read(write(each))["capital"] for each in (fred, ecb)] == approx([yahoo["capital"]] * 2)
    assert read(CASES / "prices_three_headers.csv", "--column", "Close")["input"]["rows"] == 200
    as_csv = write(pd.read_parquet(CASES / "prices_date_index.parquet").to_csv())
    assert read(CASES / "prices_date_index.parquet")["capital"] == approx(read(as_csv)["capital"])


@pytest.mark.parametrize(
    "change",
    [
        lambda index: index.to_period("M"),
        lambda index: index.tz_localize("Asia/Tokyo"),
        lambda index: pd.Index(index.date),
        lambda index: index.strftime("%Y-%m-%d"),
        lambda index: index.astype("timestamp[ns][pyarrow]"),
        lambda index: pd.MultiIndex.from_product([["ABC"], index]),
    ],
)
def test_every_kind_of_time_index(change):
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.04, 120).cumsum())
    series = pd.Series(prices, change(pd.date_range("2010-01-01", periods=120, freq="ME")))
    history = read_history(series[::-1], None, False, None)
    assert (history.periods_per_year, list(history.returns)) == (12, approx(list(np.diff(np.log(prices)))))


def test_a_parquet_index_and_merged_cells(command, tmp_path):
    output = command.json("usp", CASES / "history_year_index.parquet", "--segment", 4, *QUICK)
    assert output["scr"]["standard"]["basic_scr"] == approx(122.88)
    groups = command.json("usp", CASES / "history_merged_cells.xlsx", "--by", "company", *QUICK)["groups"]
    assert [group["steps"]["years"] for group in groups.values()] == [10, 10]
    pd.DataFrame({"close": [1.0, 2.0]}, pd.period_range("2020-01", periods=2, freq="M")).to_parquet(tmp_path / "p")
    assert read_sheet(tmp_path / "p").columns[0].strings() == ["2020-01-31", "2020-02-29"]


def with_formulas(path, with_values):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["loss", 5])
        for row, value in enumerate([7, 0, 9], 2):
            sheet.write_formula(row, 0, f"={value}+0", None, value * with_values)
    return path


def strict(path):
    source = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
    with zipfile.ZipFile(path, "w") as archive:
        for part in source.namelist():
            xml = source.read(part).replace(
                b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
            )
            archive.writestr(
                part,
                xml.replace(b"schemas.openxmlformats.org/officeDocument/2006", b"purl.oclc.org/ooxml/officeDocument"),
            )
    return path


def first_column(path):
    return read_sheet(path).numbers(0, "losses").values.tolist()


def test_formulas_that_were_never_calculated(command, tmp_path):
    for options in [], ["--skip-missing"]:
        assert "never calculated" in command.error(
            "reserve", CASES / "triangle_uncalculated.xlsx", "--incremental", *options
        )
    for form in Path, strict:
        assert first_column(form(with_formulas(tmp_path / "a.xlsx", True))) == [5, 7, 0, 9]
        with pytest.raises(sj.InputError, match="never calculated"):
            first_column(form(with_formulas(tmp_path / "a.xlsx", False)))


def test_xls_and_ods(tmp_path):
    losses = pd.read_csv(ROOT / "examples" / "losses.csv")[["loss"]][:30]
    losses.to_excel(tmp_path / "a.ods", index=False, startrow=2)
    book = xlwt.Workbook()
    book.add_sheet("Cover").write(0, 0, "Claims")
    sheet = book.add_sheet("Data")
    for row, value in enumerate(["loss", *losses.loss]):
        sheet.write(row, 1, value)
    book.save(tmp_path / "a.xls")
    assert first_column(tmp_path / "a.ods") == first_column(tmp_path / "a.xls") == losses.loss.tolist()


def test_a_tail_fit_takes_negative_values():
    results = pd.read_csv(CASES / "results_two_sided.csv").loss
    assert sj.GeneralisedPareto.fit(results, threshold=2).model.quantile(0.995) == approx(4.43, abs=0.005)
    floored = np.maximum(results, 1e-3)
    fits = [sj.Hill.fit(each, k=100) for each in (results, floored)]
    assert fits[0].model.quantile(0.995) == approx(fits[1].model.quantile(0.995))
    assert sj.bootstrap(fits[0], None, 5, scheme="resample").values == approx(
        sj.bootstrap(fits[1], None, 5, scheme="resample").values
    )
    found = sj.tail_quantile(results)
    assert found.lower < 4.43 < found.upper
    assert found.model.mean() == approx(results.mean(), abs=0.01)
