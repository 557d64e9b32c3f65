import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import solvjax as sj
from benchmarks.baselines import usp
from experiments.usp_note import LOSSES, VOLUMES
from solvjax.models.usp.criterion import Scaled, Years, evaluate, slopes
from tests.support import approx, assert_mean, data_file

TWO_MINIMA = [506, 248, 384, 306, 41, 14, 2813, 10886, 11669, 5896], [685, 256, 803, 645, 50, 5, 2350, 7317, 8841, 4216]
TRUTH = sj.USP(usp.VOLUMES, 0.7, 0.07, 0.5)


def criteria_found(histories):
    """The criterion that single fits reach, and that replicates do, by the baseline's own formula."""
    estimator = sj.USP.estimator()
    padded = np.stack([np.pad(history, ((0, 20 - len(history)), (0, 0)), "edge") for history in histories])
    used = np.array([np.arange(20) < len(history) for history in histories], float)
    years = Years(padded[..., 0], np.log(padded[..., 1] / padded[..., 0]), used)
    quick = jax.tree.map(np.asarray, jax.jit(estimator.estimate_batch)(years, None))
    criteria = []
    for place, (history, (single, _)) in enumerate(zip(histories, estimator.solve_many(histories), strict=True)):
        assert single.status < sj.Status.NOT_CONVERGED
        redone = quick.status[place] == sj.Status.NOT_CONVERGED
        replicate = single.model if redone else jax.tree.map(lambda leaf, place=place: leaf[place], quick.model)
        data = np.log(history[:, 1] / history[:, 0]), history[:, 0].mean() / history[:, 0]
        criteria.append([usp.criterion((m.delta, np.log(m.sigma / m.beta)), *data) for m in (single.model, replicate)])
    return np.transpose(criteria)


def test_the_minimum_is_global_for_histories_of_unequal_length():
    histories = usp.varied_histories(64, seed=1)
    assert np.max(criteria_found(histories) - [usp.dense_search(history) for history in histories]) < 1e-6


@pytest.mark.parametrize("point", [(0.0, -2.0), (0.4, -1.0), (0.99, 0.5)])
def test_the_written_derivatives_are_those_of_autodiff(point):
    volumes, losses = np.array(TWO_MINIMA, float)
    years = Scaled.of(Years(volumes, np.log(losses / volumes), np.ones(10)))

    def criterion(point):
        return evaluate(point[0], point[1], jax.tree.map(jax.numpy.asarray, years)).criterion

    point = np.array(point)
    expected = criterion(point), *jax.grad(criterion)(point), *jax.hessian(criterion)(point)[np.triu_indices(2)]
    np.testing.assert_allclose(slopes(*point, years), expected, rtol=1e-8)


def test_the_notes_table():
    fit = sj.USP.fit(VOLUMES, LOSSES)
    assert (fit.model.delta, fit.status) == (1, sj.Status.BOUNDARY)
    assert [fit.model.gamma, fit.model.sigma * 1e5] == approx([-9.507443, 7.80186], abs=5e-6)


@pytest.mark.parametrize(
    ("line", "expected"), [("ppauto", (1, -2.607902, 0.0623728)), ("othliab", (0, -1.386141, 0.2433283))]
)
def test_real_series(line, expected):
    rows = pd.read_csv(data_file("usp_series_clrd.csv")).query(f"lob == '{line}'")
    model = sj.USP.fit(rows.prem_x, rows.prem_y).model
    assert (model.delta, model.gamma, model.sigma) == approx(expected, abs=6e-7)


def test_the_better_of_two_minima_wins_and_the_rival_is_reported():
    fit = sj.USP.fit(*TWO_MINIMA)
    minima = sj.delta_profile(fit).minima
    expected = [[0.98326, 0], [0.49092, 0.15255], [-5.37779, -5.30746]]
    np.testing.assert_allclose([minima.delta, minima.sigma, minima.criterion], expected, atol=1e-5)
    assert fit.model.sigma == minima.sigma[0]
    assert "rival minimum at delta 0 gives sigma 15.2" in fit.warnings[0]
    assert sj.USP.fit(VOLUMES, LOSSES).warnings == ()


@pytest.mark.parametrize("seed", range(4))
def test_the_criterion_and_the_full_likelihood_have_the_same_optimum(seed):
    x, y = usp.VOLUMES, np.asarray(TRUTH.replace(sigma=0.2).sample(jax.random.key(seed)))

    def minus_log_likelihood(point):
        beta, sigma, delta = point
        variances = np.log1p(sigma**2 * ((1 - delta) * x.mean() * x + delta * x**2) / (beta * x) ** 2)
        return -stats.lognorm.logpdf(y, np.sqrt(variances), scale=beta * x * np.exp(-variances / 2)).sum()

    bounds = [(0.1, 2), (0.01, 2), (0, 1)]
    runs = [
        optimize.minimize(minus_log_likelihood, [0.7, 0.2, delta], bounds=bounds, tol=1e-14) for delta in (0, 0.5, 1)
    ]
    best, fit = min(runs, key=lambda run: run.fun), sj.USP.fit(x, y)
    assert list(fit.model.parameters.values()) == approx(list(best.x), abs=1e-4)
    assert [fit.log_likelihood, fit.model.log_density(y).sum()] == approx([-best.fun] * 2, abs=1e-8)


def test_draws_have_the_regulations_mean_and_variance():
    x, losses = usp.VOLUMES, jax.vmap(TRUTH.sample)(jax.random.split(jax.random.key(0), 50_000))
    assert_mean(losses, 0.7 * x)
    assert_mean((losses - 0.7 * x) ** 2, 0.07**2 * (x.mean() * x + x**2) / 2)
    assert_mean(losses > TRUTH.quantile(0.9), 0.1)


def test_with_equal_volumes_the_bias_is_the_chi_distributions():
    study = sj.bias_study(sj.USP(jnp.ones(10), 1.0, 1e-3, 0.5), lambda model: model.sigma, replicates=40_000)
    assert study.counts == {"unidentified": 40_000}
    assert_mean(study.values / 1e-3, special.gamma(5) / special.gamma(4.5) / np.sqrt(5))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_money_does_not_matter(unit):
    assert sj.USP.fit(*np.multiply(TWO_MINIMA, unit)).model.sigma == approx(sj.USP.fit(*TWO_MINIMA).model.sigma)


@pytest.mark.parametrize(
    ("volumes", "losses", "message"),
    [
        ([1, 2, 3, 4], [1, 1, 2, 2], "at least 5"),
        ([1, 2, 3, 4, 5], [1, 2], "5 volumes but 2 losses"),
        ([1, 2, 3, 4, 5], [1, 0, 2, 2, 2], "losses have zeros at position 1"),
        ([1, 2, 3, 4, 5], [0.7, 1.4, 2.1, 2.8, 3.5], "0.7 in every year"),
    ],
)
def test_unusable_histories(volumes, losses, message):
    with pytest.raises(sj.InputError, match=message):
        sj.USP.fit(volumes, losses)


def test_a_fit_inside_a_users_jit():
    def scaled(factor):
        return factor * sj.USP.fit(VOLUMES[1:], LOSSES[1:]).model.sigma

    assert jax.jit(scaled)(2.0) == approx(scaled(2.0))


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("delta", [0.0, 1.0])
@pytest.mark.slow
def test_the_default_interval_covers_a_delta_on_its_bound(delta):
    covered = []
    for losses in TRUTH.replace(delta=delta).rvs((150, 10), 0):
        result = sj.bootstrap(sj.USP.fit(usp.VOLUMES, losses), lambda model: model.delta, 400)
        covered.append(result.interval()[0] <= delta <= result.interval()[1])
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 150)
