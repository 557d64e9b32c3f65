"""Parameters that are arrays or are traced, and the far ends of distributions."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import solvjax as sj
from tests.support import ExponentialDensity, approx


class Mixture(sj.Model):
    """Its array is one distribution's."""

    means: float

    def log_density(self, x):
        terms = jax.scipy.stats.norm.logpdf(x[..., None], self.means)
        return jax.scipy.special.logsumexp(terms, axis=-1) - jnp.log(self.means.size)


FAMILIES = {
    "lognormal": lambda value: sj.Lognormal(0.3, value),
    "gamma": lambda value: sj.Gamma(value, 2.0),
    "weibull": lambda value: sj.Weibull(value, 2.0),
    "burr": lambda value: sj.Burr(2.0, value, 3.0),
    "blended": lambda value: sj.Blended(0.0, 0.5, 1.5, value),
    "pareto tail": lambda value: sj.GeneralisedPareto(0.0, value, 0.2),
    "merton": lambda value: sj.Merton(0.0, 0.5, value, 0.4),
    "t": lambda value: sj.lines.StudentT(value),
    "normal": lambda value: sj.lines.Normal(value - 1, value),
    "poisson": sj.Poisson,
    "density only": ExponentialDensity,
    "splice": lambda value: sj.Spliced(sj.Lognormal(0.0, value), sj.Hill(2.0, 0.1, 0.4)),
    "layer": lambda value: sj.Layer(5, 1).ceded(sj.Lognormal(0.0, value)),
    "compound": lambda value: sj.Compound(sj.Poisson(value), sj.Lognormal(0.0, 0.5), cells=1024),
}
VALUES = np.array([1.3, 2.0, 2.9])


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.exhaustive if name == "density only" else ()) for name in FAMILIES]
)
def test_parameters_broadcast_as_a_loop_over_them_would(name):
    batch, each = FAMILIES[name](VALUES), [FAMILIES[name](value) for value in VALUES]
    levels = np.array([0.6, 0.9])
    for function in ("pdf", "cdf", "quantile", "limited_mean", "tvar"):
        expected = np.transpose([getattr(one, function)(levels) for one in each])
        assert getattr(batch, function)(levels[:, None]) == approx(expected, rel=1e-6), function
    assert batch.mean() == approx(np.array([one.mean() for one in each]), rel=1e-8)
    assert np.broadcast_to(batch.tail_index, 3) == approx([float(one.tail_index) for one in each])


@pytest.mark.parametrize("name", ["gamma", "merton", "density only"])
def test_draws_follow_their_own_parameters(name):
    batch = FAMILIES[name](VALUES)
    assert batch.rvs(random_state=0).shape == (3,)
    levels = np.asarray(batch.cdf(batch.rvs((1000, 3), random_state=0)))
    assert min(stats.kstest(column, "uniform").pvalue for column in levels.T) > 1e-4
    assert np.abs(np.corrcoef(levels.T) - np.eye(3)).max() < 4 / np.sqrt(1000)
    with pytest.raises(sj.InputError, match="size must end in that"):
        batch.rvs(5)


class LargeLosses(sj.Model):
    share: float
    mu: float
    sigma: float

    def log_density(self, x):
        small, large = sj.Lognormal(7.0, 1.0).log_density(x), sj.Lognormal(self.mu, self.sigma).log_density(x)
        return jnp.logaddexp(jnp.log1p(-self.share) + small, jnp.log(self.share) + large)


@pytest.mark.exhaustive
def test_a_mixtures_mean_is_exact_and_a_peak_that_cannot_be_found_gives_nan():
    assert LargeLosses(0.002, 14.0, 0.02).mean() == approx(0.998 * np.exp(7.5) + 0.002 * np.exp(14.0002), rel=1e-6)
    needle = LargeLosses(0.002, 30.1, 1e-7)
    assert np.isnan([needle.quantile(0.9), needle.mean()]).all()


@pytest.mark.exhaustive
def test_an_array_that_makes_one_distribution_is_no_batch():
    assert Mixture(np.array([-1.0, 0.0, 4.0])).mean() == approx(1.0, rel=1e-7)


@pytest.mark.parametrize(
    "name",
    ["lognormal", "gamma", "blended", "merton", pytest.param("density only", marks=pytest.mark.exhaustive), "layer"],
)
def test_an_invalid_traced_parameter_gives_nan(name):
    def figures(value):
        model = FAMILIES[name](value)
        return jnp.stack([model.cdf(-1.0), model.log_density(1.0), model.quantile(0.9), model.mean()])

    invalid, valid = jax.vmap(figures)(jnp.array([-1.5, 1.5]))
    assert np.isnan(invalid[2:]).all()
    assert np.isfinite(valid).all()
    assert name == "density only" or np.isnan(invalid).all()


def test_so_does_one_that_a_step_of_the_pytree_made_invalid():
    stepped = jax.tree.map(lambda value: value - 2, sj.Lognormal(0.0, 1.0))
    assert np.isnan(jax.jit(lambda model: model.quantile(0.9))(stepped))


def test_a_normals_mean_is_both_its_parameter_and_its_method():
    normal = pickle.loads(pickle.dumps(sj.lines.Normal(100, 1))).replace(deviation=2.0)
    assert (normal.mean, normal.mean(), repr(normal)) == (100, 100, "Normal(mean=100.0, deviation=2.0)")
    assert sj.Compound(sj.Poisson(3), normal).mean() == approx(300)
    assert jax.grad(lambda model: model.mean() + 2 * model.mean)(normal).mean == approx(3)


@pytest.mark.parametrize(
    ("model", "same"),
    [
        (sj.Lomax(2, 1), stats.lomax(2)),
        (sj.Weibull(1, 4), stats.expon(scale=4)),
        (sj.Gamma(1, 4), stats.expon(scale=4)),
        (sj.Gamma(2, 4), stats.gamma(2)),
        (sj.Gamma(0.5, 4), stats.gamma(0.5)),
        (sj.Loglogistic(1, 2), stats.lomax(1, scale=2)),
        (sj.GeneralisedPareto(0, 2, 0.5), stats.genpareto(0.5, scale=2)),
    ],
)
def test_the_density_at_zero_is_its_limit(model, same):
    assert model.pdf(0) == approx(same.pdf(0))


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.01, 2.0])
def test_the_limited_mean_holds_however_far_out(alpha):
    caps = np.array([1e3, 1e20, 1e50, 1e100, 1e200])
    assert sj.Lomax(alpha, 1).limited_mean(caps) == approx(special.boxcox1p(caps, 1 - alpha), rel=1e-8)


def test_a_generalised_pareto_is_fitted_from_zero():
    losses = stats.genpareto(0.3, scale=2).rvs(500, random_state=0)
    shape, _, scale = stats.genpareto.fit(losses, floc=0)
    model = sj.GeneralisedPareto.fit(losses, threshold=0).model
    assert [model.shape, model.scale, model.tail_mass] == approx([shape, scale, 1], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "deductible"),
    [(sj.Gamma(1e-6, 1), 40), (sj.Gamma(3, 1), 1000), (sj.Weibull(2, 1), 30), (sj.Gamma(2, 1), 1)],
)
def test_claims_far_out_in_a_light_tail_keep_their_means_and_quantiles(model, deductible):
    reported = type(model).estimator(deductible=deductible).reported(model)

    def integral(power, low):
        def density(x):
            return x**power * np.exp(float(model.logpdf(x) - model.logpdf(deductible)))

        return integrate.quad(density, low, deductible + 50, points=low + np.array([0.1, 1]), epsrel=1e-11)[0]

    total, retention = integral(0, deductible), float(reported.quantile(0.9))
    assert integral(0, retention) / total == approx(0.1, rel=1e-7)
    assert reported.mean() - deductible == approx(integral(1, deductible) / total - deductible, rel=1e-5)
    ceded = (integral(1, retention) - retention * integral(0, retention)) / total
    assert sj.Layer(None, retention).ceded(reported).mean() == approx(ceded, rel=1e-4)
