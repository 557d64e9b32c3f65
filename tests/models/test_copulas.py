"""Copulas' densities and fits, against SciPy and against likelihoods that are written out."""

import pickle

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import solvjax as sj
from solvjax import copulas
from solvjax.numerics.order_statistics import ranks_of_normals
from tests.support import approx, assert_mean, stored

MATRIX = np.array([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]])
POINTS = np.vstack([np.random.default_rng(0).random((4, 3)), [1e-6, 2e-6, 0.5], [1 - 1e-6, 0.999, 0.9999]])


def elliptical_log_density(u, matrix, df=None):
    margin = stats.norm if df is None else stats.t(df)
    joint = stats.multivariate_normal(cov=matrix) if df is None else stats.multivariate_t(shape=matrix, df=df)
    return joint.logpdf(margin.ppf(u)) - margin.logpdf(margin.ppf(u)).sum(axis=-1)


def clayton(theta, *u):
    return (sum(each**-theta for each in u) - len(u) + 1) ** (-1 / theta)


def gumbel(theta, *u, module=np):
    return module.exp(-(sum((-module.log(each)) ** theta for each in u) ** (1 / theta)))


def levels(table):
    return stats.rankdata(table, axis=0) / (len(table) + 1)


@pytest.mark.parametrize("df", [None, 1, 4.5, 150, 1e5])
def test_elliptical_densities(df):
    copula = copulas.Gaussian(MATRIX) if df is None else copulas.StudentT(MATRIX, df)
    np.testing.assert_allclose(copula.log_density(POINTS), elliptical_log_density(POINTS, MATRIX, df), atol=2e-6)


@pytest.mark.parametrize("survival", [False, True])
@pytest.mark.parametrize("theta", [1.01, 2.5, 12.0])
def test_archimedean_densities_are_derivatives_of_their_distribution_functions(theta, survival):
    cdfs = {copulas.Clayton: lambda *u: clayton(theta, *u), copulas.Gumbel: lambda *u: gumbel(theta, *u, module=mpmath)}
    with mpmath.workdps(150):
        theta = mpmath.mpf(theta)
        for family, cdf in cdfs.items():
            expected = [
                float(mpmath.log(mpmath.diff(cdf, list(u), (1, 1, 1)))) for u in (1 - POINTS if survival else POINTS)
            ]
            np.testing.assert_allclose(family(float(theta), survival).log_density(POINTS), expected, atol=1e-7)


@pytest.mark.parametrize("family", [copulas.Gaussian, copulas.StudentT])
def test_an_elliptical_fit_is_scipys_maximum(family):
    table = stats.multivariate_t(shape=MATRIX, df=4, seed=0).rvs(400)
    fit = family.fit(pd.DataFrame(np.exp(table)))

    def loss(point):
        matrix = np.eye(3)
        matrix[np.triu_indices(3, 1)] = matrix[np.tril_indices(3, -1)] = point[:3]
        return -elliptical_log_density(levels(table), matrix, *point[3:]).sum()

    start = [0.5, -0.2, 0.1, 4][: len(fit.model.parameters)]
    best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
    assert list(fit.model.parameters.values()) == approx(best.x, abs=1e-4)
    assert fit.log_likelihood == approx(-best.fun, abs=1e-5)
    assert not fit.warnings
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


def censored_log_likelihood(table, cdf):
    """Of two lines, from a distribution function alone. A value that is not tied gets a very narrow interval."""
    low, high = (stats.rankdata(table, side, axis=0) for side in ("min", "max"))
    middle, is_tied = levels(table), high > low
    low, high = (
        np.where(is_tied, (low - 1) / len(table), middle - 1e-5),
        np.where(is_tied, high / len(table), middle + 1e-5),
    )
    (a, c), (b, d) = low.T.clip(1e-14, 1 - 1e-14), high.T.clip(1e-14, 1 - 1e-14)
    return np.log((cdf(b, d) - cdf(a, d) - cdf(b, c) + cdf(a, c)) / ((b - a) * (d - c))).sum()


@pytest.mark.parametrize(
    ("truth", "cdf"),
    [
        (copulas.Clayton(1.0), clayton),
        (copulas.Gumbel(1.6), gumbel),
        (copulas.Clayton(1.0, survival=True), lambda theta, u, v: u + v - 1 + clayton(theta, 1 - u, 1 - v)),
    ],
    ids=["clayton", "gumbel", "survival"],
)
def test_zeros_and_limits_are_censored(truth, cdf):
    table = np.clip(truth.sample(1, 400), [0.4, 0.7], [0.9, 1])
    fit = type(truth).fit(table, survival=truth.survival)
    best = optimize.minimize_scalar(
        lambda theta: -censored_log_likelihood(table, lambda u, v: cdf(theta, u, v)),
        bounds=(1.01 if isinstance(truth, copulas.Gumbel) else 0.3, 2.0),
    )
    assert (fit.model.theta, fit.log_likelihood) == approx((best.x, -best.fun), rel=2e-3)
    assert "censored" in fit.warnings[0]


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(
    "truth",
    [copulas.Gaussian(MATRIX), pytest.param(copulas.StudentT(MATRIX, 4.0), marks=pytest.mark.exhaustive)],
    ids=["gaussian", "t"],
)
def test_lines_that_are_mostly_zero_leave_the_fit_unbiased_and_the_bootstrap_right(truth):
    tables = np.maximum(np.asarray(truth.sample(0, 60 * 1000)).reshape(60, 1000, 3) - [0.2, 0.7, 0.8], 0)
    found = type(truth).estimate(tables)
    assert (found.status < sj.Status.NOT_CONVERGED).all()
    correlations = np.asarray(found.model.correlation)[:, [0, 0, 1], [1, 2, 2]]
    assert_mean(correlations, [0.5, -0.2, 0.1])
    if isinstance(truth, copulas.StudentT):
        assert_mean(1 / found.model.df, 0.25)
    fit = type(truth).fit(tables[0])
    np.testing.assert_allclose(fit.model.correlation, found.model.correlation[0], atol=1e-6)
    for scheme in "parametric", "resample":
        errors = sj.bootstrap(fit, replicates=200, scheme=scheme).standard_error[:3]
        np.testing.assert_allclose(errors, correlations.std(axis=0), rtol=4 / np.sqrt(2 * 46))


def test_a_study_and_a_bootstrap_agree_with_single_fits():
    truth = copulas.Gumbel(2.0, survival=True)
    study = sj.bias_study(truth, size=300, replicates=300, lines=3)
    keys = (jax.random.fold_in(jax.random.key(0), index) for index in range(2))
    fits = [copulas.Gumbel.fit(truth.sample(key, 300, 3), survival=True) for key in keys]
    assert study.values[:2, 0] == approx([fit.model.theta for fit in fits], rel=1e-6)
    assert abs(study.relative_bias[0]) < 0.02
    found = sj.bootstrap(fits[0], replicates=300, scheme="resample").standard_error
    assert found == approx(study.standard_error, rel=0.3)


def test_many_lines():
    matrix = 0.4 ** abs(np.subtract.outer(range(7), range(7)))
    fit = copulas.StudentT.fit(copulas.StudentT(matrix, 5.0).sample(0, 1200))
    np.testing.assert_allclose(fit.model.correlation, matrix, atol=4.5 / np.sqrt(1200))
    assert fit.model.df == approx(5, abs=1.2)


def test_the_wrong_kind_of_dependence_is_on_a_bound():
    fit = copulas.Gumbel.fit(copulas.Gaussian(-0.5).sample(0, 300, 2))
    assert (fit.model.theta, fit.status) == (1, sj.Status.BOUNDARY)
    assert "positive dependence only" in fit.warnings[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: copulas.Gaussian.fit(np.arange(50.0)), "a column for each of 2 to 30"),
        (lambda: copulas.Gaussian.fit(np.column_stack([np.arange(50), np.zeros(50)])), "one value throughout.*: 2"),
        (lambda: copulas.Gaussian.fit([[np.nan, 1]] + [[1, 2], [2, 1]] * 9), "positions 0"),
        (lambda: copulas.StudentT.fit(POINTS, survival=True), "its own survival form"),
        (lambda: copulas.Clayton(1.0).log_density([0.0, 0.5]), "strictly between"),
        (lambda: copulas.Comonotonic().log_density([0.5, 0.5]), "no density"),
        (lambda: sj.bias_study(copulas.Clayton(1.0), size=50, estimator=sj.Lognormal), "draws from a copula"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()


def test_a_study_file_of_a_copula(tmp_path):
    truths = [{"model": "clayton_copula", "theta": 2.0, "survival": True}]
    sj.run_study({"replicates": 200, "sizes": 500, "statistics": ["theta"], "truths": truths}, tmp_path)
    assert_mean(stored(tmp_path)["theta"], 2.0, 0.01)  # the ranks bias it by about that much


@pytest.mark.parametrize("count", [2, 5])
def test_the_t_copulas_series_has_the_derivatives_of_its_density(count):
    rng = np.random.default_rng(count)
    scores, counts = rng.standard_normal((count, 30)), rng.poisson(1.0, 30).astype(float)
    scores[0, 0] = 0
    point = np.append(rng.uniform(-0.5, 0.5, count * (count - 1) // 2), 0.9)

    def exact(at):
        return counts @ copulas.StudentT.at(at, count).log_density_at(scores)

    def expanded(at):
        nearby = copulas.StudentT.at(point, count).log_likelihood_nearby(jnp.asarray(scores), counts)
        return nearby(copulas.StudentT.at(at, count))

    def along(function):
        direction = np.linspace(-1, 2, point.size)
        return jax.jvp(lambda at: jax.jvp(function, (at,), (direction,)), (point,), (direction,))

    found, expected = jax.jit(lambda: (along(expanded), along(exact)))()
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("on_a_gpu", [False, True])
def test_the_ranks_of_normal_draws(on_a_gpu, as_on_a_gpu):
    if on_a_gpu:
        as_on_a_gpu()
    draws = np.random.default_rng(0).standard_normal((4, 3, 200))
    draws[..., 190:] = np.inf
    found = jax.jit(jax.vmap(lambda own: ranks_of_normals(own)))(draws)
    np.testing.assert_array_equal(found, stats.rankdata(draws, "min", axis=-1) - 1)
