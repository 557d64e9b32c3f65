import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from solvjax import Status
from solvjax.numerics.newton import Limits, autodiff, minimise, minimise_from_each


def rosenbrock(point):
    return 100 * (point[1] - point[0] ** 2) ** 2 + (1 - point[0]) ** 2


def test_a_batch_converges_from_scattered_starts():
    starts = np.random.default_rng(0).uniform(-2, 2, (32, 2))
    solutions = jax.vmap(lambda start: minimise(autodiff(rosenbrock), start, Limits(max_steps=200)))(starts)
    assert (solutions.status == Status.CONVERGED).all()
    np.testing.assert_allclose(solutions.point, 1, atol=1e-6)


def test_a_minimum_on_a_bound_is_named_and_agrees_with_scipy():
    solution = minimise(autodiff(rosenbrock), jnp.zeros(2), Limits(upper=jnp.array([0.5, 9])))
    expected = optimize.minimize(rosenbrock, [0, 0], bounds=[(None, 0.5), (None, 9)], tol=1e-14)
    assert solution.status == Status.BOUNDARY
    np.testing.assert_allclose(solution.point, expected.x, atol=1e-6)


def test_coordinates_of_very_different_size():
    scale = jnp.array([1e9, 1e-9])
    solution = minimise(autodiff(lambda point: rosenbrock(point / scale)), jnp.zeros(2), Limits(scale=scale))
    np.testing.assert_allclose(solution.point, scale, rtol=1e-6)


def test_too_few_steps_a_saddle_and_no_minimum_are_not_converged():
    assert minimise(autodiff(rosenbrock), jnp.array([-2.0, 2]), Limits(max_steps=3)).status == Status.NOT_CONVERGED
    assert minimise(autodiff(lambda p: p[0] ** 2 - p[1] ** 2), jnp.zeros(2)).status == Status.NOT_CONVERGED
    assert minimise(autodiff(jnp.sum), jnp.zeros(2)).status == Status.NOT_CONVERGED


def test_each_start_reaches_its_own_minimum_and_unused_starts_none():
    def wells(point):
        return (point[0] ** 2 - 1) ** 2 + point[0] / 4

    found = minimise_from_each(autodiff(wells), jnp.array([[2.0], [-2.0], [0.5]]), 2, Limits())
    least, _, greatest = np.sort(np.roots([4, 0, -4, 0.25]))
    np.testing.assert_allclose(found.point[:2, 0], [greatest, least], atol=1e-8)
    assert found.value[2] == np.inf
