"""How kernels and model methods are compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import is_traced, probability
from solvjax.runtime import devices

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # JAX 0.10's first pass drops the barriers of ``materialise`` before it fuses loops. The second splits loops
    # over threads, which only get in the way of our own. The third splits short sums into slower pieces.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner,tree_reduction_rewriter",
    "xla_cpu_multi_thread_eigen": False,
    # On arrays as small as ours, a call to this library costs more than it saves.
    "xla_cpu_experimental_ynn_fusion_type": "",
}


@functools.cache
def _cpu_options() -> dict[str, Any]:
    """The settings that this version of XLA accepts. They affect only the speed."""

    def accepted(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: (), compiler_options=options).lower().compile()
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if accepted({name: value})}


class Kernel:
    """``jax.jit`` for an outermost function, with the compiler settings that suit the device."""

    def __init__(self, function: Callable[..., Any], *static: str) -> None:
        self._compile = functools.partial(jax.jit, function, static_argnames=static)
        self.plain = self._compile()

    @functools.cached_property
    def tuned(self) -> Any:
        """The function as compiled for a CPU."""
        return self._compile(compiler_options=_cpu_options())

    def __call__(self, *arguments: Any) -> Any:
        # Only an outermost jit may carry compiler settings.
        return (self.tuned if devices.platform() == "cpu" and not is_traced(arguments) else self.plain)(*arguments)


def as_float(values: Any) -> Array:
    """A JAX array in the working precision."""
    if is_traced(values) or isinstance(values, Array):
        return jnp.asarray(values, dtype=float)
    return cast(Array, jax.device_put(np.asarray(values, dtype=float)))  # which, unlike a conversion, compiles nothing


def method(function: Function) -> Function:
    """Compile a model's method whose arguments are numbers, lists, arrays or pandas Series."""
    compiled = jax.jit(function)

    @functools.wraps(function)
    def call(self: Any, *arguments: Any, **named: Any) -> Any:
        return compiled(self, *map(as_float, arguments), **{name: as_float(value) for name, value in named.items()})

    return cast(Function, call)


def at_level(function: Callable[[Any, Array], Array]) -> Callable[..., Array]:
    """Compile a method of a probability level, and refuse levels such as 99.5."""
    compiled = method(function)

    @functools.wraps(function)
    def call(self: Any, level: Any) -> Array:
        probability(level, "level")
        return compiled(self, level)

    return call
