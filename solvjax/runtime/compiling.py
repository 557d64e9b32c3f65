"""How kernels are compiled."""

import contextlib
import contextvars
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
Argument = np.ndarray | Array | jax.ShapeDtypeStruct

_PASSES = "xla_disable_hlo_passes"
_CPU_OPTIONS: Options = {
    "xla_cpu_prefer_vector_width": 512,
    # JAX 0.10's first pass drops the barriers of ``materialise`` before it fuses loops. The second splits loops
    # over threads, which only get in the way of our own. The third splits short sums into slower pieces.
    _PASSES: "cse_barrier_expander,cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_parallel_codegen_split_count": 4,
    # On arrays as small as ours, a call to this library costs more than it saves.
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_LIGHT_OPTIONS: Options = {
    # The last would refuse a barrier in a loop over a few numbers, and say so on standard error.
    _PASSES: f"{_CPU_OPTIONS[_PASSES]},small-while-loop-hoisting",
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
"""For work so slight that compiling it well would take longer than it saves."""
_unknown_options: set[str] = set()
_WITHIN_KERNEL = contextvars.ContextVar("within_kernel", default=False)


def is_within_kernel() -> bool:
    """Whether the code that is being traced was called by a ``Kernel``, and not by a user's transformation."""
    return _WITHIN_KERNEL.get()


def _compiled(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    """The program, under those of the settings that this version of XLA knows. They affect only the speed."""
    while True:
        known = {name: value for name, value in options.items() if name not in _unknown_options}
        try:
            return lowered.compile(known)  # type: ignore[arg-type]
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "opt-barrier" in str(error) and _PASSES in known:
                # XLA makes a loop over a few numbers into one piece of code, which cannot hold a barrier.
                options = {name: value for name, value in options.items() if name != _PASSES}
                continue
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


class Program(NamedTuple):
    """Takes the arguments' leaves, and gives those of a result of this ``structure``. ``memory`` is in bytes."""

    run: jax.stages.Compiled
    structure: PyTree
    memory: int

    def to_bytes(self) -> bytes:
        return pickle.dumps((serialize_executable.serialize(self.run), self.structure, self.memory))

    @classmethod
    def from_bytes(cls, content: bytes, device: devices.Device) -> "Program":
        (code, takes, gives), structure, memory = pickle.loads(content)
        if b"lapack_" in code:
            _load_lapack()
        run = serialize_executable.deserialize_and_load(code, takes, gives, device.client, [device])
        return cls(run, structure, memory)


@functools.cache
def _load_lapack() -> None:
    """JAX loads LAPACK when it first lowers a call to it. A stored program skips that step, and would crash."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), np.float32))


def _memory(compiled: jax.stages.Compiled) -> int:
    """The compiler's figure for a program's arguments, results and work arrays; 0 if it gives none."""
    figures = compiled.memory_analysis()
    return sum(getattr(figures, f"{part}_size_in_bytes", 0) for part in ("argument", "output", "temp"))


def _as_array(leaf: npt.ArrayLike | jax.ShapeDtypeStruct) -> Argument:
    if isinstance(leaf, Array | jax.ShapeDtypeStruct):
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
        self._jits: dict[str, Callable[..., Output]] = {}
        self._programs: dict[_Signature, Program] = {}
        self._locks: dict[_Signature, threading.Lock] = {}

    def _trace(self, *arguments: PyTree) -> Output:
        token = _WITHIN_KERNEL.set(True)
        try:
            return self._function(*arguments)
        finally:
            _WITHIN_KERNEL.reset(token)

    def plain(self, *arguments: PyTree) -> Output:
        """The result of an ordinary ``jit``. Each platform has its own, since a function may take another way there."""
        platform = devices.platform()
        if platform not in self._jits:
            twin = functools.wraps(self._function)(lambda *given: self._trace(*given))
            self._jits[platform] = jax.jit(twin, static_argnums=self._static)
        return self._jits[platform](*arguments)

    def __call__(self, *arguments: PyTree) -> Output:
        leaves, structure = self._flattened(arguments)
        device = devices.active()[0]
        if jax.config.values["jax_disable_jit"] or not all(_is_usable_on(device, leaf) for leaf in leaves):
            return self.plain(*arguments)
        arrays = [_as_array(leaf) for leaf in leaves]
        # Only an outermost jit may carry compiler settings, so actual numbers step outside any jit of the caller's.
        with jax.core.eval_context():
            program = self._program(arguments, arrays, structure, device)
            return cast(Output, jax.tree.unflatten(program.structure, program.run(*arrays)))

    def planned(self, *arguments: PyTree) -> Program:
        """The program for the target device, without running it. A ``ShapeDtypeStruct`` may stand for any array."""
        leaves, structure = self._flattened(arguments)
        with jax.core.eval_context():
            return self._program(arguments, [_as_array(leaf) for leaf in leaves], structure, devices.target())

    def _flattened(self, arguments: tuple[PyTree, ...]) -> tuple[list[PyTree], Hashable]:
        return jax.tree.flatten([None if at in self._static else each for at, each in enumerate(arguments)])

    def _program(
        self, arguments: tuple[PyTree, ...], arrays: list[Argument], structure: Hashable, device: devices.Device
    ) -> Program:
        static = tuple((place, arguments[place]) for place in self._static)
        options = tuple((_LIGHT_OPTIONS if self._light else _CPU_OPTIONS).items()) if device.platform == "cpu" else ()
        flags = jax.enable_x64.value, jax.default_matmul_precision.value, jax.threefry_partitionable.value
        shapes = tuple((array.shape, str(array.dtype)) for array in arrays)
        signature = _Signature(static, structure, shapes, device, (options, devices.platform(), *flags))
        return self._programs.get(signature) or self._obtain(signature, arrays, dict(options))

    def _obtain(self, signature: _Signature, arrays: list[Argument], options: Options) -> Program:
        with self._locks.setdefault(signature, threading.Lock()):
            if signature in self._programs:
                return self._programs[signature]
            device = signature.device
            folder = devices.cache_folder()
            name = folder and cache.name_of(self._function, signature._replace(device=cache.hardware_of(device)))
            program = _stored(folder, name, device) if folder and name else None
            if program is None:
                program = self._compile(signature, arrays, options)
                if folder and name:
                    _store(folder, name, program)
            self._programs[signature] = program
            return program

    def _compile(self, signature: _Signature, arrays: list[Argument], options: Options) -> Program:
        structures = []

        def on_leaves(*leaves: Array) -> list[Array]:
            arguments = jax.tree.unflatten(signature.structure, leaves)
            for place, value in signature.static:
                arguments[place] = value
            results, structure = jax.tree.flatten(self._trace(*arguments))
            structures.append(structure)
            return results

        on_leaves.__name__ = self._function.__name__
        # A weakly typed array would give a program that rounds otherwise than the one that is stored for its shape.
        sharding = jax.sharding.make_single_device_sharding(signature.device)
        shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding) for array in arrays]
        compiled = _compiled(jax.jit(on_leaves).lower(*shapes), options)
        return Program(compiled, structures[0], 0 if devices.on_cpu() else _memory(compiled))


def _is_usable_on(device: devices.Device, leaf: object) -> bool:
    """Whether a leaf holds actual numbers that its owner has not put on another device."""
    if isinstance(leaf, jax.core.Tracer):
        return False
    return not isinstance(leaf, Array) or not leaf.committed or leaf.devices() == {device}


def _stored(folder: Path, name: str, device: devices.Device) -> Program | None:
    if (content := cache.read(folder, name)) is None:
        return None
    try:
        return Program.from_bytes(content, device)
    except Exception:  # noqa: BLE001 (whatever stops it loading, it can be compiled again)
        return None


def _store(folder: Path, name: str, program: Program) -> None:
    # A program that came out of JAX's own cache has lost its machine code, and cannot be stored again.
    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(ValueError, NotImplementedError, pickle.PicklingError, jax.errors.JaxRuntimeError):
            cache.write(folder, name, program.to_bytes())


def as_float(values: npt.ArrayLike) -> Array:
    """A JAX array in the working precision."""
    if is_traced(values) or isinstance(values, Array):
        return jnp.asarray(values, dtype=float)
    return cast(Array, jax.device_put(np.asarray(values, dtype=float)))  # which, unlike a conversion, compiles nothing
