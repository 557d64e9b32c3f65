"""How kernels and the methods of distributions are compiled."""

import contextlib
import functools
import inspect
import pickle
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array
from jax.experimental import serialize_executable

from solvjax.core.checks import is_traced
from solvjax.core.types import PyTree
from solvjax.runtime import cache, devices

Output = TypeVar("Output")
Options = dict[str, str | int | bool]

_CPU_OPTIONS: Options = {
    "xla_cpu_prefer_vector_width": 512,
    # JAX 0.10's first pass drops the barriers of ``materialise`` before it fuses loops. The second splits loops
    # over threads, which only get in the way of our own. The third splits short sums into slower pieces.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 4,
    # On arrays as small as ours, a call to this library costs more than it saves.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_LIGHT_OPTIONS: Options = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
"""For work so slight that compiling it well would take longer than it saves."""
_FEW_NUMBERS = 256
_unknown_options: set[str] = set()


def _compiled(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """The program, under those of the settings that this version of XLA knows. They affect only the speed."""
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            return lowered.compile(known)  # type: ignore[arg-type]
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if not (refused := {name for name in known if name in str(error)}):
                raise
            _unknown_options.update(refused)


class _Signature(NamedTuple):
    """All that one compiled program of a kernel is made for."""

    static: tuple[tuple[int, Hashable], ...]
    structure: Hashable
    arrays: tuple[tuple[tuple[int, ...], str], ...]
    device: devices.Device
    settings: tuple[Hashable, ...]


class _Program(NamedTuple):
    """Takes the arguments' leaves, and gives those of a result of this ``structure``."""

    run: jax.stages.Compiled
    structure: PyTree

    def to_bytes(self) -> bytes:
        return pickle.dumps((serialize_executable.serialize(self.run), self.structure))

    @classmethod
    def from_bytes(cls, content: bytes, device: devices.Device) -> "_Program":
        (code, takes, gives), structure = pickle.loads(content)
        run = serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
        return cls(run, structure)


def _as_array(leaf: npt.ArrayLike) -> np.ndarray | Array:
    if isinstance(leaf, Array):
        return leaf
    array = np.asarray(leaf)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)


class Kernel(Generic[Output]):
    """``jax.jit`` with the compiler settings that suit the device, and with the cache on disk if that is in use.

    ``static`` names the arguments that are no arrays. A ``light`` kernel compiles quickly and runs slowly. Threads that
    need the same program wait for one to compile it.
    """

    def __init__(self, function: Callable[..., Output], *static: str, light: bool = False) -> None:
        self._light = light
        self._function = function
        self._static = [list(inspect.signature(function).parameters).index(name) for name in static]
        self.plain = jax.jit(function, static_argnums=self._static)
        self._programs: dict[_Signature, _Program] = {}
        self._locks: dict[_Signature, threading.Lock] = {}

    def __call__(self, *arguments: PyTree) -> Output:
        static = tuple((place, arguments[place]) for place in self._static)
        leaves, structure = jax.tree.flatten(
            [None if at in self._static else each for at, each in enumerate(arguments)]
        )
        device = devices.active()[0]
        if jax.config.values["jax_disable_jit"] or not all(_is_usable_on(device, leaf) for leaf in leaves):
            return cast(Output, self.plain(*arguments))
        arrays = [_as_array(leaf) for leaf in leaves]
        options = tuple((_LIGHT_OPTIONS if self._light else _CPU_OPTIONS).items()) if device.platform == "cpu" else ()
        settings = options, jax.enable_x64.value, jax.default_matmul_precision.value, jax.threefry_partitionable.value
        signature = _Signature(static, structure, tuple((a.shape, str(a.dtype)) for a in arrays), device, settings)
        # Only an outermost jit may carry compiler settings, so actual numbers step outside any jit of the caller's.
        with jax.core.eval_context():
            program = self._programs.get(signature) or self._obtain(signature, arrays, dict(options))
            return cast(Output, jax.tree.unflatten(program.structure, program.run(*arrays)))

    def _obtain(self, signature: _Signature, arrays: list[np.ndarray | Array], options: Options) -> _Program:
        with self._locks.setdefault(signature, threading.Lock()):
            if signature in self._programs:
                return self._programs[signature]
            device = signature.device
            folder = devices.cache_folder()
            hardware = device.id, device.device_kind, device.client.platform_version
            name = folder and cache.name_of(self._function, signature._replace(device=hardware))
            program = _stored(folder, name, device) if folder and name else None
            if program is None:
                program = self._compile(signature, arrays, options)
                if folder and name:
                    _store(folder, name, program)
            self._programs[signature] = program
            return program

    def _compile(self, signature: _Signature, arrays: list[np.ndarray | Array], options: Options) -> _Program:
        structures = []

        def on_leaves(*leaves: Array) -> list[Array]:
            arguments = jax.tree.unflatten(signature.structure, leaves)
            for place, value in signature.static:
                arguments[place] = value
            results, structure = jax.tree.flatten(self._function(*arguments))
            structures.append(structure)
            return results

        on_leaves.__name__ = self._function.__name__
        # A weakly typed array would give a program that rounds otherwise than the one that is stored for its shape.
        sharding = jax.sharding.SingleDeviceSharding(signature.device)
        shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding) for array in arrays]
        return _Program(_compiled(jax.jit(on_leaves).lower(*shapes), options), structures[0])


def _is_usable_on(device: devices.Device, leaf: object) -> bool:
    """Whether a leaf holds actual numbers that its owner has not put on another device."""
    if isinstance(leaf, jax.core.Tracer):
        return False
    return not isinstance(leaf, Array) or not leaf.committed or leaf.devices() == {device}


def _stored(folder: Path, name: str, device: devices.Device) -> _Program | None:
    if (content := cache.read(folder, name)) is None:
        return None
    try:
        return _Program.from_bytes(content, device)
    except Exception:  # noqa: BLE001 (whatever stops it loading, it can be compiled again)
        return None


def _store(folder: Path, name: str, program: _Program) -> None:
    # A program that came out of JAX's own cache has lost its machine code, and cannot be stored again.
    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
            cache.write(folder, name, program.to_bytes())


def as_float(values: npt.ArrayLike) -> Array:
    """A JAX array in the working precision."""
    if is_traced(values) or isinstance(values, Array):
        return jnp.asarray(values, dtype=float)
    return cast(Array, jax.device_put(np.asarray(values, dtype=float)))  # which, unlike a conversion, compiles nothing


def method(function: Callable[..., Array]) -> Callable[..., Array]:
    """A distribution's method, compiled. It then takes numbers, lists, arrays or pandas Series."""
    tuned = Kernel(function)
    light = Kernel(function, light=True)

    @functools.wraps(function)
    def call(self: PyTree, *arguments: npt.ArrayLike, **named: npt.ArrayLike) -> Array:
        if named:
            arguments = inspect.signature(function).bind(self, *arguments, **named).args[1:]
        numbers = [as_float(each) if is_traced(each) else _as_numbers(each) for each in arguments]
        if is_traced(self, numbers):
            return cast(Array, tuned.plain(self, *numbers))
        is_slight = all(np.size(leaf) <= _FEW_NUMBERS for leaf in jax.tree.leaves((self, numbers)))
        return (light if is_slight else tuned)(self, *numbers)

    return call


def _as_numbers(values: npt.ArrayLike) -> np.ndarray | Array:
    return values if isinstance(values, Array) and values.dtype.kind == "f" else np.asarray(values, dtype=float)
