"""TOML files, read strictly: every key is known, and has a value of its kind."""

import difflib
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from solvjax.core.errors import InputError
from solvjax.tables.files import Input, Source, as_utf8

FORMAT = 1
_KINDS = {
    float: "a number",
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


class Settings(NamedTuple):
    """A TOML file's content, less its format number."""

    content: dict[str, Any]
    name: str
    sha256: str

    @property
    def source(self) -> Source:
        """A record of having read the file."""
        return Source(self.name, self.sha256)


def without_format(content: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Settings of this release's format, which is assumed where they name none."""
    if (version := checked({"format": content.get("format", FORMAT)}, name, {"format": float})["format"]) != FORMAT:
        raise InputError(f"{name} has format {version!r}, but this release reads format {FORMAT}. Upgrade solvjax.")
    return {key: value for key, value in content.items() if key != "format"}


def read_settings(path: Path) -> Settings:
    """Read a TOML file, in any encoding that a table may have."""
    given = Input(path, "bytes of TOML")
    raw = given.content()
    name = given.name
    try:
        content = tomllib.loads(re.sub(r"\r+\n|\r", "\n", as_utf8(raw, name)[0].decode()))
    except (InputError, tomllib.TOMLDecodeError, RecursionError) as error:
        reason = "it is not text" if isinstance(error, InputError) else error
        raise InputError(f"{name} is not valid TOML: {reason}. Correct it there.") from None
    return Settings(without_format(content, name), name, given.checksum())


def suggestion(name: str, known: Collection[str]) -> str:
    """The likeliest intended name, or all of them."""
    close = difflib.get_close_matches(name, list(known), 1)
    return f"Did you mean {close[0]!r}?" if close else f"The choices are: {', '.join(known)}."


def checked(table: Any, where: str, kinds: Mapping[str, Any], required: Collection[str] = ()) -> dict[str, Any]:
    """A table whose keys are among ``kinds``, which gives each one's type, or a tuple of types."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of keys and values.")
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"{where} has an unknown key, {key!r}. {suggestion(key, kinds)}")
        allowed = kinds[key] if isinstance(kinds[key], tuple) else (kinds[key],)
        if type(value) not in allowed and not (type(value) is int and float in allowed):
            raise InputError(
                f"{key} in {where} is {value!r}, but must be {' or '.join(_KINDS[kind] for kind in allowed)}."
            )
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{where} lacks {', '.join(missing)}. Add {'it' if len(missing) == 1 else 'them'}.")
    return dict(table)
