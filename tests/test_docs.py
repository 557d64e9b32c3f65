import re
import shlex

import pytest

import solvjax as sj
from docs import reference
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FEWER = {"study": 100, **dict.fromkeys(("capital", "severity", "blended", "merton", "usp", "shock"), 0)}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("solvjax ")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
@pytest.mark.slow
def test_the_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    scope = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(block, scope)
    assert "sj" in scope


@pytest.mark.parametrize("line", [line for page in PAGES for line in commands(page)])
@pytest.mark.slow
def test_the_commands_with_fewer_replicates(line, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    _, name, *arguments = shlex.split(line, comments=True)
    fewer = ["--replicates", FEWER[name]] if name in FEWER else []
    arguments += [] if "--report" in arguments else ["--report", "page.html"]
    output = command(name, *arguments, *fewer)
    assert max(map(len, (output.out + output.err).splitlines())) < 80
    page = (tmp_path / arguments[arguments.index("--report") + 1]).read_text("utf-8")
    assert all(f'id="{part}"' in page for part in ("answer", "plots", "method"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in titles]


def test_the_reference_is_complete_and_current():
    listed = {name.split(".")[0] for names in reference.SECTIONS.values() for name in names.split()}
    assert listed - reference.RETURNED.keys() == set(sj.__all__)
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == reference.page()
