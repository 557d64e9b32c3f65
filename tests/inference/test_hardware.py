import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from solvjax.capital.allocation import blocks
from solvjax.inference.resampling import precision, runner
from solvjax.inference.resampling.bias import study_scheme
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.numerics import poisson
from solvjax.numerics.streams import seed_key
from solvjax.runtime import devices
from tests.support import HAS_GPU, PAPER, ROOT, approx, draws, needs_gpu, small_study, var

LOGNORMAL = sj.Lognormal(5.0, 0.4)
STUDIES = {
    "lognormal": (LOGNORMAL, 200, {}),
    "blended": (PAPER, 1000, {"max_tail_share": 0.05}),
    "merton": (sj.Merton(0.0003, 0.008, 0.1, 0.03), 2500, {}),
    "usp": (sj.USP(np.geomspace(100, 640, 10), 0.7, 0.07, 0.5), None, {}),
    "hill": (sj.Hill(1.0, 1.0, 0.5), 200, {"k": 20}),
    "generalised_pareto": (sj.GeneralisedPareto(10.0, 7.0, 0.5), 109, {}),
    "exceedance": (sj.Exceedance(2.0, 0.1), 200, {"threshold": 2.0}),
}
PORTFOLIO = sj.Portfolio({"a": LOGNORMAL, "b": sj.lines.Gamma(2, 50)}, sj.copulas.StudentT(0.25, 5))


def study(name, replicates=64, **more):
    truth, size, options = STUDIES[name]
    return sj.bias_study(truth, None, size, replicates, **options, **more)


def assert_lowers_for_cuda(function, *arguments):
    """Exporting refuses host callbacks, and any custom call that is not known to be portable."""
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*jax.tree.leaves(arguments))
    assert exported.platforms == ("cuda",)
    assert "callback" not in exported.mlir_module().split("#loc")[0]


def assert_kernel_lowers(kernel, *arguments):
    def flat(*leaves):
        return jax.tree.leaves(kernel(*jax.tree.unflatten(jax.tree.structure(arguments), leaves)))

    assert_lowers_for_cuda(flat, *arguments)


def assert_scheme_lowers(scheme, float32=False):
    with devices.arithmetic(float32):
        indices = np.arange(8, dtype=np.uint32)
        assert_kernel_lowers(lambda *given: runner.refit_chunk.plain(*given, 8), devices.placed(scheme), indices)


def test_the_lowering_check_refuses_a_callback():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        assert_lowers_for_cuda(lambda x: jax.pure_callback(np.sort, x, x), np.ones(3))


@pytest.mark.parametrize("name", STUDIES)
def test_every_refit_lowers_for_cuda(name):
    """Simulated samples in float32 and resamples in float64, the second with the thorough estimator."""
    truth, size, options = STUDIES[name]
    scheme = study_scheme(truth, size, 0, None, False, options)
    assert_scheme_lowers(scheme, float32=True)
    data = np.nan_to_num(np.asarray(scheme.estimator.observe(truth, jax.random.key(0), scheme.size.count)))
    resampling = bootstrap_scheme(sj.Fit(truth, 0.0, data, sj.Status.CONVERGED, scheme.estimator), "resample", 0)
    assert_scheme_lowers(resampling.replace(estimator=scheme.estimator.thorough()))


@pytest.mark.parametrize(
    ("before_record", "options"),
    [(True, {}), (False, {"deductible": 100, "limit": 900}), (False, {"method": "pseudo"})],
)
def test_the_blended_variants_lower_for_cuda(before_record, options):
    assert_scheme_lowers(study_scheme(PAPER, 100, 0, None, before_record, options))


def test_a_users_model_the_statistics_and_the_capital_kernels_lower_for_cuda():
    general = sj.Weibull.estimator(deductible=1).thorough()
    assert_scheme_lowers(study_scheme(LOGNORMAL, 50, 0, general, False, {}))
    assert_kernel_lowers(lambda model: (model.tvar(0.99), sj.annual_quantile(model, 10, 0.995)), PAPER)
    assert_kernel_lowers(
        lambda model: (sj.target_capital(model), sj.option_price(model, 1, 1, 1)), STUDIES["merton"][0]
    )
    hessian = jax.hessian(lambda mix, cells: sj.capital_of(cells, mix, sj.TVaR(0.9)))
    assert_kernel_lowers(hessian, np.ones(2), np.ones((1000, 2)))
    where = seed_key(0), np.uint32(0)
    losses = np.ones((blocks.BLOCK, 3))
    assert_kernel_lowers(blocks.tail_centre.plain, losses, losses[:, 0], np.ones(3), 0.01, np.zeros(3), *where)
    for copula in PORTFOLIO.copula, sj.copulas.Gaussian(0.5), sj.copulas.Clayton(1.0), sj.copulas.Gumbel(2.0):
        samplers = PORTFOLIO.replace(copula=copula).samplers
        assert_kernel_lowers(blocks.draw_block.plain, *samplers, np.zeros(2 + copula.factors), *where)


@pytest.mark.parametrize(
    "message",
    [
        "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9 GiB",
        "INTERNAL: Failed to create cuFFT batched plan",
    ],
)
def test_running_out_of_memory_halves_the_batch(monkeypatch, message):
    expected, kernel, tried = study("lognormal", 500), runner.refit_chunk, []

    def cramped(scheme, indices, batch_size):
        tried.append(batch_size)
        if batch_size > room:
            raise jax.errors.JaxRuntimeError(message)
        return kernel(scheme, indices, batch_size)

    monkeypatch.setattr(runner, "refit_chunk", cramped)
    room = 32
    np.testing.assert_allclose(study("lognormal", 500, workers=1).values, expected.values, rtol=1e-13)
    assert tried == [128, 64, *[32] * 16]
    room = 0
    with pytest.raises(sj.InputError, match="Even one sample"):
        study("lognormal")


@pytest.mark.skipif(HAS_GPU, reason="needs a machine without a GPU")
def test_a_missing_gpu_is_an_error_with_the_install_command(command, tmp_path):
    for call in (
        lambda: study("lognormal", device="gpu"),
        lambda: sj.run_study(small_study(), tmp_path / "x", device="gpu"),
    ):
        with pytest.raises(sj.InputError, match=r'pip install "jax\[cuda12\]"'):
            call()
    for arguments in ["devices"], ["scr", ROOT / "examples" / "undertaking.toml"]:
        assert "finds no GPU" in command.error(*arguments, "--device", "gpu")
    assert not (tmp_path / "x").exists()


VIRTUAL = """
import json, jax, numpy as np, solvjax as sj
from solvjax.inference.resampling import runner
from tests.support import small_study
kernel, used = runner.refit_chunk, []
def spy(*arguments):
    fits = kernel(*arguments)
    used.append(fits.status.device.id)
    return fits
runner.refit_chunk = spy
fit = sj.Lognormal.fit(np.arange(1.0, 201))
values = sj.bootstrap(fit, None, 8000, scheme="resample", device="cpu").values
found = {"values": values.tolist(), "bootstrap": sorted(set(used))}
used.clear()
found |= {"table": sj.run_study(small_study(20_000), "%s").rows, "study": sorted(set(used))}
used.clear()
with jax.default_device(jax.devices()[2]):
    sj.bootstrap(fit, None, 8000, scheme="resample")
found |= {"portfolio": sj.Portfolio({"a": fit}).sample(150_000).mean(), "chosen": sorted(set(used))}
from solvjax.runtime import devices, streaming
devices.platform = lambda: "gpu"
scan, scanned = streaming.piece_kernel, []
streaming.piece_kernel = lambda *given: scanned.append(scan(*given)) or scanned[-1]
table = np.random.default_rng(0).lognormal(size=(20_000, 5))
found["hessian"] = sj.capital_derivatives(table, None, sj.TVaR(0.99)).hessian.tolist()
print(json.dumps(found | {"scanned": sorted({leaf.device.id for leaf in jax.tree.leaves(scanned)})}))
"""


@pytest.mark.slow
def test_three_virtual_devices_share_the_work_and_change_nothing(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    program = VIRTUAL % (tmp_path / "three").as_posix()
    found = json.loads(subprocess.check_output([sys.executable, "-c", program], env=environment, cwd=ROOT))
    assert (found["bootstrap"], found["study"], found["chosen"]) == ([0, 1, 2], [0, 1, 2], [2])
    assert found["scanned"] == [0, 1, 2]
    with sj.using("cpu"):
        table = np.random.default_rng(0).lognormal(size=(20_000, 5))
        np.testing.assert_allclose(
            found["hessian"], sj.capital_derivatives(table, None, sj.TVaR(0.99)).hessian, rtol=1e-7
        )
        fit = sj.Lognormal.fit(np.arange(1.0, 201))
        np.testing.assert_array_equal(found["values"], sj.bootstrap(fit, None, 8000, scheme="resample").values)
        assert found["table"] == sj.run_study(small_study(20_000), tmp_path / "one").rows
        assert found["portfolio"] == sj.Portfolio({"a": fit}).sample(150_000).mean()


@pytest.mark.parametrize("name", ["lognormal", "blended"])
def test_float32_runs_where_it_moves_nothing(name):
    truth, size, options = STUDIES[name]
    float32, float64 = (
        sj.bias_study(truth, var, size, 2000, precision=each, **options) for each in ("float32", "float64")
    )
    assert (float32.precision, float64.precision) == ("float32", "float64")
    assert 1e-9 < np.abs(float32.values / float64.values - 1).mean() < 1e-3
    assert float32.bias == approx(float64.bias, abs=1e-3 * float64.truth)


def test_float32_is_promoted_where_it_would_move_a_figure(tmp_path):
    """So narrow a distribution is lost in the rounding of its logarithm."""
    truth = {"model": "lognormal", "mu": 15, "sigma": 1e-6}
    float32, float64 = (
        sj.bias_study(sj.Lognormal(15, 1e-6), None, 200, 100, precision=each) for each in ("float32", None)
    )
    np.testing.assert_array_equal(float32.values, float64.values)
    assert float32.precision == "float64"
    assert "so float64 was used" in float32.warnings[0]
    promoted = sj.run_study(small_study(100, truths=[truth]), tmp_path, precision="float32")
    assert promoted.provenance["precision"] == "float64"
    assert "so float64 was used" in promoted.warnings[0]
    with pytest.raises(sj.InputError, match="not the same precision"):
        sj.run_study(small_study(100, truths=[truth]), tmp_path)


def test_the_rarest_poisson_draws_are_not_inflated_in_float32(monkeypatch):
    monkeypatch.setattr(poisson.streams, "uniform", lambda key, size, skip: np.full(size, 1 - 2.0**-23, np.float32))
    for intensity in 0.01, 0.1, 0.9, 5.0:
        with devices.arithmetic(float32=True):
            [count] = poisson.draw(None, 1, jax.numpy.float32(intensity))
        assert abs(count - stats.poisson(intensity).isf(2.0**-23)) <= 2


def test_the_pilot_sees_a_move_in_the_tail_alone_and_a_new_failure():
    float64 = np.linspace(1, 2, 1000)
    assert (
        precision.movement(float64 * (1 + 0.005 * (float64 > 1.97)), float64)
        > 1e-3
        > precision.movement(float64 * 1.0005, float64)
    )
    assert precision.movement(np.append(float64[1:], np.nan), float64) == np.inf


def test_a_portfolio_in_float32():
    float64 = PORTFOLIO.capital_derivatives(sj.TVaR(0.99), 50_000)
    with sj.using(precision="float32"):
        float32 = PORTFOLIO.capital_derivatives(sj.TVaR(0.99), 50_000)
        assert devices.precision_used() == "float32"
    assert 0 < abs(float32.capital / float64.capital - 1) < 1e-3


def test_the_self_check_passes_and_can_fail(command, monkeypatch):
    monkeypatch.setattr("solvjax.analyses.hardware.devices._SECONDS", 0.0)
    output = command.json("devices")
    assert output["passed"]
    assert output["throughput"]["float64"] > 0
    monkeypatch.setattr(sj.Blended, "quantile", lambda model, level: model.body.quantile(level))
    assert "FAILED: the paper's quantile" in command("devices", code=1).out


@needs_gpu
@pytest.mark.parametrize("name", STUDIES)
def test_a_gpu_gives_the_cpus_replicates(name):
    found, expected = (study(name, 500, device=device) for device in ("gpu", "cpu"))
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-6, atol=1e-6)


@needs_gpu
def test_a_gpu_gives_the_cpus_resamples_and_portfolio():
    found = {}
    for device in "gpu", "cpu":
        with sj.using(device):
            resamples = sj.bootstrap(sj.Blended.fit(draws(PAPER, 500)), var, 500, scheme="resample").values
            found[device] = np.append(resamples, PORTFOLIO.capital_derivatives(sj.TVaR(0.99), 100_000).gradient)
    np.testing.assert_allclose(found["gpu"], found["cpu"], rtol=1e-6)
    assert sj.check_devices("gpu").passed
