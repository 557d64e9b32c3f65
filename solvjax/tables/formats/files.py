"""Bytes in and out: reading, decoding, and writing that never leaves half a file."""

import codecs
import contextlib
import hashlib
import io
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from solvjax.core.errors import InputError
from solvjax.tables.formats import limits

STANDARD_INPUT = Path("-")
UNFINISHED = ".unfinished-"
"""The start of the name of a file while it is being written."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Source(NamedTuple):
    """What a command read. ``form`` says how, and ``notes`` what was left out."""

    name: str = ""
    sha256: str | None = None
    columns: Sequence[str] = ()
    rows: int | None = None
    notes: Sequence[str] = ()
    form: Mapping[str, str] = {}
    meaning: str = ""
    """What a row is taken to be, where that could be mistaken."""


class Input:
    """A file, or for ``-`` standard input, within the size limit for ``unit``."""

    def __init__(self, path: Path, unit: str = "bytes") -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else path.name
        self.held: bytes | None = None
        """The content, once it is read. A pipe can be read only once."""
        with self._reading():
            if path != STANDARD_INPUT and path.is_file():
                self._state = self._stat()
                limits.check(self.name, unit, self._state[0])
                return
            with contextlib.nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else path.open("rb") as pipe:
                parts = []
                size = 0
                while part := pipe.read(2**24):
                    parts.append(part)
                    limits.check(self.name, unit, size := size + len(part))
            self.held = b"".join(parts)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Check the path.") from None

    def _stat(self) -> tuple[int, int]:
        found = self.path.stat()
        return found.st_size, found.st_mtime_ns

    def start(self) -> bytes:
        """The first bytes, which tell the kind of file."""
        with self._reading(), self.path.open("rb") if self.held is None else io.BytesIO(self.held) as file:
            return file.read(8)

    def content(self) -> bytes:
        """All of it."""
        if self.held is None:
            with self._reading():
                self.held = self.path.read_bytes()
        return self.held

    def checksum(self) -> str:
        """Its SHA-256. A large file that was never held in memory is read again, and must not have changed."""
        if self.held is not None:
            return hashlib.sha256(self.held).hexdigest()
        with self._reading(), self.path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            if self._stat() != self._state:
                raise InputError(f"{self.name} changed while it was in use. Run the command again.")
        return digest


def _encodings(content: bytes) -> list[str]:
    if marked := [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]:
        return marked[:1]
    even, odd = (content[first:2000:2].count(0) for first in (0, 1))
    if max(even, odd) > min(len(content), 2000) / 4:  # digits in UTF-16 are half zeros
        return ["utf-16-le" if odd > even else "utf-16-be"]
    return ["utf-8", "windows-1252"]


def as_utf8(content: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str]:
    """Text in UTF-8 without a byte-order mark, and the encoding that it came in."""
    for candidate in [encoding] if encoding else _encodings(content):
        try:
            plain = candidate == "utf-8" and content.isascii()
            text = content if plain else content.decode(candidate).lstrip("\ufeff").encode()
        except LookupError:
            raise InputError(f"There is no encoding {encoding!r}. Give one such as utf-8 or windows-1250.") from None
        except UnicodeError:
            continue
        if b"\0" not in text:
            return text, candidate
    raise InputError(
        f"{name} is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. Save it as 'CSV UTF-8', or name its "
        "encoding with --encoding."
    )


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, once its new content is on the disk."""
    path = path.resolve()
    draft = path.with_name(UNFINISHED + secrets.token_hex(8))
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Nothing that was there is lost. Free some space, close the "
            "file or choose another place, and run the same command again."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()
