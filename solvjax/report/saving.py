"""A result with a record of its input and of the run, written to a file of the kind that its name asks for."""

from __future__ import annotations

import os
import platform
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import jax
import jaxlib
import numpy as np
import scipy

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary
from solvjax.core.types import Document
from solvjax.core.version import __version__
from solvjax.report.methods import method_of
from solvjax.report.page import page
from solvjax.report.plots import panels_of
from solvjax.runtime import devices
from solvjax.tables import writing
from solvjax.tables.formats.files import Source, write_atomically

FORMAT = 1
PAGES, DATA = (".html", ".htm"), (".json", ".csv", ".xlsx")


def provenance(options: Mapping[str, object], sha256: str | None) -> Document:
    """Versions, device, precision, seed, options and the input's checksum."""
    packages = {package.__name__: package.__version__ for package in (jax, jaxlib, np, scipy)}
    return {
        "versions": {"solvjax": __version__, **packages, "python": platform.python_version()},
        "device": devices.active()[0].device_kind,
        "hardware": devices.describe(),
        "precision": devices.precision_used(),
        "seed": options.get("seed"),
        "options": dict(options),
        "input_sha256": sha256,
    }


def _what_was_read(source: Source) -> list[str]:
    rows = f"{source.rows:,} rows of {listing([repr(name) for name in source.columns])} from " if source.rows else ""
    sheet = f", sheet {source.form['sheet']!r}" if "sheet" in source.form else ""
    commas = ", with decimal commas" if source.form.get("decimal") == "comma" else ""
    meaning = f" {source.meaning}" if source.meaning else ""
    more = " The warnings say more." if source.notes else ""
    return [f"Read {rows}{source.name}{sheet}{commas}.{meaning}{more}"] if source.name else []


class Outcome:
    """A result, with what was read and under which options. ``reword`` changes the sentences of its summary."""

    def __init__(
        self, result: Result, source: Source, options: Mapping[str, object], reword: Callable[[str], str] = str
    ) -> None:
        own = result.summary().reworded(reword)
        self.result = result
        # A reading that could be mistaken follows the first paragraph, where it is seen.
        place = 1 if source.meaning else len(own.answer)
        answer = [*own.answer[:place], *_what_was_read(source), *own.answer[place:]]
        self.summary: Summary = own._replace(answer=answer, warnings=[*source.notes, *own.warnings])
        read = {"file": source.name, "columns": source.columns, "rows": source.rows, "form": dict(source.form)}
        tables = [{"title": table.title, "header": table.header, "rows": table.rows} for table in own.tables]
        self.document: Document = {
            "format": FORMAT,
            **(result.to_dict() if hasattr(result, "to_dict") else {"tables": tables}),
            "input": read | {"meaning": source.meaning} if source.meaning else read,
            "warnings": self.summary.warnings,
            "provenance": provenance(options, source.sha256) | getattr(result, "provenance", {}),
        }

    def write(self, path: Path) -> None:
        """Write a file whose name has passed ``check_target``."""
        kind = path.suffix.lower()
        if kind in PAGES:
            content = page(self.summary, panels_of(self.result), method_of(self.result), self.document)
        elif kind == ".json":
            content = writing.as_json(self.document).encode()
        else:
            content = (writing.as_csv if kind == ".csv" else writing.as_workbook)(self.summary, self.document)
        write_atomically(path, content)


def check_target(
    path: Path, kinds: Collection[str], inputs: Collection[os.stat_result] = (), coming: Path | None = None
) -> None:
    """Raise, before any work, if a file cannot be written or is one of the inputs. The folder ``coming`` will exist."""
    if path.exists() and any(os.path.samestat(path.stat(), given) for given in inputs):
        raise InputError(f"{path} is an input, which is never written over. Choose another name.")
    if path.suffix.lower() not in kinds:
        raise InputError(f"Cannot tell what to write to {path}. End its name in one of: {', '.join(kinds)}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give the name of a file.")
    if path.parent != coming and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"Cannot write {path}, as its folder is missing or read-only. Choose another place.")


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result to a file, with its warnings and provenance. A failed write leaves any old file as it was.

    Args:
        result: A fit, a bootstrap, a study, an analysis, or any other result.
        path: The file. Its ending chooses a self-contained report (``.html`` or ``.htm``), ``.json``, ``.csv`` or
            ``.xlsx``.

    Raises:
        InputError: If this is no result, the ending is unknown, the file cannot be written, or a report is asked of a
            result that has no plot.

    Examples:
        >>> import json, pathlib, tempfile, solvjax as sj
        >>> result = sj.standard_formula(sj.Undertaking({"1": sj.Business(premium=100)}))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "scr.json")
        ...     sj.save(result, path)
        ...     round(json.loads(path.read_bytes())["standard"]["basic_scr"], 2)
        24.0
    """
    if not hasattr(result, "summary"):
        raise InputError(f"A {type(result).__name__} is no result. Pass a fit, a bootstrap, a study or an analysis.")
    check_target(Path(path), (*PAGES, *DATA))
    Outcome(result, Source(), {}).write(Path(path))
