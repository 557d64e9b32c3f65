import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special as reference
from scipy import stats
from scipy.interpolate import PchipInterpolator

from solvjax.numerics import selection, special, streams
from solvjax.numerics.padding import Size
from solvjax.numerics.splines import Spline
from solvjax.runtime.compiling import Kernel
from tests.support import assert_mean


def test_log_matches_numpy_over_the_whole_range():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 2001)])
    np.testing.assert_allclose(special.log(jnp.asarray(x)), np.log(x), rtol=1e-15, atol=1e-18)
    assert jax.grad(special.log)(4.0) == 0.25


def test_normal_deviate_matches_scipy():
    p = np.concatenate([np.geomspace(1e-18, 0.5, 2000), np.linspace(0.001, 0.999, 999)])
    np.testing.assert_allclose(special.upper_deviate(jnp.asarray(p)), -reference.ndtri(p), atol=1e-12, rtol=0)


def test_normal_hazard_matches_scipy():
    z = np.linspace(-35, 50, 2001)
    hazard, log_survival = special.normal_hazard(jnp.asarray(z))
    np.testing.assert_allclose(log_survival, stats.norm.logsf(z), atol=1e-12, rtol=0)
    np.testing.assert_allclose(hazard, np.exp(stats.norm.logpdf(z) - stats.norm.logsf(z)), rtol=1e-12)


def test_uniform_draws_are_jaxs_own_stream():
    key = jax.random.key(7)
    expected = jax.random.uniform(key, (100,))
    np.testing.assert_array_equal(streams.uniform(key, 100), expected)
    np.testing.assert_array_equal(streams.uniform(key, 60, skip=40), expected[40:])
    np.testing.assert_array_equal(streams.uniform(jax.random.PRNGKey(7), 100), expected)


def test_bits_that_spell_nan_or_a_subnormal_number_survive_a_compiled_draw():
    """On a CPU they pass between two loops as floats. About one half of a draw in 128 is such a pattern."""
    key = jax.random.key(7)
    expected = np.asarray(jax.random.uniform(key, (20_000,)))
    draw = Kernel(lambda words: streams.uniform(jax.random.wrap_key_data(words), 20_000))
    np.testing.assert_array_equal(draw(jax.random.key_data(key)), expected)
    np.testing.assert_array_equal(streams.uniform(key, 20_000), expected)
    np.testing.assert_array_equal(streams.rows(key, Size(20_000)), (expected * 20_000).astype(int))


def test_smallest_uniforms_have_the_means_of_order_statistics():
    uniforms = streams.uniform(jax.random.key(0), 20_000 * 5).reshape(-1, 5)
    assert_mean(jax.vmap(lambda row: streams.smallest_uniforms(row, 40))(uniforms), np.arange(1, 6) / 41)


@pytest.mark.parametrize("size", [1, 64, 65, 3000])
def test_prefix_sum(size):
    values = np.random.default_rng(0).normal(size=(2, size))
    np.testing.assert_allclose(jax.jit(selection.prefix_sum)(values), np.cumsum(values, axis=1), atol=1e-12)


def test_the_exponential_and_the_circular_functions_match_numpy():
    x = np.linspace(-80, 0, 9001)
    np.testing.assert_allclose(jax.jit(special.exp_of_negative)(x), np.exp(x), rtol=2e-14)
    np.testing.assert_allclose(jax.jit(special.cosine_and_sine)(x + 40), [np.cos(x + 40), np.sin(x + 40)], atol=2e-14)


def test_the_logarithm_keeps_its_second_derivative_in_a_loop():
    def total(scale):
        return jax.lax.map(lambda x: special.log(scale * x), np.array([0.3, 2.0, 50.0])).sum() ** 2

    logs = np.log(30 * 1.5**3)
    np.testing.assert_allclose(jax.hessian(total)(1.5), (18 - 6 * logs) / 1.5**2)


def test_the_spline_is_scipys_monotone_cubic():
    knots, scores = np.linspace(-8, 8, 4097), np.linspace(-8, 8, 30_001)

    def with_a_flat_stretch(x):
        return np.sinh(np.minimum(x, 1)) + np.maximum(x - 2, 0) ** 2

    expected = PchipInterpolator(knots, with_a_flat_stretch(knots))(scores)
    np.testing.assert_allclose(Spline.through(with_a_flat_stretch(knots))(scores), expected, rtol=1e-12, atol=1e-12)
