"""The families of claim sizes and their splices, against published maxima and SciPy."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import solvjax as sj
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.numerics import incomplete_gamma
from tests.support import approx, assert_mean, last_column, resampled_rows, small_study

MAXIMA = {
    sj.Gamma: (5243.027, 380.921),
    sj.Weibull: (5270.471, 381.619),
    sj.Lomax: (5051.907, 382.206),
    sj.Loglogistic: (4280.587, 376.120),
    sj.InverseWeibull: (3966.830, 378.121),
    sj.Burr: (3835.119, 376.041),
}
CLAIMS = stats.burr12(2, 1, scale=10).rvs(400, random_state=0)
TERMS = {"deductible": 3.0, "limit": 60.0}
SEEN = np.minimum(CLAIMS[CLAIMS >= 3], 60)


@pytest.mark.parametrize("family", MAXIMA)
def test_the_maxima_on_real_claims_in_any_unit(family):
    danish, secura = last_column("danish_fire_2492.csv"), last_column("secura_re.csv") / 1e6
    for unit in 1e-9, 1, 1e9:
        fits = family.fit(danish * unit), family.fit(secura * unit, deductible=1.2 * unit)
        found = [-fit.log_likelihood - len(fit.data) * np.log(unit) for fit in fits]
        assert found == approx(list(MAXIMA[family]), abs=1e-3)


@pytest.mark.parametrize(
    ("family", "law", "terms", "limit"),
    [
        (sj.Lomax, stats.gamma(3), {}, "the exponential"),
        (sj.Burr, stats.uniform(0, 5), {}, "a Weibull"),
        (sj.Burr, stats.pareto(2), {}, "a Pareto"),
        (sj.Gamma, stats.pareto(1.2), {"deductible": 1}, "exp(-x / scale) / x"),
    ],
)
def test_a_limit_is_named(family, law, terms, limit):
    claims = law.ppf((np.arange(300) + 0.5) / 300)
    fit = family.fit(claims, **terms)
    assert fit.status == sj.Status.BOUNDARY
    assert limit in fit.warnings[0]
    if family is sj.Lomax:
        assert fit.model.ppf(0.995) == approx(stats.expon(scale=claims.mean()).ppf(0.995), rel=1e-4)


@pytest.mark.parametrize(("family", "terms"), [(sj.Weibull, {}), (sj.Gamma, TERMS), (sj.Burr, TERMS)])
def test_compiled_refits_equal_single_fits(family, terms):
    fit = family.fit(SEEN if terms else CLAIMS, **terms)
    result = sj.bootstrap(fit, None, 4, scheme="resample", chunk_size=4)
    for index, values in enumerate(result.values):
        rows = resampled_rows(bootstrap_scheme(fit, "resample", 0), index)
        sample = (fit.data if terms else np.sort(fit.data))[rows]
        assert list(values) == approx(list(family.fit(sample, **terms).model.parameters.values()), rel=1e-4)


@pytest.mark.parametrize("start", [0.2, 0.9, 4.0])
def test_a_weibull_refit_reaches_the_maximum_from_afar(start):
    logs = np.log(np.append(CLAIMS[:29], 5000.0))

    def score(shape):
        return np.average(logs, weights=np.exp(shape * logs)) - logs.mean() - 1 / shape

    shape = optimize.brentq(score, 0.01, 10, xtol=1e-14)
    scale = np.mean(np.exp(shape * logs)) ** (1 / shape)
    estimator = sj.Weibull.estimator()
    found = estimator.estimate(estimator.digest(np.exp(logs)), sj.Weibull(start * shape, 1.0))
    assert found.status == sj.Status.CONVERGED
    assert [found.model.shape, found.model.scale] == approx([shape, scale], rel=1e-7)
    assert found.log_likelihood == approx(stats.weibull_min(shape, scale=scale).logpdf(np.exp(logs)).sum(), rel=1e-8)


def test_the_gammas_log_survival_has_two_derivatives_and_does_not_underflow():
    def exact(shape, z):
        return mpmath.log(mpmath.gammainc(shape, mpmath.exp(z), regularized=True))

    def figures(point):
        def function(at):
            return incomplete_gamma.log_survival(*at)

        return function(point), jax.grad(function)(point), jax.hessian(function)(point)[0]

    points = np.array([(0.01, -3.0), (0.7, 1.0), (40.0, 3.6), (2.0, 7.0)])
    for point, *found in zip(points, *jax.jit(jax.vmap(figures))(points), strict=True):
        wanted = [
            float(mpmath.diff(exact, point.tolist(), order)) for order in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1)]
        ]
        assert list(np.hstack(found)) == approx(wanted, rel=1e-5)


def test_a_splice_maximises_the_likelihood_of_what_is_seen():
    fit = sj.Spliced.fit(SEEN, body=sj.Weibull, threshold=20.0, **TERMS)
    below, above = SEEN[SEEN <= 20], SEEN[SEEN > 20]

    def minus_log_likelihood(point):
        body, tail = stats.weibull_min(point[0], scale=point[1]), stats.genpareto(point[3], 20, point[2])
        of_body = body.logpdf(below) - np.log(body.cdf(20) - body.cdf(3)) + np.log(1 - point[4])
        return -of_body.sum() - np.sum(np.where(above < 60, tail.logpdf(above), tail.logsf(60)) + np.log(point[4]))

    best = optimize.minimize(
        minus_log_likelihood, [1.5, 12, 12, 0.3, 0.2], method="Nelder-Mead", tol=1e-8, options={"maxiter": 5000}
    )
    found = [value for name, value in fit.model.parameters.items() if name != "threshold"]
    assert [*found, fit.log_likelihood] == approx([*best.x, -best.fun], rel=1e-4)
    assert fit.model.cdf([3.0, 20.0]) == approx(np.array([0, len(below) / len(SEEN)]))


def test_the_observed_claims_with_a_pareto_tail_at_the_automatic_threshold():
    fit = sj.Spliced.fit(CLAIMS, body="observed", tail="pareto")
    hill = sj.Hill.fit(CLAIMS, k=int(400**0.7))
    assert fit.model.mean() == approx(sj.Spliced(CLAIMS, hill.model).mean())
    result = sj.bootstrap(fit, lambda model: model.tail.gamma, 3, scheme="resample", chunk_size=4)
    for index, gamma in enumerate(result.values):
        sample = CLAIMS[resampled_rows(bootstrap_scheme(fit, "resample", 0), index)]
        assert gamma == approx(sj.Spliced.fit(sample, body="observed", tail="pareto").model.tail.gamma)


@pytest.mark.slow
def test_a_study_file_fits_a_splice_and_a_new_family(tmp_path):
    truths = [{"model": "lomax", "alpha": 3, "scale": 2}]
    estimators = [{"model": "spliced", "body": "lomax", "threshold": 1.0}, {"model": "lomax"}]
    study = small_study(100, truths=truths, estimators=estimators, sizes=2000, statistics=["quantile(0.9)"])
    found = sj.run_study(study, tmp_path)
    assert_mean(found.replicates_frame()["quantile(0.9)"].to_numpy().reshape(2, -1).T, stats.lomax(3, scale=2).ppf(0.9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"body": sj.Hill}, "plain model"),
        ({"tail": "normal"}, "generalised_pareto, pareto"),
        ({"threshold": 500.0}, "Give another `threshold`"),
        ({"threshold": 20.0, "k": 30}, "not both"),
    ],
)
def test_bad_splices(options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Spliced.fit(CLAIMS, **options)
