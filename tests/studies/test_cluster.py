import socket
import subprocess
import sys

import pytest

import solvjax as sj
from solvjax.studies import schedule, workers
from tests.studies.cluster import DOCUMENTED, loopback_cluster, on_loopback
from tests.support import HAS_GPU, STUDY, assert_same_study, small_study, stored

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with loopback_cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


def test_the_manuals_commands_listen_on_their_own_address_alone(cluster):
    assert [on_loopback(command)[0] for command in DOCUMENTED] == [
        "scheduler",
        "worker",
        "worker",
        "scheduler",
        "worker",
    ]
    everyone = [each for process in cluster[1] for each in (process, *process.children(recursive=True))]
    listening = [each for process in everyone for each in process.net_connections() if each.status == "LISTEN"]
    assert len(listening) >= 6  # each of the three has one for its work, and one for HTTP
    assert {each.laddr.ip for each in listening} == {"127.0.0.1"}


WATCHED_CLIENT = """
import sys
from jax._src import xla_bridge
opened, backends = [], xla_bridge.backends
def watched():
    import jax
    opened.append(jax.config.jax_platforms)
    return backends()
xla_bridge.backends = watched
from solvjax.cli import main
try:
    main(sys.argv[1:])
finally:
    print(set(opened))
"""


@pytest.mark.slow
def test_the_client_never_asks_jax_for_a_gpu(cluster, write, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_PLATFORMS", raising=False)
    file = write(STUDY.format(replicates=50), name="study.toml")
    arguments = "study", file, "--out", tmp_path / "out", "--scheduler", cluster[0].scheduler.address
    printed = subprocess.check_output([sys.executable, "-c", WATCHED_CLIENT, *arguments], text=True)
    assert printed.splitlines()[-1] == "{'cpu'}"


@pytest.mark.slow
def test_a_study_survives_a_killed_worker(cluster, tmp_path, monkeypatch):
    (client, processes), killed = cluster, []
    reference = sj.run_study(small_study(40_000), tmp_path / "alone", workers=1)
    monkeypatch.setattr(schedule, "_MOST_ROWS", 4096)  # so that many chunks remain at the kill

    def kill_one(done, total):
        if done > total / 4 and not killed:
            assert len(client.nthreads()) == 2
            processes[1].kill()
            killed.append(done < total / 2)

    sj.run_study(small_study(40_000), tmp_path / "shared", client=client, progress=kill_one)
    assert (killed, len(client.nthreads())) == ([True], 1)
    assert_same_study(tmp_path / "shared", reference.folder)


def test_the_command_takes_an_address_and_the_workers_choose_the_device(cluster, command, write, tmp_path):
    arguments = "study", write(STUDY.format(replicates=50), name="study.toml"), "--out", tmp_path / "out"
    arguments += "--scheduler", cluster[0].scheduler.address
    if not HAS_GPU:
        assert "finds no GPU" in command.error(*arguments, "--device", "gpu")
    command(*arguments, "--device", "cpu")
    assert len(stored(tmp_path / "out")) == 100


def test_a_scheduler_that_is_not_there(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(sj.InputError, match="Cannot reach the scheduler"):
            sj.run_study(small_study(), tmp_path / "out", client=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert not (tmp_path / "out").exists()
