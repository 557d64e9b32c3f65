"""Bytes in and out: reading, decoding, and writing that never leaves half a file."""

import codecs
import os
import secrets
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from solvjax.numerics.status import InputError
from solvjax.tables import limits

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


def name_of(path: Path) -> str:
    """What messages call a file."""
    return "standard input" if path == STANDARD_INPUT else path.name


def read_bytes(path: Path, unit: str = "bytes") -> bytes:
    """A file's content, or for ``-`` that of standard input, within the limit for ``unit``."""
    try:
        if path == STANDARD_INPUT:
            parts, size = [], 0
            while size <= limits.LIMITS[unit] and (part := sys.stdin.buffer.read(2**24)):
                parts.append(part)
                size += len(part)
            limits.check(name_of(path), unit, size)
            return b"".join(parts)
        limits.check(path.name, unit, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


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
