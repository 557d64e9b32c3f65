import functools

import jax
import numpy as np

import solvjax as sj
from benchmarks.baselines import aggregation, copulas
from benchmarks.measure import best_seconds, peak_memory
from solvjax.runtime import threads

PORTFOLIO = "sj.Portfolio({line: sj.Lognormal(0, 0.5) for line in range(10)}, sj.copulas.StudentT(0.25, 5))"
TEN_LINES = sj.Portfolio({line: sj.Lognormal(0, 0.5) for line in range(10)}, sj.copulas.StudentT(0.25, 5))
TVAR = sj.TVaR(0.99)


@functools.cache
def scenarios():
    rng = np.random.default_rng(0)
    return np.exp(0.4 * rng.standard_normal((10**6, 20)) + 0.3 * rng.standard_normal((10**6, 1)))


def test_a_million_scenarios(benchmark, note):
    cells, ones = scenarios(), np.ones(20)
    result = benchmark.pedantic(sj.capital_derivatives, (cells, ones, TVAR), rounds=7, warmup_rounds=1)
    ours, theirs = benchmark.stats["min"], best_seconds(lambda: aggregation.tvar_derivatives(cells, ones), 7)
    note(f"{theirs / ours:.1f} times the baseline (target 4); {ours * 1e3:.0f} ms against {theirs * 1e3:.0f}")
    np.testing.assert_allclose(result.gradient, aggregation.tvar_derivatives(cells, ones)[0])


def test_many_mixes(note):
    mixes = np.random.default_rng(1).uniform(0.5, 1.5, (32, 20))
    cells = jax.device_put(scenarios())
    many = jax.jit(jax.vmap(lambda cells, mix: sj.capital_of(cells, mix, TVAR), in_axes=(None, 0)))

    def partitioned():
        totals = mixes @ scenarios().T
        means = totals.mean(axis=1)
        return np.array(threads.on_cores(lambda row: np.partition(row, -10_000)[-10_000:].mean(), totals)) - means

    ours, theirs = best_seconds(lambda: many(cells, mixes).block_until_ready()), best_seconds(partitioned)
    note(f"{ours / 32 * 1e3:.1f} ms a mix, {theirs / ours:.1f} times the baseline")
    np.testing.assert_allclose(many(cells, mixes), partitioned(), rtol=1e-9)


def test_a_million_copula_draws(race):
    result = race(lambda draws: TEN_LINES.capital_derivatives(TVAR, draws), 10**6, aggregation.copula_allocation, 10**6)
    # By symmetry the baseline's ten lines are ten estimates of one number.
    np.testing.assert_allclose(result.gradient, aggregation.copula_allocation(0, 10**6).mean(), rtol=0.02)


def test_refits_of_a_t_copula(race):
    truth = sj.copulas.StudentT(copulas.CORRELATION, copulas.DF)
    study = race(lambda count: sj.bias_study(truth, size=copulas.ROWS, replicates=count), 2000, copulas.t_refits, 1000)
    table = np.asarray(truth.sample(1, copulas.ROWS))
    ours = list(sj.copulas.StudentT.fit(table).model.parameters.values())
    np.testing.assert_allclose(ours, copulas.t_fits(table.T[None])[0], rtol=2e-3)
    errors = 4.5 * study.standard_error * np.sqrt(1 / 2000 + 1 / 1000)
    assert (abs(study.values.mean(axis=0) - copulas.t_refits(0, 1000).mean(axis=0)) < errors).all()


def test_ten_million_scenarios(note):
    program = "import numpy as np\ncells = np.random.default_rng(0).standard_normal((10**7, 20))\n"
    peak = peak_memory(
        program + "result = sj.capital_derivatives(cells, None, sj.TVaR(0.99))",
        "capital = np.sqrt(20) * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01\n"
        "assert_allclose(result.capital, capital, rtol=0.005)\n"
        "assert_allclose(result.gradient, capital / 20, rtol=0.03)",
    )
    note(f"peak {peak:.2f} GB, {peak / 1.6:.2f} times the scenarios (target under 3)")


def test_100_million_draws(memory):
    memory(
        f"result = {PORTFOLIO}.capital_derivatives(sj.TVaR(0.99), 10**8)",
        "from benchmarks.baselines.aggregation import copula_allocation\n"
        "assert_allclose(result.gradient, copula_allocation(0, 10**6).mean(), rtol=0.02)",
        2,
    )
