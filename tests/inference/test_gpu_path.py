"""The code and the batches of a GPU, run on the CPU."""

import contextlib
import pickle
import re
import sys
import types

import jax
import numpy as np
import pytest

import solvjax as sj
from solvjax.capital.allocation import blocks
from solvjax.capital.replicated_years import POINTS, replicated_years
from solvjax.inference.resampling import runner
from solvjax.inference.resampling.bias import study_scheme
from solvjax.models.treaties.parties import Party
from solvjax.numerics import newton
from solvjax.runtime import batches
from tests.inference.test_hardware import LOGNORMAL, PORTFOLIO, study
from tests.support import PAPER, draws, var

OUT_OF_MEMORY = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 GiB")


@pytest.fixture(autouse=True)
def on_the_cpu():
    with sj.using("cpu"):
        yield


@pytest.fixture
def on_both(as_on_a_gpu):
    """A function that gives a job's result by the CPU's path and by the GPU's."""

    def run(job):
        expected = job()
        as_on_a_gpu()
        return expected, job()

    return run


@pytest.mark.parametrize("name", ["blended", "merton", "usp", "hill", "generalised_pareto"])
def test_the_gpus_path_gives_the_cpus_replicates(name, on_both):
    expected, found = on_both(lambda: study(name, 32 if name == "merton" else 1100))
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-7, atol=1e-7)


@pytest.mark.slow
def test_starts_side_by_side_find_the_same_maxima(on_both):
    fit = sj.Merton.fit(sj.Merton(0.0, 0.8, 1.0, 0.8).sample(0, 500))
    expected, found = on_both(lambda: sj.jump_test(fit, 16).null)
    assert expected.max() > 1
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("scheme", ["parametric", "resample", "block"])
def test_a_calibration_in_one_batch_is_the_same(scheme, on_both):
    fit = sj.Lognormal.fit(draws(LOGNORMAL, 60))
    options = {"block_length": 4} if scheme == "block" else {}
    expected, found = on_both(lambda: sj.bootstrap(fit, var, 64, scheme=scheme, **options).calibrate(24, 20))
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-10)
    np.testing.assert_allclose(found.positions, expected.positions)
    assert pickle.loads(pickle.dumps(found)).runner == found.runner


def test_calibration_and_bca_return_to_the_bootstraps_device(monkeypatch):
    result = sj.bootstrap(sj.Lognormal.fit(draws(LOGNORMAL, 60)), var, 100).replace(platform="gpu")
    asked = []
    module = sys.modules["solvjax.inference.resampling.bootstrap"]
    monkeypatch.setattr(module, "using", lambda device: asked.append(device) or contextlib.nullcontext())
    result.calibrate(20, 20)
    result.interval(method="bca")
    assert asked == ["gpu", "gpu"]


def test_the_batch_follows_the_compilers_figure_and_fits_stay_on_the_device(as_on_a_gpu, monkeypatch):
    scheme, seen = study_scheme(PAPER, 1000, 0, None, False, {"max_tail_share": 0.05}), []
    as_on_a_gpu(2**24)
    batch_size = runner.Runner().shape(scheme)[1]
    assert batches.room() / 2.1 < runner.refit_program(scheme, batch_size).memory <= batches.room()
    assert runner.Runner(expected=100).shape(study_scheme(LOGNORMAL, 200, 0, None, False, {})) == (128, 128)
    monkeypatch.setattr(runner.Statistic, "__call__", lambda self, models: seen.append(models.mu) or np.ones((128, 2)))
    study("lognormal", 128)
    assert [isinstance(each, jax.Array) for each in seen] == [True]


def test_a_batch_shrinks_until_its_program_fits(as_on_a_gpu):
    as_on_a_gpu(10**6)
    assert batches.fitted(lambda size: types.SimpleNamespace(memory=300_000 + 1000 * size), 4096, 1) == 64
    assert batches.fitted(lambda size: types.SimpleNamespace(memory=size), 20, 1) == 20
    assert batches.fitted(lambda size: types.SimpleNamespace(memory=10**9), 4096, 1) == 1


def test_annual_replicates(on_both):
    forecast = sj.annual_capital(draws(PAPER, 300), 10, replicates=0).forecast
    models = next(forecast.models(300, forecast.parts))
    expected, found = on_both(
        lambda: replicated_years([models], Party((None,)), 0.995, np.zeros(POINTS), forecast.cells)
    )
    np.testing.assert_allclose(found.quantile, expected.quantile, rtol=1e-9)


@pytest.mark.parametrize("measure", [sj.TVaR(0.99), sj.StandardDeviation(2)], ids=str)
def test_a_portfolios_derivatives(measure, on_both):
    expected, found = on_both(lambda: PORTFOLIO.capital_derivatives(measure, 150_000))
    np.testing.assert_allclose(found.gradient, expected.gradient, rtol=1e-9)
    np.testing.assert_allclose(found.hessian, expected.hessian, rtol=1e-6)


def test_portfolio_draws_are_sized_and_halved(as_on_a_gpu, monkeypatch):
    expected, kernel, tried = PORTFOLIO.sample(200_000), blocks.losses_of_blocks, []

    def cramped(*arguments):
        tried.append(len(arguments[-1]))
        if tried[-1] > room:
            raise OUT_OF_MEMORY
        return kernel(*arguments)

    cramped.planned = kernel.planned
    monkeypatch.setattr(blocks, "losses_of_blocks", cramped)
    as_on_a_gpu()
    room = 2
    np.testing.assert_allclose(PORTFOLIO.sample(200_000), expected, rtol=1e-12)
    assert tried == [4, 2, 2]
    room = 0
    with pytest.raises(sj.InputError, match="Even one"):
        PORTFOLIO.sample(200_000)


def test_a_gpu_evaluates_every_start_in_each_step(as_on_a_gpu):
    def shapes_in_the_loop():
        derivatives = newton.autodiff(lambda point: jax.numpy.cosh(point).sum())
        traced = jax.make_jaxpr(lambda starts: newton.minimise_from_each(derivatives, starts, 5, newton.Limits()))
        return set(re.findall(r"(\[[\d,]*\]) = cosh", str(traced(np.ones((5, 2))))))

    assert shapes_in_the_loop() == {"[2]"}
    as_on_a_gpu()
    assert shapes_in_the_loop() == {"[5,2]"}
