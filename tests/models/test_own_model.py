import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from tests.support import approx


class Logistic(sj.Model):
    centre: float
    scale: float = sj.parameter(above=0)

    def log_density(self, x):
        return jax.scipy.stats.logistic.logpdf(x, self.centre, self.scale)

    @classmethod
    def guess(cls, data):
        return cls(data[0], data.std())


class Laplace(sj.Model):
    centre: float
    scale: float = sj.parameter(above=0)

    def log_density(self, x):
        return -jnp.abs(x - self.centre) / self.scale - jnp.log(2 * self.scale)


class Gain(sj.Model):
    mean: float = sj.parameter(minimum=0)

    def log_density(self, x):
        return -((x - self.mean) ** 2) / 2


class Unbounded(sj.Model):
    slope: float

    def log_density(self, x):
        return self.slope * x**2


SAMPLE = np.random.default_rng(0).logistic(3, 2, 201)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_newton_matches_scipy_in_any_unit(unit):
    fit = Logistic.fit(SAMPLE * unit)
    assert fit.status == sj.Status.CONVERGED
    np.testing.assert_allclose([fit.model.centre, fit.model.scale], unit * np.array(stats.logistic.fit(SAMPLE)), 1e-7)


def test_optax_takes_over_at_a_kink():
    newton = Laplace.estimator().thorough()
    assert newton.estimate(newton.digest(SAMPLE), None).status == sj.Status.NOT_CONVERGED
    fit = Laplace.fit(SAMPLE)
    assert fit.status == sj.Status.CONVERGED
    assert [fit.model.centre, fit.model.scale] == approx(stats.laplace.fit(SAMPLE), rel=1e-6)
    assert fit.standard_errors["centre"] is None
    result = sj.bootstrap(fit, lambda model: model.centre, 20, scheme="resample")
    assert result.counts == {"converged": 20}
    assert np.abs(result.values[:, None] - SAMPLE).min(axis=1).max() < 1e-6  # a median is an observation


def test_a_parameter_on_its_bound():
    fit = Gain.fit(-SAMPLE)
    assert (fit.status, fit.model.mean, fit.standard_errors) == (sj.Status.BOUNDARY, 0, {"mean": None})


def test_a_likelihood_without_a_maximum_fails_openly():
    fit = Unbounded.fit(SAMPLE)
    assert fit.status.failed
    with pytest.raises(sj.InputError, match="not_converged"):
        sj.bootstrap(fit)
