"""GPUs that XLA can compile for without having one, with their makers' published figures."""

from typing import NamedTuple

import jax

from solvjax.core.checks import choice
from solvjax.core.errors import InputError
from solvjax.runtime.devices import AbsentGPU

_JAX_TAKES = 0.75
"""The share of a card's memory that JAX reserves by default."""


class Card(NamedTuple):
    """Sizes are in bytes, and the ``bandwidth`` in bytes a second."""

    title: str
    memory: int
    bandwidth: int
    compute_capability: tuple[int, int]
    multiprocessors: int
    float32_units: int
    threads: int
    shared_memory: int
    """These three are for each multiprocessor."""
    l2_cache: int
    gigahertz: float
    float64_slowness: int
    """How many times slower its arithmetic is in float64 than in float32."""

    def description(self) -> str:
        """The card as XLA's ``GpuTargetConfigProto``."""
        fields = {
            "device_memory_size": self.memory,
            "memory_bandwidth": self.bandwidth,
            "core_count": self.multiprocessors,
            "fpus_per_core": self.float32_units,
            "threads_per_core_limit": self.threads,
            "shared_memory_per_core": self.shared_memory,
            "shared_memory_per_block_optin": self.shared_memory - 1024,
            "l2_cache_size": self.l2_cache,
            "clock_rate_ghz": self.gigahertz,
            # The rest is the same on every recent card.
            "shared_memory_per_block": 48 * 1024,
            "threads_per_block_limit": 1024,
            "threads_per_warp": 32,
            "registers_per_core_limit": 2**16,
            "registers_per_block_limit": 2**16,
            "block_dim_limit_x": 2**31 - 1,
            "block_dim_limit_y": 2**16 - 1,
            "block_dim_limit_z": 2**16 - 1,
        }
        listed = " ".join(f"{name}: {value}" for name, value in fields.items())
        major, minor = self.compute_capability
        return (
            f"gpu_device_info {{ {listed} cuda_compute_capability {{ major: {major} minor: {minor} }} }} "
            f'platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 8 }} device_description_str: "{self.title}"'
        )


CARDS = {
    "a100": Card("NVIDIA A100 40 GB", 40 * 2**30, 1555 * 10**9, (8, 0), 108, 64, 2048, 164 * 1024, 40 * 2**20, 1.41, 2),
    "rtx4090": Card(
        "NVIDIA RTX 4090", 24 * 2**30, 1008 * 10**9, (8, 9), 128, 128, 1536, 100 * 1024, 72 * 2**20, 2.52, 64
    ),
}


def absent_gpu(name: str) -> AbsentGPU:
    """A device that stands for one of the ``CARDS``, once a trial shows that the compiler works."""
    from jax.experimental import topologies

    choice(name, "The card", CARDS)
    card = CARDS[name]
    try:
        found = topologies.get_topology_desc(name, "cuda", target_config=card.description(), topology="1x1x1")
        [device] = found.devices
        trial = jax.ShapeDtypeStruct((8,), "float32", sharding=jax.sharding.make_single_device_sharding(device))
        jax.jit(jax.lax.exp).lower(trial).compile()
    except RuntimeError as error:
        raise InputError(
            f"XLA's compiler for GPUs is missing or does not work ({str(error).splitlines()[0][:120]}). It needs Linux "
            f'and 1 GB, but no card or driver. Run pip install "jax[cuda12-local]=={jax.__version__}" '
            "nvidia-cuda-nvcc-cu12"
        ) from None
    return AbsentGPU(device, int(_JAX_TAKES * card.memory))
