import base64
import contextlib
import csv
import json
import os
import re
import shutil
from html import unescape

import numpy as np
import openpyxl
import pandas as pd
import pytest
from rich.cells import cell_len

import solvjax as sj
from solvjax.cli import app
from tests.support import ROOT, approx

NAMES = ["<b>x</b>", "=1+1", "[red]", "$x^$", "a;@b", "火災" * 30, "<script>document.title='run'</script>"]
TRIANGLE = ROOT / "examples" / "triangle.csv"
COMMANDS = [entry.callback.__name__ for entry in app.registered_commands]


@pytest.fixture
def awkward(write):
    return write(pd.DataFrame(np.random.default_rng(0).lognormal(size=(300, 7)), columns=NAMES).to_csv(index=False))


def test_names_stay_text_on_the_terminal_in_files_and_in_plots(command, awkward, tmp_path):
    output = command("aggregate", awkward, "--out", tmp_path / "out.xlsx", "--report", tmp_path / "out.html")
    assert all(name in output.out for name in NAMES[:5])
    assert "\x1b" not in output.out + output.err
    assert max(map(cell_len, (output.out + output.err).splitlines())) <= 80
    cells = [cell for sheet in openpyxl.load_workbook(tmp_path / "out.xlsx") for row in sheet.rows for cell in row]
    assert set(NAMES) <= {cell.value for cell in cells}
    assert "f" not in {cell.data_type for cell in cells}
    page = (tmp_path / "out.html").read_text("utf-8")
    assert not re.search("<b>|<script", page)
    plot = base64.b64decode(re.search('base64,([^"]+)', page)[1]).decode()
    assert set(NAMES[:5]) <= set(map(unescape, re.findall(">([^<]+)</text>", plot)))
    command("aggregate", awkward, "--out", tmp_path / "out.csv")
    for delimiter in ",;":
        with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
            texts = {cell for row in csv.reader(file, delimiter=delimiter) for cell in row}
        assert not [text for text in texts if re.match(r"[=@+]|-\D", text)]
    assert "'=1+1" in set(pd.read_csv(tmp_path / "out.csv").row)


def test_the_three_kinds_hold_the_unrounded_figures(command, tmp_path):
    for kind in "json", "csv", "xlsx":
        expected = command.json("reserve", TRIANGLE, "--segment", 5, "--out", tmp_path / f"out.{kind}")
        if kind == "json":
            assert json.loads((tmp_path / "out.json").read_text("utf-8")) == expected
    long = pd.read_csv(tmp_path / "out.csv").set_index("row")
    assert (long.value["USP"], long.value["format"]) == (approx(expected["usp"], rel=1e-15), 1)
    sheets = pd.read_excel(tmp_path / "out.xlsx", None, index_col=0, engine="openpyxl")
    assert sheets["All figures"].value["one_year_error"] == approx(expected["one_year_error"], rel=1e-15)
    assert sheets["Steps"].iloc[:, 0]["USP"] == approx(expected["usp"], rel=1e-15)
    assert sheets["Provenance"].value["provenance.input_sha256"] == expected["provenance"]["input_sha256"]


def test_an_input_is_never_written_over(command, tmp_path, monkeypatch):
    given = shutil.copy(TRIANGLE, tmp_path / "paid.csv")
    targets = [("--out", "paid.csv")]
    for link, option, name in (os.symlink, "--out", "link.csv"), (os.link, "--report", "same.html"):
        with contextlib.suppress(OSError, NotImplementedError):  # where the platform has no such links
            link(given, tmp_path / name)
            targets.append((option, name))
    for option, name in targets:
        assert "never written over" in command.error("reserve", given, option, tmp_path / name)
    with given.open() as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "never written over" in command.error("reserve", "-", "--out", given)
    assert given.read_bytes() == TRIANGLE.read_bytes()


@pytest.mark.parametrize(
    ("name", "message"), [("out.txt", ".json, .csv, .xlsx"), ("absent/out.csv", "folder is missing")]
)
def test_a_bad_target_is_refused_before_the_work(command, tmp_path, name, message):
    assert message in command.error("reserve", tmp_path / "not even read.csv", "--out", tmp_path / name)


def test_a_failed_write_keeps_the_old_file(command, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "out.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    output = command("reserve", TRIANGLE, "--out", tmp_path / "out.json", code=2)
    assert "No space left" in " ".join(output.err.split())
    assert "Reserve risk" in output.out
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_and_the_shared_options(command, name):
    text = command(name, "--help").out
    assert all(part in text for part in (f"Example: solvjax {name}", "--report", "--out", "--json"))
    assert ("--device" in text) == (name not in ("excess", "scr"))  # which compute on the host
    assert max(map(len, text.splitlines())) <= 80


def test_python_saves_and_a_notebook_shows_any_result(tmp_path):
    result = sj.capital_derivatives([[0, 0], [1, 2], [2, 0], [5, 2]], [1, 1], sj.TVaR(0.75), lines=NAMES[:2])
    assert "<th scope=row>&lt;b&gt;x&lt;/b&gt;</th><td>1</td><td>3</td>" in result._repr_html_()
    assert "Warning: Only about 1 scenarios" in result._repr_html_()
    sj.save(result, tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["capital"] == 4
    sj.save(sj.tail_diagnostics(np.arange(1.0, 99)), tmp_path / "tail.json")
    assert json.loads((tmp_path / "tail.json").read_text("utf-8"))["tables"][0]["header"][0] == "k"


def test_the_report_in_a_browser(command, awkward, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None and "CI" not in os.environ:
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    command("aggregate", awkward, "--report", tmp_path / "report.html")
    address, requests, complaints = (tmp_path / "report.html").as_uri(), [], []
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=browser).new_context(offline=True).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)
        assert page.title() == "Capital aggregation"
        order = ["answer", "warnings", "tables", "plots", "method", "provenance"]
        assert page.eval_on_selector_all("section", "all => all.map(each => each.id)") == order
        assert page.inner_text("#answer").startswith("Capital at TVaR 99%")
        assert page.locator("tbody th").all_inner_texts()[:7] == NAMES
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
        for width, medium in (1280, "screen"), (360, "screen"), (658, "print"):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=medium)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert ([url for url in requests if not url.startswith("data:")], complaints) == ([address], [])


def test_a_long_help_page_groups_its_options(command):
    sections = dict(re.findall(r"^(\w[^\n]*):\n((?:  .*\n)+)", command("capital", "--help").out, re.M))
    assert "--reinstatements" in sections["Reinsurance"]
    assert "--encoding" in sections["Reading the file"]
    assert max(len(re.findall(r"^  --", text, re.M)) for text in sections.values()) <= 12
