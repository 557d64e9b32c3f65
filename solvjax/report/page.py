"""A result as one HTML page, which holds its own plots and runs no script."""

import base64
import string
from collections.abc import Sequence
from html import escape
from importlib import resources

from solvjax.core.result import Summary, Table, tagged
from solvjax.core.text import printable
from solvjax.core.types import Document
from solvjax.report.panels import Panel
from solvjax.report.plots import picture

_MOST_COLUMNS = 9
"""What fits a printed page. Further columns continue in a table below."""


def _in_page_widths(table: Table) -> list[Table]:
    starts = range(1, max(2, len(table.header)), _MOST_COLUMNS)
    parts = [[(row[0], *row[first : first + _MOST_COLUMNS]) for row in (table.header, *table.rows)] for first in starts]
    titles = [table.title] + [f"{table.title}, continued"] * (len(parts) - 1)
    tables = [Table(title, list(map(str, header)), rows) for title, (header, *rows) in zip(titles, parts, strict=True)]
    return [*tables[:-1], tables[-1]._replace(note=table.note)]


def _image(draw: Panel) -> str:
    content, title = picture(draw, "svg")
    return f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{base64.b64encode(content).decode()}">\n'


def _provenance(document: Document) -> dict[str, str]:
    def listed(pairs: Document) -> str:
        return ", ".join(f"{name}={value}" for name, value in pairs.items() if value is not None)

    read = document["input"]
    run = document["provenance"]
    entries = {
        "Input": read["file"],
        "Read as": listed(read["form"]),
        "SHA-256": run["input_sha256"],
        "Options": listed(run["options"]),
        "Seed": run["seed"],
        "Hardware": run["hardware"],
        "Precision": run["precision"],
        "Versions": listed(run["versions"]),
    }
    return {name: str(value) for name, value in entries.items() if value not in (None, "")}


def page(summary: Summary, draws: Sequence[Panel], method: Sequence[str], document: Document) -> bytes:
    """The answer and its warnings, then the tables, the plots, the method and the provenance."""

    def section(name: str, content: str, frame: str = "{}") -> str:
        return f'<section id="{name.lower()}"><h2>{name}</h2>{frame.format(content)}</section>' if content else ""

    text = string.Template(resources.files(__package__).joinpath("page.html").read_text("utf-8")).substitute(
        format=document["format"],
        title=tagged("title", [summary.title]),
        heading=tagged("h1", [summary.title]),
        answer=tagged("p", summary.answer),
        warnings=section("Warnings", tagged("li", summary.warnings), "<ul>{}</ul>"),
        tables="".join(part.html() for table in summary.tables for part in _in_page_widths(table)),
        plots=section("Plots", "".join(map(_image, draws)), '<div class="plots">{}</div>'),
        method=section("Method", tagged("p", method)),
        provenance="".join(
            tagged("dt", [name]) + tagged("dd", [value]) for name, value in _provenance(document).items()
        ),
    )
    return printable(text).encode()
