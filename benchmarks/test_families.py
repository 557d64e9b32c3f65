"""The general path: families that have no search of their own, a user's among them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from benchmarks.baselines import families
from benchmarks.measure import best_seconds
from tests.support import last_column, var


class DensityOnly(sj.Model):
    alpha: float = sj.parameter(above=0)
    scale: float = sj.parameter(above=0)

    def log_density(self, x):
        value = jnp.log(self.alpha / self.scale) - (self.alpha + 1) * jnp.log1p(jnp.abs(x) / self.scale)
        return jnp.where(x >= 0, value, -jnp.inf)


class OwnLomax(DensityOnly):
    """As the manual writes it."""

    def log_density(self, x):
        return jnp.log(self.alpha / self.scale) - (self.alpha + 1) * jnp.log1p(x / self.scale)

    def log_survival(self, x):
        return -self.alpha * jnp.log1p(x / self.scale)

    def inverse_survival(self, chance):
        return self.scale * jnp.expm1(-jnp.log(chance) / self.alpha)


STUDIES = {
    "gamma": (sj.Gamma(2.0, 1.0), families.gamma_study),
    "lomax": (sj.Lomax(2.0, 1.0), families.lomax_study),
    "own_lomax": (OwnLomax(2.0, 1.0), families.lomax_study),
    "density_only": (DensityOnly(2.0, 1.0), families.lomax_study),
    "burr": (sj.Burr(0.75, 2.5, 1.0), families.burr_study),
}


def study(truth, replicates, statistic=None, **terms):
    return sj.bias_study(truth, statistic, families.SIZE, replicates, **terms)


@pytest.mark.parametrize("name", STUDIES)
def test_general_study(race, name):
    truth, baseline = STUDIES[name]
    result = race(partial(study, truth), 100_000, baseline, 10_000)
    assert result.counts["converged"] > 99_900
    assert stats.ks_2samp(result.values[:, 0], baseline(0, 5000)).pvalue > 1e-4


@pytest.mark.parametrize(
    "truth",
    [sj.Weibull(0.8, 1.0), *(STUDIES[name][0] for name in ("gamma", "lomax", "burr"))],
    ids=lambda truth: type(truth).__name__.lower(),
)
def test_cost_of_terms(note, truth):
    terms = {"deductible": float(truth.quantile(0.2)), "limit": float(truth.quantile(0.98))}
    times = [[best_seconds(partial(study, truth, 50_000, **own), 1) for own in ({}, terms)] for _ in range(5)]
    note(
        f"{np.median([second / first for first, second in times]):.2f} times the time without them (target at most 1.5)"
    )
    for own in {}, terms:
        medians = np.nanmedian(study(truth, 50_000, **own).values, axis=0)
        np.testing.assert_allclose(medians, list(truth.parameters.values()), rtol=0.05)


@pytest.mark.parametrize("terms", [{}, {"deductible": 0.12, "limit": 6.0}], ids=["complete", "with_terms"])
def test_cost_of_a_density_alone(note, terms):
    jobs = [partial(study, family(2.0, 1.0), 50_000, var, **terms) for family in (OwnLomax, DensityOnly)]
    times = [[best_seconds(job, 1) for job in jobs] for _ in range(5)]
    note(
        f"{np.median([second / first for first, second in times]):.2f} times the time of the manual's Lomax (target 2)"
    )
    manual, density_only = (job().values for job in jobs)
    assert density_only == pytest.approx(manual, rel=1e-5)
    assert np.median(manual) == pytest.approx(stats.lomax.ppf(0.995, 2), rel=0.03)


@pytest.mark.parametrize("family", [sj.Gamma, sj.Lomax, sj.Burr])
def test_general_resampling(race, family):
    fit = family.fit(last_column("danish_fire_2492.csv"))
    baseline = partial(families.resample, family.__name__, fit.data, tuple(fit.model.parameters.values()))
    result = race(lambda replicates: sj.bootstrap(fit, None, replicates, scheme="resample"), 40_000, baseline, 4000)
    assert stats.ks_2samp(result.values[:, 0], baseline(0, 4000)).pvalue > 1e-4


def test_estimate(note):
    samples = jnp.asarray(STUDIES["burr"][0].rvs((4096, families.SIZE), random_state=0))
    logs = np.log(samples)
    jobs = {"called": sj.Burr.estimate, "inside jit and vmap": jax.jit(jax.vmap(sj.Burr.estimate))}

    def baseline():
        return np.concatenate([families.burr_shapes(batch, 0.75, 0.0) for batch in np.split(logs, 256)])

    theirs, shapes = best_seconds(baseline), baseline()
    for name, job in jobs.items():
        ours = best_seconds(lambda job=job: jax.block_until_ready(job(samples)))
        note(f"{name}: {ours / 4096 * 1e6:.1f} us a fit, {theirs / ours:.1f} times NumPy on one core, from the truth")
        # The baseline's four steps leave a few samples short of their maximum.
        assert np.isclose(job(samples).model.shape, shapes, rtol=1e-4).mean() > 0.95
