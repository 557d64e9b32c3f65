"""Which devices do the work, and in which precision."""

from __future__ import annotations

import contextlib
import contextvars
import os
import platform as machine
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeAlias, TypeVar

import jax
import numpy as np

from solvjax.core.checks import choice
from solvjax.core.errors import InputError
from solvjax.runtime import cache as disk

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

Device: TypeAlias = Any
"""A ``jax.Device``, whose class has no type stubs."""

DEVICES = "auto", "cpu", "gpu"
PRECISIONS = "float64", "float32"


class AbsentGPU(NamedTuple):
    """A card that the compiler knows but the machine lacks, and the bytes that JAX would use on it."""

    device: Device
    memory: int


class _Choice(NamedTuple):
    devices: tuple[Device, ...] = ()
    float32: bool = False
    float32_runs: list[bool] | None = None
    cache_folder: Path | None = None
    absent: AbsentGPU | None = None


_CHOICE = contextvars.ContextVar("solvjax_hardware", default=_Choice())  # noqa: B039 (immutable)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find(kind: str) -> tuple[Device, ...]:
    """This machine's devices of a kind. ``auto`` is JAX's default: the GPUs, if there are any."""
    choice(kind, "device", DEVICES)
    try:
        return tuple(jax.local_devices(backend=None if kind == "auto" else kind))
    except RuntimeError as error:
        remedy = (
            'For an NVIDIA GPU, run pip install "jax[cuda12]" or "jax[cuda13]", and check nvidia-smi. '
            "Or choose the device cpu."
            if kind == "gpu"
            else "Check the variable JAX_PLATFORMS."
        )
        raise InputError(f"JAX finds no {kind.upper()} ({str(error).split('.')[0]}). {remedy}") from None


def active() -> tuple[Device, ...]:
    """The devices that share the work: those of ``using``, else JAX's default device, else all of its default kind."""
    default = jax.default_device.value
    if default is None or isinstance(default, str):
        return _CHOICE.get().devices or tuple(jax.local_devices(backend=default))
    return _CHOICE.get().devices if default in _CHOICE.get().devices else (default,)


def platform() -> str:
    """The kind of device that code is written for: ``cpu``, ``gpu`` or ``tpu``."""
    return str(target().platform)


def on_cpu() -> bool:
    """Whether the work goes to a CPU, which is best given little at a time."""
    return platform() == "cpu"


def target() -> Device:
    """The device for which batches are sized: the working one, except within ``planning_for``."""
    absent = _CHOICE.get().absent
    return absent.device if absent else active()[0]


def memory(device: Device) -> int | None:
    """The bytes that JAX may use on a device, where it says."""
    if (absent := _CHOICE.get().absent) and device is absent.device:
        return absent.memory
    return (device.memory_stats() or {}).get("bytes_limit")


def describe() -> str:
    """The hardware and versions in use, in one line."""
    devices = jax.local_devices(backend=active()[0].platform)
    kind = "" if len(devices) == 1 and platform() == "cpu" else f"{len(devices)} x {devices[0].device_kind}, "
    return f"{kind}{cores()} {machine.machine()} cores, Python {machine.python_version()}, JAX {jax.__version__}"


@contextlib.contextmanager
def _holding(chosen: _Choice) -> Iterator[None]:
    # A default device is part of the key of compiled code, so the one that is in force is not named again.
    move = chosen.devices and chosen.devices[0] != (jax.default_device.value or jax.local_devices()[0])
    token = _CHOICE.set(chosen)
    try:
        with jax.default_device(chosen.devices[0]) if move else contextlib.nullcontext():
            yield
    finally:
        _CHOICE.reset(token)


def using(
    device: str | None = None, precision: str | None = None, cache: bool | str | os.PathLike[str] | None = None
) -> contextlib.AbstractContextManager[None]:
    """A context manager that chooses the device, the precision and the compilation cache for everything in it.

    An argument that is None leaves its choice as it is.

    Args:
        device: ``cpu``, ``gpu`` or ``auto``. The work is shared among all local devices of that kind.
        precision: ``float64`` or ``float32``. With ``float32``, refits and portfolio draws run in single precision
            wherever a pilot run shows that this moves no figure by more than 0.1%. The rest stays in float64.
        cache: True keeps compiled code on disk for later processes, as the commands do. A path names another folder,
            and False turns the cache off.

    Returns:
        The context manager. The earlier choices return when it exits.

    Raises:
        InputError: If the device or the precision is unknown; if a GPU is asked for and JAX finds none; or if a
            precision is chosen while JAX's 64-bit mode is off.

    Examples:
        >>> import solvjax as sj
        >>> with sj.using(device="cpu"):
        ...     sj.Lognormal(0.0, 1.0).mean().device.platform
        'cpu'
    """
    chosen = _CHOICE.get()
    if device is not None:
        chosen = chosen._replace(devices=find(device))
    if precision is not None:
        choice(precision, "precision", PRECISIONS)
        if not jax.enable_x64.value:
            raise InputError("A choice of precision needs JAX's 64-bit mode, which is off. Unset JAX_ENABLE_X64.")
        chosen = chosen._replace(float32=precision == "float32", float32_runs=[])
    if cache is not None:
        parent = (disk.default_folder() if cache is True else Path(cache)) if cache else None
        chosen = chosen._replace(cache_folder=parent and disk.private_folder(parent))
    return _holding(chosen)


def cache_folder() -> Path | None:
    """Where compiled code is kept, if ``using`` asks for that."""
    return _CHOICE.get().cache_folder


def in_float64() -> contextlib.AbstractContextManager[None]:
    """A context that sets aside any request for float32."""
    return _holding(_CHOICE.get()._replace(float32=False, float32_runs=None))


def on(device: Device) -> contextlib.AbstractContextManager[None]:
    """A context in which one device does all the work."""
    return _holding(_CHOICE.get()._replace(devices=(device,)))


def planning_for(absent: AbsentGPU) -> contextlib.AbstractContextManager[None]:
    """A context in which batches and code are chosen as on that card. Whatever is run still runs on this machine."""
    return _holding(_CHOICE.get()._replace(absent=absent, cache_folder=None))


def leave_gpus_alone() -> None:
    """Keep this process from opening any GPU, where it would take memory. It is too late once JAX has computed."""
    jax.config.update("jax_platforms", "cpu")


def carried(task: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """The task, bound to this thread's choices, which JAX does not pass on to other threads."""
    chosen = _CHOICE.get()._replace(devices=active())
    x64 = jax.enable_x64.value

    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Output:
        with _holding(chosen), contextlib.nullcontext() if x64 == jax.enable_x64.value else jax.enable_x64(x64):
            return task(*arguments, **named)

    return call


def wants_float32() -> bool:
    """Whether ``using`` asks for single precision."""
    return _CHOICE.get().float32


def note_float32() -> None:
    """Record that some work runs in single precision."""
    if (float32_runs := _CHOICE.get().float32_runs) is not None:
        float32_runs.append(True)


def precision_used() -> str:
    """``float32`` if any work has run in it since the precision was chosen, else ``float64``."""
    return "float32" if _CHOICE.get().float32_runs or not jax.enable_x64.value else "float64"


@contextlib.contextmanager
def arithmetic(float32: bool) -> Iterator[None]:
    """If ``float32``, a context for true float32: a GPU would otherwise multiply matrices with ten bits.

    JAX remembers the precision in which it first met a NumPy array, so a kernel must not use one that
    outlives its trace: keep constants as tuples, or copy them.
    """
    if float32:
        with jax.enable_x64(False), jax.default_matmul_precision("highest"):
            yield
    else:
        yield


def placed(tree: Output) -> Output:
    """A pytree on the working device, with its numbers in the working precision."""

    def convert(leaf: object) -> jax.Array | np.ndarray:
        if isinstance(leaf, jax.Array):
            too_wide = leaf.dtype.itemsize == 8 and not jax.enable_x64.value
            if not too_wide or jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
                return leaf
        return np.array(leaf)

    return jax.device_put(jax.tree.map(convert, tree), active()[0])
