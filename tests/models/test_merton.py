import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import solvjax as sj
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.inference.resampling.runner import Runner
from solvjax.inference.resampling.statistic import Statistic
from solvjax.models.merton import likelihood
from solvjax.models.merton.search import Nodes
from solvjax.numerics.chebyshev import condense
from solvjax.numerics.newton import autodiff
from solvjax.numerics.padding import Padded
from solvjax.numerics.streams import seed_key
from tests.support import approx, assert_mean, draws, last_column, resampled_rows

DAILY = sj.Merton(0.0003, 0.008, 0.3, 0.018)
SKEWED = sj.Merton(0.05, 0.15, 1.5, 0.12, -0.1)
SIZE = 2783  # that of the S&P 500 file, so that the tests share compiled code
NOISE = np.random.default_rng(0).normal(0, 0.01, SIZE)


def exact_log_density(model, x):
    total = mpmath.mpf(0)
    for jumps in range(1500 if model.intensity > 5 else 500):
        weight = mpmath.exp(-model.intensity) * mpmath.mpf(model.intensity) ** jumps / mpmath.factorial(jumps)
        deviation = mpmath.sqrt(model.sigma**2 + jumps * mpmath.mpf(model.jump_sigma) ** 2)
        total += weight * mpmath.npdf(x, model.drift + jumps * mpmath.mpf(model.jump_mean), deviation)
    return float(mpmath.log(total))


@pytest.mark.parametrize("intensity", [1e-4, 0.05, 3, 200])
@pytest.mark.parametrize(("jump_sigma", "jump_mean"), [(0.03, 0), (0.002, 0), (0.005, -0.02)])
def test_density_matches_mpmath_fifty_deviations_out(intensity, jump_sigma, jump_mean):
    model = sj.Merton(0.001, 0.01, intensity, jump_sigma, jump_mean)
    x = model.mean() + np.sqrt(model.variance()) * np.array([-50, -7, 0, 2, 50])
    with mpmath.workdps(30):
        expected = [exact_log_density(model, each) for each in x]
    np.testing.assert_allclose(model.log_density(x), expected, atol=1e-10, rtol=0)


def test_extreme_arguments():
    assert np.isfinite(DAILY.log_density([-1e3, 1e8])).all()
    assert list(DAILY.cdf([-np.inf, np.inf])) == [0, 1]
    assert DAILY.log_density(np.inf) == -np.inf


@pytest.mark.parametrize("model", [DAILY, SKEWED, DAILY.over(252), sj.Merton(0, 0.01, 0.02, 0.01, -1)])
def test_quantile_inverts_the_cdf_of_a_scipy_mixture(model):
    levels, jumps = np.array([1e-12, 0.005, 0.019, 0.5, 0.9, 1 - 1e-6]), np.arange(400)[:, None]
    normals = stats.norm(
        model.drift + jumps * model.jump_mean, np.hypot(model.sigma, np.sqrt(jumps) * model.jump_sigma)
    )
    quantiles = model.quantile(levels)
    np.testing.assert_allclose(stats.poisson.pmf(jumps.T[0], model.intensity) @ normals.cdf(quantiles), levels, 1e-9)
    np.testing.assert_allclose(model.cdf(quantiles), levels, rtol=1e-9)


def test_moments_and_tvar_match_quadrature():
    def expectation(function, low=-6.0):
        x = np.linspace(low, 6, 20_001)
        return integrate.simpson(function(x) * SKEWED.density(x), x=x)

    def standardised(power):
        return expectation(lambda x: ((x - SKEWED.mean()) / np.sqrt(SKEWED.variance())) ** power)

    expected = [0, 1, SKEWED.skewness(), 3 + SKEWED.excess_kurtosis()]
    assert [standardised(power) for power in (1, 2, 3, 4)] == approx(expected, abs=1e-9)
    for level in 0.1, 0.99:
        assert SKEWED.tvar(level) == approx(expectation(lambda x: x, SKEWED.quantile(level)) / (1 - level), rel=1e-8)


def test_draws_follow_the_distribution_and_add_up_over_periods():
    for model in SKEWED, DAILY.over(2000):
        assert stats.kstest(draws(model, 20_000), model.cdf).pvalue > 1e-4
    assert stats.kstest(draws(SKEWED, 100_000).reshape(-1, 5).sum(axis=1), SKEWED.over(5).cdf).pvalue > 1e-4
    assert_mean(draws(SKEWED, 100_000), SKEWED.mean())


def test_the_quantile_has_first_and_second_derivatives():
    def quantile(point):
        return sj.Merton(*point[:5]).quantile(point[5])

    point, gradient = np.array([*SKEWED.parameters.values(), 0.05]), jax.jit(jax.grad(quantile))
    steps = 1e-5 * np.eye(6)
    assert gradient(point) == approx(
        np.array([(quantile(point + h) - quantile(point - h)) / 2e-5 for h in steps]), rel=1e-6
    )
    bend = jax.jit(lambda point: jax.jvp(jax.grad(quantile), (point,), (jnp.ones(6),))[1])(point)
    assert bend == approx((gradient(point + 1e-6) - gradient(point - 1e-6)) / 2e-6, rel=1e-5, abs=1e-7)


def test_the_shortcuts_equal_autodiff_of_the_plain_likelihood():
    x, point = stats.zscore(draws(SKEWED, 500)), jnp.array([0.02, 0.4, 0.2, 0.4, -0.4])

    def plain(point):
        drift, diffusion, intensity, jump_variance, jump_mean = likelihood.parameters_at(point)
        return -sj.Merton(drift, diffusion**0.5, intensity, jump_variance**0.5, jump_mean).log_density(x).sum()

    @jax.jit
    def shortcut(point):
        return Nodes.of(Padded.whole(jnp.asarray(x)), 64, 1.0).derivatives(likelihood.Series(32))(point)

    for found, expected in zip(shortcut(point), jax.jit(autodiff(plain))(point), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_the_nodes_error_estimate_notices_a_function_that_they_cannot_follow():
    x = jnp.asarray(NOISE * 100)
    condensed = jax.jit(condense, static_argnums=1)(Padded.whole(x), 64)
    assert condensed.error(jnp.cos(condensed.ends_and_nodes[2:])) < 1e-9
    assert condensed.weights @ jnp.cos(condensed.ends_and_nodes[2:]) == approx(np.cos(x).sum(), abs=1e-6)
    assert condensed.error(jnp.abs(condensed.ends_and_nodes[2:])) > 0.01


@pytest.mark.parametrize(
    ("file", "fit_jump_mean", "parameters", "log_likelihood"),
    [
        ("sp500_logret_1981_1991.csv", False, (0.000528595, 0.00832716, 0.0535499, 0.0265196, 0), 9018.42666),
        ("sp500_logret_1981_1991.csv", True, (0.0005777, 0.0083687, 0.050092, 0.0270344, -0.0031858), 9019.0898),
        ("bmw_logret_1973_1996.csv", False, (0.000126692, 0.00832270, 0.385861, 0.0190855, 0), 17829.95556),
    ],
)
def test_real_data(file, fit_jump_mean, parameters, log_likelihood):
    fit = sj.Merton.fit(last_column(file), fit_jump_mean=fit_jump_mean)
    assert list(fit.model.parameters.values()) == approx(parameters, rel=1e-4 if fit_jump_mean else 5e-6)
    assert (fit.log_likelihood, fit.status) == (approx(log_likelihood, abs=5e-5), sj.Status.CONVERGED)
    assert fit.log_likelihood == approx(fit.model.log_density(fit.data).sum(), abs=1e-6)


def test_quick_refits_reach_the_thorough_maximum_and_the_hessians_spread():
    fit = sj.Merton.fit(draws(DAILY, SIZE))
    result, scheme = sj.bootstrap(fit, None, 1000), bootstrap_scheme(fit, "parametric", 0)
    assert scheme.estimator.quick
    assert result.counts == {"converged": 1000}
    for index in range(10):
        sample = fit.model.sample(jax.random.fold_in(scheme.key, index), SIZE)
        assert sj.Merton(*result.values[index]).log_density(sample).sum() > sj.Merton.fit(sample).log_likelihood - 1e-4
    assert result.standard_error[:4] == approx(
        np.array(list(fit.standard_errors.values())[:4]), rel=4 / np.sqrt(2000) + 0.05
    )


@pytest.mark.slow
@pytest.mark.exhaustive
def test_scouted_refits_of_weak_jumps_reach_the_thorough_maximum():
    weak = sj.Merton(0.0, 0.8, 1.0, 0.8)
    study = sj.bias_study(weak, None, 300, 24, fit_jump_mean=True)
    assert weak.estimator().near(weak, 300).starts == "scouted"
    for index, parameters in enumerate(study.values):
        sample = weak.sample(jax.random.fold_in(seed_key(0), index), 300)
        best = sj.Merton.fit(sample, fit_jump_mean=True).log_likelihood
        assert sj.Merton(*parameters).log_density(sample).sum() > best - 1e-4


@pytest.mark.slow
def test_scouted_resamples_of_a_crash_reach_the_thorough_maximum():
    """Scouting on too few nodes misses the best maximum of these two resamples."""
    fit = sj.Merton.fit(last_column("sp500_logret_1981_1991.csv"))
    scheme = bootstrap_scheme(fit, "resample", 0)
    for index in 903, 1778:
        sample = fit.data[resampled_rows(scheme, index)]
        [parameters], _ = Runner(chunk_size=1).run(scheme, Statistic(None, fit.model), 1, index)
        assert sj.Merton(*parameters).log_density(sample).sum() > sj.Merton.fit(sample).log_likelihood - 1e-3


def test_moment_estimates_match_the_cumulants_or_say_that_they_cannot():
    returns = draws(DAILY, 100_000)
    model, (m2, m3, m4, m6) = sj.Merton.from_moments(returns), stats.moment(returns, [2, 3, 4, 6])
    sixth = m6 - 15 * m4 * m2 - 10 * m3**2 + 30 * m2**3
    found = model.variance(), model.excess_kurtosis(), 15 * model.intensity * model.jump_sigma**6
    assert found == approx((m2, stats.kurtosis(returns), sixth), rel=1e-9, abs=0)
    with pytest.raises(sj.InputError, match="cumulants"):
        sj.Merton.from_moments(np.linspace(-1, 1, 100))


def test_without_jumps_the_jump_parameters_are_unidentified():
    uniform = np.linspace(-0.02, 0.02, SIZE)
    for fit in map(sj.Merton.fit, (NOISE, uniform)):
        assert fit.status == sj.Status.UNIDENTIFIED
        assert fit.model.variance() == approx(fit.data.var(), rel=0.01)
        assert fit.standard_errors["intensity"] is None
    assert (fit.model.intensity, fit.log_likelihood) == (0, approx(stats.norm.logpdf(uniform, 0, uniform.std()).sum()))


def test_many_zeros_put_sigma_on_its_floor_and_say_so():
    fit = sj.Merton.fit(np.where(np.arange(SIZE) % 2, NOISE, 0))
    assert fit.status == sj.Status.BOUNDARY
    assert "is not an estimate" in fit.warnings[0]
    assert "exactly zero" in fit.warnings[1]


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_one_crash_is_one_jump(unit):
    fit = sj.Merton.fit(unit * np.append(NOISE[1:], -0.6))
    assert fit.model.sigma / unit == approx(NOISE[1:].std(), rel=0.005)
    assert round(fit.model.intensity * SIZE) == 1
    assert "rest on a few returns" in fit.warnings[0]


@pytest.mark.parametrize(
    ("returns", "message"),
    [(NOISE[:10], "at least 30"), (np.full(99, 0.01), "constant"), (100 * np.exp(NOISE.cumsum()), "look like prices")],
)
def test_unusable_returns(returns, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Merton.fit(returns)


@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_the_jump_test_keeps_its_size_and_finds_jumps():
    test = sj.jump_test(sj.Merton.fit(draws(DAILY, 300)), 199)
    assert (test.p_value, test.failed) == (1 / 200, 0)
    fits = map(sj.Merton.fit, np.random.default_rng(1).normal(size=(100, 300)))
    ratios = [2 * (fit.log_likelihood - stats.norm.logpdf(fit.data, *stats.norm.fit(fit.data)).sum()) for fit in fits]
    assert stats.ks_2samp(np.round(ratios, 6), np.round(test.null, 6), method="asymp").pvalue > 1e-4


def test_the_chi_square_counts_only_the_fitted_parameters():
    fit = sj.Merton.fit(draws(DAILY, SIZE))
    assert sj.chi_square_test(fit, 20, 0).degrees_of_freedom == 20 - 1 - 4
    leaning = fit.replace(estimator=sj.Merton.estimator(fit_jump_mean=True))
    assert sj.chi_square_test(leaning, 20, 0).degrees_of_freedom == 20 - 1 - 5
