"""The host's memory, so that work that cannot fit is refused before it starts."""

import contextlib
import math
import os
from pathlib import Path

from solvjax.core.errors import InputError

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def host_memory() -> float:
    """The bytes that this process may use: the least of the machine's, its container's and its own limit."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ImportError, ValueError, OSError):  # Windows has none of these
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text("ascii")))
    return min(limit for limit in limits if limit > 0)


def require_memory(need: float, work: str) -> None:
    """Raise if some replicates, which ``work`` describes, need more bytes than there are."""
    if need > (available := host_memory()):
        raise InputError(
            f"{work} need {need / 1e9:,.1f} GB, which this machine lacks: it has {available / 1e9:,.1f}. Ask for fewer."
        )
