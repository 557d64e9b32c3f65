import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from docs.site import worked
from tests.support import ROOT, approx

pytestmark = pytest.mark.slow


def run(name):
    return worked.run(ROOT / "examples" / "worked" / f"{name}.py")


def check_files(site):
    """Every entry has its anchor, every example its notebook, and no page loads anything from a host."""
    reference = (site / "api.html").read_text("utf-8")
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert [name for name in listed if f'id="{name}"' not in reference] == []
    assert 'id="solvjax.Distribution.quantile"' in reference
    assert '.padded_sample"' not in reference
    for script in worked.SCRIPTS:
        cells = json.loads((site / "examples" / f"{script.stem}.ipynb").read_text("utf-8"))["cells"]
        assert {cell["cell_type"] for cell in cells} == {"markdown", "code"}
    for page in site.rglob("*.html"):
        text = page.read_text("utf-8")
        assert not re.findall(r'<(?:script|link|img|iframe)[^>]*(?:src|href)="(?:https?:)?//[^"]*', text), page.name
        assert 'class="arithmatex"' not in text, page.name


def test_the_site_builds_strictly_and_works_offline(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    built = subprocess.run(build, cwd=ROOT, capture_output=True, encoding="utf-8", errors="replace")
    assert built.returncode == 0, built.stderr
    check_files(tmp_path)

    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None and "CI" not in os.environ:
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    requests, complaints = [], []
    with sync_playwright() as driver:
        context = driver.chromium.launch(executable_path=browser).new_context(offline=True)
        context.on("request", lambda request: requests.append(request.url))
        page = context.new_page()
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))

        page.goto((tmp_path / "index.html").as_uri())
        page.get_by_role("textbox", name="Search").press_sequentially("reserve_risk")
        page.locator('.md-search-result a[href*="#solvjax.reserve_risk"]').first.click()
        page.wait_for_url("**/api.html*")
        assert "tail_factor" in page.locator('.doc-object:has(> [id="solvjax.reserve_risk"])').inner_text()

        page.goto((tmp_path / "reserves.html").as_uri())
        assert page.locator("article math").first.bounding_box()["width"] > 0
        page.locator('article a[href$="small_insurer/portfolio.toml.html"]').first.click()
        page.wait_for_url("**/portfolio.toml.html")
        assert "[copula]" in page.inner_text("article")

        page.goto((tmp_path / "examples" / "net_capital.html").as_uri())
        assert page.evaluate("[...document.querySelectorAll('article img')].map(image => image.naturalWidth)") == [1000]
    assert [url for url in requests if not url.startswith(("file:", "blob:", "data:"))] == []
    assert complaints == []


def test_the_example_of_net_capital():
    gross, net = map(run("net_capital").get, ("gross", "net"))
    assert net.lower < net.quantile < gross.quantile < gross.predictive < gross.upper


def test_the_example_of_an_own_estimator():
    moments, likelihood = run("own_estimator")["figures"].to_dict("records")
    assert moments["relative bias"] < -0.1 < 0 < likelihood["relative bias"] < 0.1
    assert moments["exceedance"] > likelihood["exceedance"] > 0.005


def test_the_example_of_array_fits():
    found = run("array_fits")
    assert found["lower"] < found["truth"].quantile(0.995) < found["upper"]
    assert found["elasticities"].sum(axis=1) == approx([1] * 500, rel=1e-4)


def test_the_example_of_tail_correlations():
    found = run("tail_correlations")
    assert found["by_formula"]["tail"] == approx(float(found["found"].capital), rel=1e-6)
    assert found["figures"].eval("lower < tail < upper").all()


def test_the_example_of_a_reserve_backtest():
    calibrated, mack = run("reserve_backtest")["backtests"].values()
    assert calibrated.eval("lower < loss < upper").tolist() == [True] * 5
    assert (calibrated["quantile"] > mack["quantile"]).all()
