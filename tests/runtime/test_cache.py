import functools
import json
import os
import shutil
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import solvjax as sj
from solvjax.numerics import special
from solvjax.runtime import cache
from solvjax.runtime.compiling import Kernel
from tests.support import PAPER, ROOT, compilations, var

pytestmark = pytest.mark.skipif(not hasattr(os, "getuid"), reason="the cache needs file modes, and is off without them")
NUMBERS = np.array([0.5, 2.0, 7.0])


@pytest.fixture(autouse=True)
def without_the_cache_of_jax():
    folder = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()


def compiles(folder, function=special.expm1_ratio):
    """Whether a kernel that has nothing in memory, as in a new process, compiles. Its result must be right."""
    with sj.using(cache=folder), compilations() as compiled:
        np.testing.assert_allclose(Kernel(function)(NUMBERS), np.expm1(NUMBERS) / NUMBERS, rtol=1e-14)
    return bool(compiled)


def entries(folder):
    return sorted(folder.rglob("*.program"))


def test_a_program_is_kept_where_only_its_user_can_reach_it(tmp_path):
    assert [compiles(tmp_path), compiles(tmp_path)] == [True, False]
    [entry] = entries(tmp_path)
    assert (entry.stat().st_mode & 0o777, entry.parent.stat().st_mode & 0o777) == (0o600, 0o700)


def test_a_library_call_keeps_nothing_unless_asked(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    assert compiles(None)
    assert not list(tmp_path.iterdir())
    assert [compiles(True), compiles(True), compiles(False)] == [True, False, True]


def test_a_users_own_code_is_not_kept(tmp_path):
    assert compiles(tmp_path, lambda numbers: special.expm1_ratio(numbers))
    assert not entries(tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: entry.write_bytes(b""),
        lambda entry: entry.write_bytes(entry.read_bytes()[:-9]),
        lambda entry: entry.write_bytes(entry.read_bytes()[:900] + b"?" + entry.read_bytes()[901:]),
        lambda entry: cache.write(entry.parent, entry.stem, b"no program, under a right checksum"),
        lambda entry: entry.chmod(0o666),
    ],
    ids=["empty", "cut short", "one byte", "no program", "open to others"],
)
def test_a_damaged_entry_is_compiled_again_and_replaced(tmp_path, damage):
    compiles(tmp_path)
    damage(*entries(tmp_path))
    assert [compiles(tmp_path), compiles(tmp_path)] == [True, False]


@pytest.mark.parametrize(("owner", "name", "value"), [(jax, "__version__", "0.1"), (cache, "_processor", str)])
def test_an_entry_of_another_version_or_processor_is_not_used(tmp_path, monkeypatch, owner, name, value):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(owner, name, value)
        elsewhere.setattr(cache, "_installation", cache._installation.__wrapped__)
        compiles(tmp_path)
    [foreign] = entries(tmp_path)
    assert compiles(tmp_path)
    [own] = set(entries(tmp_path)) - {foreign}
    foreign.replace(own)
    assert compiles(tmp_path)


def test_a_process_whose_source_was_updated_stores_nothing_under_the_new_name(tmp_path):
    shutil.copytree(ROOT / "solvjax", tmp_path / "solvjax")
    program = """
import pathlib, sys, solvjax as sj
if sys.argv[1] == "update":
    source = pathlib.Path("solvjax/models/pareto.py")
    source.write_text(source.read_text("utf-8").replace("return -self.alpha *", "return -2 * self.alpha *"))
with sj.using(cache="kept"):
    print(float(sj.lines.Pareto(1.0).survival(2.0)))
"""
    run = functools.partial(subprocess.check_output, cwd=tmp_path)
    printed = [float(run([sys.executable, "-c", program, step])) for step in ("update", "later")]
    assert printed == pytest.approx([0.5, 0.25])


def test_nothing_is_read_or_kept_where_ownership_cannot_be_checked(tmp_path, monkeypatch):
    compiles(tmp_path)
    [entry] = entries(tmp_path)
    monkeypatch.delattr(os, "getuid")
    assert cache.read(entry.parent, entry.stem) is None
    assert [compiles(tmp_path / "new"), compiles(tmp_path)] == [True, True]
    assert entries(tmp_path) == [entry]


def test_a_folder_that_is_open_to_others_or_cannot_be_made_is_left_alone(tmp_path):
    cache.private_folder(tmp_path).chmod(0o777)
    (tmp_path / "file").touch()
    assert all(compiles(folder) for folder in [tmp_path, tmp_path / "file" / "below"] * 2)
    assert not entries(tmp_path)


@pytest.mark.parametrize("step", ["tempfile.mkstemp", "os.replace"])
def test_a_read_only_disk_fails_no_run(tmp_path, monkeypatch, step):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(step, refuse)
    assert compiles(tmp_path)
    assert not list(cache.private_folder(tmp_path).iterdir())


def test_the_entries_used_longest_ago_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    for number in range(3):
        cache.write(tmp_path, str(number) * 64, bytes(1000))
        os.utime(entries(tmp_path)[-1], (number, number))
    assert cache.read(tmp_path, "0" * 64) == bytes(1000)
    cache.write(tmp_path, "3" * 64, bytes(1000))
    assert sorted(path.name[0] for path in tmp_path.iterdir()) == ["0", "2", "3", "n"]


def test_a_stored_program_that_calls_lapack_runs_in_a_new_process(tmp_path):
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    script = f"""
import numpy, solvjax
from solvjax.models.copulas.elliptical import _root_kernel
with solvjax.using(cache={str(tmp_path)!r}):
    root = numpy.asarray(_root_kernel(numpy.array([[1, 0.6], [0.6, 1]])))
    print(round((root @ root.T)[0, 1], 6))
"""
    assert [subprocess.check_output([sys.executable, "-c", script], env=settings).strip() for _ in "12"] == [b"0.6"] * 2
    assert entries(tmp_path)


@pytest.mark.slow
def test_commands_at_once_and_after_give_the_same_figures(tmp_path):
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    arguments = ["-m", "solvjax", "shock", ROOT / "examples" / "losses.csv", "--replicates", "200", "--json"]

    def figures(_):
        printed = subprocess.check_output([sys.executable, *arguments], env=settings | {cache.VARIABLE: str(tmp_path)})
        return json.loads(printed)["after"]

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(figures, range(2))
    kept = {entry: entry.stat().st_ino for entry in entries(tmp_path)}
    assert first == second == figures(2)
    assert kept
    assert kept == {entry: entry.stat().st_ino for entry in entries(tmp_path)}


@pytest.mark.parametrize(
    "fit",
    [sj.Blended.fit, lambda losses: sj.Hill.fit(losses, len(losses) // 10), lambda losses: sj.Weibull.fit(losses)],
    ids=["blended", "hill", "weibull"],
)
@pytest.mark.slow
def test_fifty_data_sets_of_different_sizes_compile_a_few_times(fit):
    losses, compiling = np.asarray(PAPER.sample(0, 1500)), 0
    for size in range(1000, 1500, 10):
        with compilations() as compiled:
            sj.bootstrap(fit(losses[:size]), var, 8, scheme="resample")
        compiling += bool(compiled)
    assert compiling <= 4


def test_another_gpu_driver_compiles_again(monkeypatch):
    monkeypatch.setattr(cache, "gpu_driver", lambda: "550.1")
    card = types.SimpleNamespace(id=0, device_kind="A100", platform="gpu", client=jax.devices()[0].client)
    name = cache.name_of(cache.hardware_of(card))
    assert name == cache.name_of(cache.hardware_of(card))
    monkeypatch.setattr(cache, "gpu_driver", lambda: "560.2")
    assert name != cache.name_of(cache.hardware_of(card))


@pytest.mark.parametrize(("given", "expected"), [({}, "false"), ({"XLA_PYTHON_CLIENT_PREALLOCATE": "true"}, "true")])
def test_a_command_leaves_room_on_a_gpu_for_another(given, expected):
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    program = (
        "import os, jax._src.xla_bridge as bridge, solvjax.cli\nassert not bridge.backends_are_initialized()\n"
        f"try: solvjax.cli.main()\nfinally: print(os.environ['{name}'])"
    )
    settings = {key: value for key, value in os.environ.items() if key != name} | given
    assert (
        subprocess.check_output([sys.executable, "-c", program, "--help"], env=settings, text=True).split()[-1]
        == expected
    )
