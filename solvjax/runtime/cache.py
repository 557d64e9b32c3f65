"""Compiled programs kept on disk, so that the next process neither traces nor compiles them.

An entry is machine code, so the folder must be the user's own. Nothing here may fail a run: whatever cannot be
read or written is compiled again.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import os
import platform
import re
import stat
import subprocess
import sys
import tempfile
import types
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy

VARIABLE = "SOLVJAX_CACHE_DIR"
MOST_BYTES = 256 * 2**20
_SUFFIX = ".program"
_OWN_FILE = re.compile(r"[0-9a-f]{64}(\.program|\.\w+\.draft)")
_CHECKSUM_BYTES = 32


class ForeignError(Exception):
    """Something that is not solvjax's own, whose code could change without the cache noticing."""


def default_folder() -> Path | None:
    """The folder that ``SOLVJAX_CACHE_DIR`` names, or else the user's cache folder; None if it is turned off."""
    if VARIABLE in os.environ:
        return Path(os.path.expanduser(os.environ[VARIABLE])) if os.environ[VARIABLE] else None
    import platformdirs

    return platformdirs.user_cache_path("solvjax")


def _user() -> int | None:
    return os.getuid() if hasattr(os, "getuid") else None


def private_folder(parent: Path) -> Path | None:
    """A folder inside ``parent`` that only this user can open; None if there can be none."""
    if _user() is None:
        return None
    folder = parent.absolute() / f"compiled-{_user()}"
    try:
        parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except (OSError, ValueError):
        return None
    return folder if stat.S_ISDIR(found.st_mode) and _is_private(found) else None


def _is_private(found: os.stat_result) -> bool:
    """False on Windows too, where a file's mode does not say who may write it."""
    return found.st_uid == _user() and not found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def _processor() -> str:
    """The model and the instruction sets, since a program for others could crash or round differently."""
    try:
        first = Path("/proc/cpuinfo").read_text("utf-8").split("\n\n")[0]
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    return " ".join(re.findall(r"^(?:model|cpu family|vendor_id|flags|Features|CPU \w+|isa).*", first, re.MULTILINE))


@functools.cache
def gpu_driver() -> object:
    """The version of NVIDIA's driver, which JAX's platform version leaves out. If it is unknown, nothing is kept."""
    with contextlib.suppress(OSError):
        return Path("/proc/driver/nvidia/version").read_text("utf-8")
    with contextlib.suppress(OSError, subprocess.SubprocessError):  # as under WSL
        report = subprocess.run(["nvidia-smi", "-q"], capture_output=True, text=True, timeout=10, check=True).stdout
        return re.findall(r"Driver Version.*", report) or object()
    return object()


def hardware_of(device: Any) -> tuple[object, ...]:
    """All that a program depends on in its device."""
    driver = None if device.platform == "cpu" else gpu_driver()
    return device.id, device.device_kind, device.client.platform_version, driver


def _source() -> bytes | None:
    """A digest of solvjax's files as they are now; None if they cannot be read."""
    try:
        files = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"".join(files)).digest() if files else None


_IMPORTED_SOURCE = _source()


@functools.cache
def _installation() -> str:
    """A digest of all but its arguments that a program depends on."""
    if _IMPORTED_SOURCE is None:
        raise ForeignError
    digest = hashlib.sha256(_IMPORTED_SOURCE)
    versions = [sys.version, *(package.__version__ for package in (jax, jaxlib, np, scipy))]
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(("JAX_", "XLA_")))
    digest.update(repr([versions, settings, _processor()]).encode())
    return digest.hexdigest()


def _described(value: object) -> object:
    """A value in terms that every process spells alike."""
    if value is None or isinstance(value, bool | int | float | str | np.dtype | np.generic | enum.Enum):
        return repr(value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described(value.node_data()), _described(value.children())
    if isinstance(value, tuple | list):
        return [_described(entry) for entry in value]
    if isinstance(value, types.MethodType):
        return _described(value.__self__), _described(value.__func__)
    if isinstance(value, type | types.FunctionType):
        is_own = value.__module__.partition(".")[0] in ("solvjax", "jax", "builtins", "collections")
        if is_own and "<" not in value.__qualname__:
            return f"{value.__module__}.{value.__qualname__}"
    elif dataclasses.is_dataclass(value):
        return _described(type(value)), _described(list(vars(value).items()))
    elif type(value).__name__ == "_HashableCallableShim":  # how JAX's Partial holds its function
        return _described(vars(value)["fun"])
    raise ForeignError


def name_of(*parts: object) -> str | None:
    """The name of the program that depends on these parts; None if one of them is a user's own."""
    try:
        return hashlib.sha256(repr([_installation(), _described(parts)]).encode()).hexdigest()
    except ForeignError:
        return None


def _checksum(name: str, content: bytes) -> bytes:
    """It covers the name too, so that one entry cannot pass for another."""
    return hashlib.sha256(name.encode() + content).digest()


def read(folder: Path, name: str) -> bytes | None:
    """An entry's content; None if it is absent, damaged or open to others."""
    path = folder / f"{name}{_SUFFIX}"
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        path.touch()  # the entries used longest ago are the first to go
    return content if checksum == _checksum(name, content) else None


def write(folder: Path, name: str, content: bytes) -> None:
    """Store an entry in one step, so that no other run sees half of it, and keep the folder within its size."""
    if _source() != _IMPORTED_SOURCE:
        return  # solvjax was updated under this process, whose modules may now be of either version
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(".draft", f"{name}.", folder)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(name, content) + content)
            os.replace(draft, folder / f"{name}{_SUFFIX}")
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(folder)


def _trim(folder: Path) -> None:
    entries = []
    for path in folder.iterdir():
        if _OWN_FILE.fullmatch(path.name):
            with contextlib.suppress(FileNotFoundError):  # another run may be trimming too
                found = path.stat()
                entries.append((found.st_mtime_ns, found.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
