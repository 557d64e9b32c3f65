"""How kernels and the methods of distributions are compiled."""

import functools
from collections.abc import Callable
from typing import Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.types import PyTree
from solvjax.runtime import devices

Output = TypeVar("Output")
Options = dict[str, str | int | bool]

_CPU_OPTIONS: Options = {
    "xla_cpu_prefer_vector_width": 512,
    # JAX 0.10's first pass drops the barriers of ``materialise`` before it fuses loops. The second splits loops
    # over threads, which only get in the way of our own. The third splits short sums into slower pieces.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
    # On arrays as small as ours, a call to this library costs more than it saves.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


@functools.cache
def _cpu_options() -> Options:
    """The settings that this version of XLA accepts. They affect only the speed."""

    def accepted(options: Options) -> bool:
        try:
            jax.jit(lambda: (), compiler_options=options).lower().compile()
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if accepted({name: value})}


class Kernel(Generic[Output]):
    """``jax.jit`` with the compiler settings that suit the device. ``static`` names arguments that are no arrays."""

    def __init__(self, function: Callable[..., Output], *static: str) -> None:
        self._compile = functools.partial(jax.jit, function, static_argnames=static)
        self.plain = self._compile()

    @functools.cached_property
    def tuned(self) -> Callable[..., Output]:
        """The function as compiled for a CPU."""
        return self._compile(compiler_options=_cpu_options())

    def __call__(self, *arguments: PyTree) -> Output:
        if is_traced(arguments):
            return cast(Output, self.plain(*arguments))
        # Only an outermost jit may carry compiler settings, so actual numbers step outside any jit of the caller's.
        with jax.core.eval_context():
            return cast(Output, (self.tuned if devices.platform() == "cpu" else self.plain)(*arguments))


def as_float(values: npt.ArrayLike) -> Array:
    """A JAX array in the working precision."""
    if is_traced(values) or isinstance(values, Array):
        return jnp.asarray(values, dtype=float)
    return cast(Array, jax.device_put(np.asarray(values, dtype=float)))  # which, unlike a conversion, compiles nothing


def method(function: Callable[..., Array]) -> Callable[..., Array]:
    """A distribution's method, compiled. It then takes numbers, lists, arrays or pandas Series."""
    compiled = jax.jit(function)

    @functools.wraps(function)
    def call(self: PyTree, *arguments: npt.ArrayLike, **named: npt.ArrayLike) -> Array:
        floats = {name: as_float(value) for name, value in named.items()}
        return cast(Array, compiled(self, *map(as_float, arguments), **floats))

    return call
