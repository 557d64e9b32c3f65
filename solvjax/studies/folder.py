"""A study's folder: its record, its lock, and its chunks of rows, each a Parquet file that proves itself whole."""

import contextlib
import errno
import hashlib
import json
import re
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvjax.core.checks import listing
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.types import Document
from solvjax.core.version import __version__
from solvjax.inference.resampling.runner import Refits
from solvjax.studies.cells import Part
from solvjax.studies.design import Design, Entry
from solvjax.tables.formats.files import UNFINISHED, write_atomically
from solvjax.tables.writing import as_json

FORMAT = 1
RECORD = "study.json"
_NAME = re.compile(r"(\d{5})-(\d{9})-(\d{9})-([0-9a-f]{16})\.parquet")
_CODES = {str(status): int(status) for status in Status}


class Chunk(NamedTuple):
    """A stored range of a cell's rows."""

    rows: range
    path: Path


def _canonical(value: object) -> object:
    """A description in which 1 and 1.0 are the same."""
    if isinstance(value, dict):
        return {key: _canonical(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_canonical(entry) for entry in value]
    return float(value) if type(value) is int else value


def _differences(stored: Document, record: Document) -> list[str]:
    """The keys in which two records differ. The order of a portfolio's lines counts, since it sets their draws."""
    keys = ["precision"] if stored["precision"] != record["precision"] else []
    if len(stored["cells"]) != len(record["cells"]):
        return [*keys, "number of cells"]
    for old, new in zip(stored["cells"], record["cells"], strict=True):
        keys += [key for key in old | new if old.get(key) != new.get(key)]
        if list(old["truth"].get("lines", ())) != list(new["truth"].get("lines", ())):
            keys.append("truth")
    return list(dict.fromkeys(keys))


def _refuse_if_foreign(path: Path, record: Document) -> None:
    advice = "Nothing in it was changed. Choose another folder."
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder for the study.")
    if not (path / RECORD).exists():
        if path.exists() and any(not entry.name.startswith(".") for entry in path.iterdir()):
            raise InputError(f"{path} holds files, but no study. {advice}")
        return
    try:
        stored = json.loads((path / RECORD).read_bytes())
        if stored["format"] != FORMAT:
            raise InputError(
                f"{path} has format {stored['format']!r}, but this release reads {FORMAT}. Upgrade solvjax."
            )
        differing = _differences(stored, record)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path / RECORD} is not the record of a study, or is damaged. {advice}") from None
    if differing:
        raise InputError(f"{path} holds a different study: not the same {listing(differing)}. {advice}")


class Folder:
    """The chunks of a folder that this process has locked. Nothing is changed before ``tidy``."""

    def __init__(self, path: Path, design: Design) -> None:
        self.path = path
        self.begun_by_0_1 = "release" not in json.loads((path / RECORD).read_bytes())
        self.entries = {
            entry.number: entry._replace(cell=entry.cell._replace(begun_by_0_1=self.begun_by_0_1))
            for entry in design.entries
        }
        self.columns = {
            part: list(dict.fromkeys(name for entry in design.entries for name in entry.cell.columns(part)))
            for part in Part
        }
        self.chunks: dict[tuple[int, Part], dict[int, Chunk]] = defaultdict(dict)
        """For each cell and part, the chunks by their first row."""
        self.damaged: list[str] = []
        self._unwanted = [*path.glob(f"{UNFINISHED}*"), *path.glob(f"*/{UNFINISHED}*")]
        self._parts = {part for entry in design.entries for part in entry.cell.parts}
        for part in sorted(self._parts):
            self._survey(part)

    def tidy(self) -> None:
        """Delete the drafts, and the chunks that are damaged or doubled."""
        for path in self._unwanted:
            path.unlink()
        for part in self._parts:
            (self.path / part).mkdir(exist_ok=True)

    def _checksum(self, number: int, rows: range, content: bytes) -> str:
        """A chunk's checksum. It covers the cell and the rows too, so that a chunk from elsewhere cannot pass."""
        place = [_canonical(self.entries[number].cell.to_dict()), number, rows.start, rows.stop]
        digest = hashlib.sha256(json.dumps(place, sort_keys=True).encode())
        digest.update(content)
        return digest.hexdigest()[:16]

    def _survey(self, part: Part) -> None:
        reached: dict[int, int] = defaultdict(int)
        for path in sorted((self.path / part).glob("*")):
            if not (found := _NAME.fullmatch(path.name)):
                continue
            number = int(found[1])
            rows = range(int(found[2]), int(found[3]))
            if number not in self.entries or self._checksum(number, rows, path.read_bytes()) != found[4]:
                self.damaged.append(path.name)
                self._unwanted.append(path)
            elif rows.start < reached[number]:  # from merging two folders of this study; pandas would read it twice
                self._unwanted.append(path)
            else:
                self.chunks[number, part][rows.start] = Chunk(rows, path)
                reached[number] = rows.stop

    def save(self, entry: Entry, part: Part, first: int, refits: Refits, run: Document) -> None:
        """Store rows, with a record of the ``run`` that made them."""
        import pyarrow as pa
        from pyarrow import parquet

        count = len(refits.status)
        counter = part.removesuffix("s")
        rows = range(first, first + count)
        values = dict(zip(entry.cell.columns(part), refits.values.T, strict=True))
        places = np.searchsorted(list(_CODES.values()), refits.status).astype(np.int8)
        columns = {
            "cell": np.full(count, entry.number, np.int32),
            counter: np.arange(first, rows.stop, dtype=np.int32),
            "status": pa.DictionaryArray.from_arrays(places, list(_CODES)),
            **{name: values[name] if name in values else pa.nulls(count, pa.float64()) for name in self.columns[part]},
        }
        table = pa.table(columns, metadata={"solvjax": json.dumps({"format": FORMAT, **run})})
        sink = pa.BufferOutputStream()
        encodings = dict.fromkeys(("cell", counter), "DELTA_BINARY_PACKED")
        parquet.write_table(
            table,
            sink,
            compression="none",
            use_dictionary=["status"],
            column_encoding=encodings,
            write_statistics=["cell"],
        )
        content = sink.getvalue().to_pybytes()
        name = f"{entry.number:05}-{rows.start:09}-{rows.stop:09}-{self._checksum(entry.number, rows, content)}.parquet"
        write_atomically(self.path / part / name, content)
        self.chunks[entry.number, part][first] = Chunk(rows, self.path / part / name)

    def first(self, number: int, part: Part, count: int) -> list[Chunk]:
        """The chunks that hold a cell's first rows, in order."""
        return [chunk for start, chunk in sorted(self.chunks[number, part].items()) if start < count]


def read_chunks(chunks: Sequence[Chunk], columns: Sequence[str]) -> tuple[Refits, list[Document]]:
    """Some columns and the statuses of consecutive chunks, and each one's record of its run."""
    from pyarrow import parquet

    start = chunks[0].rows.start
    stop = chunks[-1].rows.stop
    runs = []
    refits = Refits(np.empty((stop - start, len(columns))), np.empty(stop - start, np.int8))
    for rows, path in chunks:
        with parquet.ParquetFile(path) as file:
            table = file.read(["status", *columns], use_threads=False)
        own = slice(rows.start - start, rows.stop - start)
        status = table["status"].combine_chunks()
        refits.status[own] = np.array([_CODES[name] for name in status.dictionary.to_pylist()], np.int8)[status.indices]
        for place, name in enumerate(columns):
            refits.values[own, place] = table[name]
        runs.append(json.loads(table.schema.metadata[b"solvjax"]))
    return refits, runs


def _lacks_locks(path: Path) -> bool:
    """Whether the folder's file system refuses every lock, which some versions of filelock report as a busy one."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=path) as file:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
    return False


@contextlib.contextmanager
def opened(path: Path, design: Design, precision: str, check: Callable[[Folder], None]) -> Iterator[Folder]:
    """The folder, locked, and tidied if ``check`` does not raise. A process that dies leaves no stale lock."""
    import filelock

    cells = [entry.cell.to_dict() for entry in design.entries]
    record = {"format": FORMAT, "release": __version__, "precision": precision, "cells": cells}
    lock = filelock.FileLock(path / ".lock", blocking=False)
    with contextlib.ExitStack() as held:
        try:
            _refuse_if_foreign(path, record)
            path.mkdir(parents=True, exist_ok=True)
            held.enter_context(lock)
            _refuse_if_foreign(path, record)  # another study may have come and gone meanwhile
            if not (path / RECORD).exists():
                write_atomically(path / RECORD, as_json(record).encode())
            check(folder := Folder(path, design))
            folder.tidy()
        except (OSError, NotImplementedError) as error:
            if _lacks_locks(path):
                raise InputError(
                    f"The file system of {path} has no locks, and without one two runs could spoil the study. Choose a "
                    "folder on a local disk, or have locks turned on (on Lustre, the mount option flock)."
                ) from None
            if isinstance(error, filelock.Timeout):
                raise InputError(
                    f"{path} is in use by another run. Wait for it to end, or choose another folder."
                ) from None
            reason = getattr(error, "strerror", error)
            raise InputError(f"Cannot use {path}: {reason}. Free some space, or choose another folder.") from None
        yield folder
