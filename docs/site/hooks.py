"""MkDocs hooks: pages from the rest of the repository, formulas as MathML, and search without a server."""

import html
import json
import logging
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

from docs.site import api, worked

ROOT = worked.ROOT
log = logging.getLogger("mkdocs.hooks")

_CODE_OR_LINK = re.compile(r"^```.*?^```|`[^`\n]+`|\]\((?!\w+:)(?P<path>[^)#\s]+)", re.S | re.M)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_FUNCTION = re.compile(r"<mi>(log|ln|exp|sin|cos|tan|det)</mi>")
_DISTRIBUTED_AS = "<mo>&#x223C;</mo>"
_LANGUAGES = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml"}
_UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n\n"
_LOCAL_WORKER = """// A page opened from a folder may not start a worker from a file, but it may start one from a blob.
if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s], {type: "text/javascript"}));
  window.Worker = class extends Worker { constructor() { super(source); } };
}
"""


def address(path: Path) -> str:
    """Where a file or a folder of the repository is in the site."""
    if path in (ROOT, ROOT / "README.md", ROOT / "docs"):
        return "index.md"
    if path in worked.SCRIPTS:
        return f"examples/{path.stem}.md"
    if path in (ROOT / "examples" / "worked", ROOT / "docs" / "examples"):
        return "examples/index.md"
    if path.is_relative_to(ROOT / "docs") and path.is_file() and not path.is_relative_to(ROOT / "docs" / "site"):
        return path.relative_to(ROOT / "docs").as_posix()
    return "files/" + "/".join(part.lstrip(".") for part in path.relative_to(ROOT).parts) + ".md"


def relinked(text: str, folder: Path, place: str, linked: set[Path]) -> str:
    """Markdown whose links start from a folder, for a place in the site. Their targets are added to ``linked``."""

    def moved(match: re.Match[str]) -> str:
        target = (folder / (match["path"] or "")).resolve()
        if not match["path"] or not target.exists() or not target.is_relative_to(ROOT):
            return match[0]  # MkDocs reports a link that leads nowhere
        linked.add(target)
        return "](" + posixpath.relpath(address(target), posixpath.dirname(place) or ".")

    return _CODE_OR_LINK.sub(moved, text)


def listing(path: Path) -> str:
    """A page that shows a file as text, or lists a folder's files."""
    head = f"{_UNSEARCHED}# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        shown = (each for each in sorted(path.iterdir()) if each.suffix in (*_LANGUAGES, ".csv"))
        return head + "".join(f"- [`{each.name}`]({each.name})\n" for each in shown)
    return f"{head}``````{_LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8').rstrip()}\n``````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Make the home page from the README, add the examples, and copy in the files that pages link to."""
    linked: set[Path] = set()

    def add(place: str, content: str, inclusion: InclusionLevel = InclusionLevel.INCLUDED) -> None:
        if old := files.get_file_from_path(place):
            files.remove(old)
        files.append(File.generated(config, place, content=content, inclusion=inclusion))

    for file in files.documentation_pages():
        source = ROOT / "README.md" if file.src_uri == "index.md" else ROOT / "docs" / file.src_uri
        file.content_string = relinked(source.read_text("utf-8"), source.parent, file.src_uri, linked)
    for script in worked.SCRIPTS:
        place, name = address(script), script.stem
        offer = (
            f"Run it from the top folder of a clone, as a [notebook]({name}.ipynb){{download={name}.ipynb}} "
            f"or with `python examples/worked/{script.name}`."
        )
        title, rest = relinked(worked.page(script), script.parent, place, linked).split("\n", 1)
        add(place, f"{title}\n\n{offer}\n{rest}")
        add(f"examples/{name}.ipynb", worked.notebook(script))
    copied: set[Path] = set()
    while waiting := {path for path in linked - copied if address(path).startswith("files/")}:
        for path in waiting:
            text = relinked(listing(path), path, address(path), linked) if path.is_dir() else listing(path)
            add(address(path), text, InclusionLevel.NOT_IN_NAV)
        copied |= waiting
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Choose each class's members, and accept GitHub's fenced formulas."""
    if page.file.src_uri == "api.md":
        return api.with_members(markdown)
    return re.sub(r"^```math\n(.*?)\n```", r"$$\n\1\n$$", markdown, flags=re.S | re.M)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Turn formulas into MathML, which browsers draw without a script."""

    def drawn(match: re.Match[str]) -> str:
        latex = html.unescape(match[2]).strip()
        mathml = convert(latex, display="block" if match[1] == "div" else "inline")
        if unknown := re.findall(r">(\\[a-zA-Z]+)<", mathml):
            log.warning("%s: the formula %s has the unknown command %s", page.file.src_uri, latex, unknown[0])
        mathml = _FUNCTION.sub(r'<mi class="function">\1</mi>', mathml).replace("<mi>&#x0007E;</mi>", _DISTRIBUTED_AS)
        return f'<{match[1]} class="formula">{mathml}</{match[1]}>'

    return _FORMULA.sub(drawn, content)


def on_post_build(config: MkDocsConfig) -> None:
    """Give the search its index and its worker as scripts, which a browser loads even from a folder."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", "utf-8")
    [worker] = (site / "assets" / "javascripts" / "workers").glob("search.*.min.js")
    (site / "search" / "local.js").write_text(_LOCAL_WORKER % json.dumps(worker.read_text("utf-8")), "utf-8")
