import gc
import os
import tempfile
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Most of the tests' time goes into compiling, so they share a cache and leave out LLVM's optimisation.

    To test the code as it is compiled for users, set XLA_FLAGS to anything, even to nothing.
    """
    config.addinivalue_line("markers", "slow: left out of `make test`, and run by `make slow`")
    config.addinivalue_line("markers", "exhaustive: too long for CI, and run by `make exhaustive`")
    quickly = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
    older = " --xla_cpu_use_fusion_emitters=false" if jax.__version__.startswith("0.10.") else ""
    os.environ.setdefault("XLA_FLAGS", f"{quickly} --xla_cpu_parallel_codegen_split_count=1{older}")
    gc.set_threshold(200_000, 50, 100)  # tracing makes many objects that last, and the collector would revisit them all
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # several processes may share a GPU
    os.environ["SOLVJAX_CACHE_DIR"] = ""  # the tests leave the user's cache alone
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = tempfile.TemporaryDirectory()
        config.add_cleanup(cache.cleanup)
        os.environ.update(JAX_COMPILATION_CACHE_DIR=cache.name, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
        jax.config.update("jax_compilation_cache_dir", cache.name)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Each compiled loop takes memory maps, of which Linux allows a process 65,530. The whole suite needs more."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        from solvjax.runtime.compiling import Kernel

        for kernel in [each for each in gc.get_objects() if type(each) is Kernel]:
            kernel._programs.clear()
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def optimised(monkeypatch):
    """For tests that run their kernels for longer than it takes to compile them well."""
    from solvjax.runtime import compiling

    monkeypatch.setitem(compiling._CPU_OPTIONS, "xla_backend_optimization_level", 2)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """A function that makes the CPU take a GPU's code and batches, as if it had so much memory."""
    from solvjax.runtime import devices

    def switch(memory=2**27):
        monkeypatch.setattr(devices, "platform", lambda: "gpu")
        monkeypatch.setattr(devices, "memory", lambda device: memory)

    return switch


@pytest.fixture
def command(capsys):
    from tests.support import Command  # which starts JAX, and so must come after its settings

    return Command(capsys)


@pytest.fixture
def write(tmp_path):
    def write_file(*lines, name="data.csv"):
        path = tmp_path / name
        path.write_text("\n".join(map(str, lines)) + "\n", encoding="utf-8")
        return path

    return write_file
