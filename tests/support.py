"""Shared data, models and checks."""

import contextlib
import json
import time
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import solvjax as sj
from experiments._data import absence, data_path
from solvjax.cli import main

ROOT = Path(__file__).parents[1]
PAPER = sj.Blended(mu=5.0, sigma=0.4, threshold=353.553971, alpha=3.9)
HAS_GPU = jax.default_backend() == "gpu"
needs_gpu = pytest.mark.skipif(not HAS_GPU, reason="needs a GPU")


def data_file(name):
    """A real data set. Their licences keep them out of the repository."""
    return data_path(name) or pytest.skip(absence(name))


def last_column(name):
    return pd.read_csv(data_file(name)).iloc[:, -1].to_numpy()


def draws(model, size, seed=0):
    return np.array(model.sample(jax.random.key(seed), size))


def resampled_rows(scheme, index):
    return np.asarray(scheme.rows(index))[: scheme.size.count]


def var(model):
    return model.quantile(0.995)


def approx(expected, **tolerance):
    """``pytest.approx``, which cannot take JAX arrays."""
    return pytest.approx(jax.tree.map(lambda leaf: np.asarray(leaf)[()], expected), **tolerance)


def assert_mean(values, expected, reference_error=0.0):
    """The mean is within four standard errors of what is expected."""
    values = np.asarray(values, dtype=float)
    error = np.hypot(values.std(axis=0, ddof=1) / np.sqrt(len(values)), reference_error)
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), 4 * error)


def assert_presentable(result):
    """The result prints within 80 columns, makes a frame, and draws titled panels."""
    figure = sj.plot(result)
    figure.canvas.draw()
    assert all(axes.has_data() and axes.get_title() for axes in figure.axes if axes.get_label() != "<colorbar>")
    assert max(map(len, str(result).splitlines())) < 80
    assert not result.to_frame().empty
    pyplot.close(figure)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry whenever XLA compiles."""
    seen = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


class Command:
    """Runs the command line in this process."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, *arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        output = self.capsys.readouterr()
        assert stop.value.code == code, output.err
        return output

    def json(self, *arguments):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self(*arguments, "--json").out, parse_constant=refuse)

    def error(self, *arguments):
        output = self(*arguments, code=2)
        assert output.out == ""
        return " ".join(output.err.split())


STUDY = """
replicates = {replicates}
sizes = 200
statistics = ["quantile(0.995)", "sigma"]

[[truths]]
model = "lognormal"
mu = 0
sigma = [0.5, 1]
"""


def small_study(replicates=3000, **changes):
    return tomllib.loads(STUDY.format(replicates=replicates)) | changes


def stored(folder, part="replicates"):
    return pd.read_parquet(folder / part)


def assert_same_study(folder, reference):
    """Every replicate and every figure is equal to the last bit."""
    pd.testing.assert_frame_equal(stored(folder), stored(reference), check_exact=True)
    assert (folder / "summary.csv").read_bytes() == (reference / "summary.csv").read_bytes()


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("[!.]*") if path.is_file()}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.002)
    return outcome


class ExponentialDensity(sj.Model):
    """A user's model that gives only its density."""

    rate: float = sj.parameter(above=0)

    def log_density(self, x):
        return jnp.where(x > 0, jnp.log(self.rate) - self.rate * x, -jnp.inf)
