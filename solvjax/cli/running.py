"""What happens around every command: its shared options, its hardware, and the delivery of its result."""

import contextlib
import dataclasses
import functools
import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import typer

from solvjax.cli.flags import with_flags
from solvjax.cli.options import ALWAYS, hardware
from solvjax.core.checks import Column
from solvjax.core.errors import InputError
from solvjax.core.result import Result
from solvjax.core.types import Document
from solvjax.report import saving
from solvjax.report.terminal import ProgressBar, show, tell
from solvjax.runtime.devices import using
from solvjax.runtime.threads import Pool
from solvjax.tables.formats.files import STANDARD_INPUT, Source
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.reading import Hints, read_sheet
from solvjax.tables.writing import as_json

Command = Callable[..., tuple[Result, Source]]

PROGRESS = ProgressBar()
_INPUTS = "file", "portfolio", "balance_sheet", "exposure", "index", "copula", "history", "treaty"


def read_table(context: typer.Context) -> Sheet:
    """The command's file, read as its options say."""
    sheet = read_sheet(Path(context.params["file"]), Hints(**{name: context.params[name] for name in Hints._fields}))
    # A large file's checksum takes as long as reading it, so it is worked out beside the analysis.
    return dataclasses.replace(sheet, checksum=context.with_resource(Pool(1)).submit(sheet.checksum).result)


def read_column(context: typer.Context, what: str) -> tuple[Column, Source]:
    """The command's one column of amounts, and the record of reading it."""
    sheet = read_table(context)
    place = sheet.choose(context.params["column"], "--column")
    sheet = sheet.complete([place])
    return sheet.numbers(place, what), sheet.source([place])


def settings(context: typer.Context, analysis: Callable[..., object], *more: str) -> Document:
    """The options that the library call takes under the same names, and the progress bar."""
    names = inspect.signature(analysis).parameters.keys() | more
    return {name: value for name, value in (context.params | {"progress": PROGRESS}).items() if name in names}


def inputs(options: Document) -> list[os.stat_result]:
    """The files that the options name as input, which no result may replace."""
    found = []
    for path in filter(None, map(options.get, _INPUTS)):
        with contextlib.suppress(OSError):  # a missing file is reported when it is read
            found.append(os.fstat(sys.stdin.fileno()) if path == STANDARD_INPUT else os.stat(path))
    return found


def command(*extra: inspect.Parameter, on_host: bool = False) -> Callable[[Command], Callable[..., None]]:
    """Make a command of a function that returns a result and what it read, adding the shared options."""

    def decorate(function: Command) -> Callable[..., None]:
        own = inspect.signature(function).parameters

        @functools.wraps(function)
        def run(context: typer.Context, **options: Any) -> None:
            kinds = {"report": saving.PAGES, "out": saving.DATA}
            targets = {name: options[name] for name in kinds if options.get(name) and name not in own}
            for name, path in targets.items():
                saving.check_target(path, kinds[name], inputs(options), options["out"] if "out" in own else None)
            reword = functools.partial(with_flags, options=options)
            # A command that takes the device itself may be using another machine's.
            device, precision = (None if name in own else options[name] for name in ("device", "precision"))
            with using(device, precision, cache=True):
                try:
                    result, source = function(context, **{name: options[name] for name in options if name in own})
                except InputError as error:
                    raise InputError(reword(str(error))) from None
                given = {name: value for name, value in context.params.items() if name != "as_json"}
                outcome = saving.Outcome(result, source, given, reword)
                if options["as_json"]:
                    print(as_json(outcome.document), end="")
                else:
                    show(outcome.summary)
                for warning in outcome.summary.warnings:
                    tell("Warning", warning)
                for path in targets.values():
                    outcome.write(path)
            if not getattr(result, "passed", True):
                raise typer.Exit(1)

        shared = *extra, *ALWAYS, *hardware(hidden=on_host)
        parameters = [*own.values(), *(option for option in shared if option.name not in own)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate
