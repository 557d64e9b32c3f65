"""Reading a TOML file, and its format number."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from solvjax.core.errors import InputError
from solvjax.core.types import Document
from solvjax.tables.formats.files import Input, Source, as_utf8

FORMAT = 1


class Settings(NamedTuple):
    """A TOML file's content, less its format number."""

    content: Document
    name: str
    sha256: str

    @property
    def source(self) -> Source:
        """A record of having read the file."""
        return Source(self.name, self.sha256)


def without_format(content: Mapping[str, object], name: str) -> Document:
    """Settings of this release's format, which is assumed where they name none."""
    version = content.get("format", FORMAT)
    if type(version) not in (int, float):
        raise InputError(f"format in {name} is {version!r}, but must be a number.")
    if version != FORMAT:
        raise InputError(f"{name} has format {version!r}, but this release reads format {FORMAT}. Upgrade solvjax.")
    return {key: value for key, value in content.items() if key != "format"}


def read_settings(path: Path) -> Settings:
    """The content of a TOML file, in any encoding that a table may have."""
    given = Input(path, "bytes of TOML")
    raw = given.content()
    name = given.name
    try:
        content = tomllib.loads(re.sub(r"\r+\n|\r", "\n", as_utf8(raw, name)[0].decode()))
    except (InputError, tomllib.TOMLDecodeError, RecursionError) as error:
        reason = "it is not text" if isinstance(error, InputError) else error
        raise InputError(f"{name} is not valid TOML: {reason}. Correct it there.") from None
    return Settings(without_format(content, name), name, given.checksum())
