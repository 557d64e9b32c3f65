"""A year's total, against published quantiles, exact series and simulation."""

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import solvjax as sj
from tests.support import approx, assert_mean, last_column

HEAVY = sj.Lognormal(0.0, 2.0)


@pytest.mark.parametrize(("rate", "quantile"), [(0.1, 105.363), (10, 1779.16), (100, 5853.06), (1000, 21149.4)])
def test_the_reference_quantiles(rate, quantile):
    year = sj.Compound(sj.Poisson(rate), HEAVY)
    assert year.quantile(0.999) == approx(quantile, rel=1e-4)
    assert year.survival(quantile) == approx(0.001, rel=1e-3)


def test_the_danish_year_gross_ceded_and_net():
    fit = sj.GeneralisedPareto.fit(last_column("danish_fire_2167.csv"), threshold=10)
    layer = sj.Layer(limit=40, retention=10)
    found = [sj.Compound(sj.Poisson(197), claim).quantile(0.995) for claim in (layer.ceded(fit), layer.net(fit))]
    assert found == approx([253.8, 1138.5], rel=3e-4)
    with pytest.raises(sj.InputError, match="cannot stand for all"):
        layer.net(fit.model)


@pytest.mark.parametrize("dispersion", [1.0, 4.9])
@pytest.mark.parametrize("rate", [0.1, 3, 50_000])
def test_exponential_claims_against_the_exact_series(rate, dispersion):
    law = stats.poisson(rate) if dispersion == 1 else stats.nbinom(rate / (dispersion - 1), 1 / dispersion)
    counts = np.arange(max(1, law.ppf(1e-14)), law.isf(1e-14))
    weights = law.pmf(counts)
    levels = np.array([0.5, 0.97, 0.995, 0.99999])

    def gap(x, level):
        return weights @ stats.gamma.sf(x, counts) - (1 - level)

    exact = [optimize.brentq(gap, 0, 1e6, level) if gap(0, level) > 0 else 0 for level in levels]
    frequency = sj.NegativeBinomial(rate, dispersion)
    year = sj.Compound(frequency, sj.lines.Exponential(1.0))
    assert [year.quantile(level) for level in levels] == approx(exact, rel=1e-4)
    assert list(year.quantile(levels)) == approx(exact, rel=1e-4)
    assert list(year.sf(exact[1:3])) == approx([0.03, 0.005] if exact[1] else [1 - law.pmf(0), 0.005], rel=0.02)
    assert year.tvar(0.995) == approx(weights @ (counts * stats.gamma.sf(exact[2], counts + 1)) / 0.005, rel=1e-3)
    assert year.mean() == approx(rate)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(sj.Poisson(7.5), stats.poisson(7.5)), (sj.NegativeBinomial(8, 3), stats.nbinom(4, 1 / 3))]
)
def test_the_counts_against_scipy(ours, theirs):
    counts = np.arange(30)
    assert ours.pdf(counts) == approx(theirs.pmf(counts), rel=1e-5)
    assert ours.sf(counts + 0.5) == approx(theirs.sf(counts), rel=1e-5)
    assert list(ours.ppf([0.001, 0.5, 0.995])) == list(theirs.ppf([0.001, 0.5, 0.995]))
    assert ours.limited_mean(9.5) == approx(theirs.expect(lambda count: np.minimum(count, 9.5)), rel=1e-6)


def test_a_tower_with_a_quota_share_against_simulated_years():
    tower = sj.Tower([sj.Layer(None, 60), sj.Layer(10, 5)], quota_share=0.25)
    generator = np.random.default_rng(0)
    counts = generator.negative_binomial(10, 1 / 3, 100_000)
    claims = generator.lognormal(0, 2, counts.sum())
    net = 0.75 * (claims - np.clip(claims - 5, 0, 10) - np.maximum(claims - 60, 0))
    assert tower.recoveries(claims[:500]) == approx((claims - net)[:500], abs=1e-9)
    for part, amounts in (tower.net(HEAVY), net), (tower.ceded(HEAVY), claims - net):
        totals = np.bincount(np.repeat(np.arange(counts.size), counts), amounts, counts.size)
        year = sj.Compound(sj.NegativeBinomial(20, 3), part)
        assert_mean(np.column_stack([totals > float(year.quantile(0.99)), totals]), [0.01, year.mean()])


def test_it_works_under_jit_vmap_and_grad_in_the_parameters_and_the_terms():
    def quantile(point):
        rate, sigma, limit, retention = point
        return sj.Compound(sj.Poisson(rate), sj.Layer(limit, retention).net(sj.Lognormal(0.0, sigma))).quantile(0.995)

    point = np.array([50.0, 1.5, 40.0, 10.0])
    steps = np.diag(point) / 500
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(quantile)))(
        np.vstack([point + steps, point - steps, point])
    )
    assert gradients[-1] == approx((values[:4] - values[4:8]) / (2 * np.diag(steps)), rel=3e-3)


def _exponential_year(rate, level=0.995):
    """The quantile and the TVaR of a Poisson number of standard exponential claims, from the exact series."""
    counts = np.arange(max(1, int(rate - 12 * rate**0.5)), int(rate + 12 * rate**0.5 + 60))
    masses = stats.poisson.pmf(counts, rate)
    masses *= -np.expm1(-rate) / masses.sum()
    top = rate + 20 * rate**0.5 + 20
    quantile = optimize.brentq(lambda x: masses @ special.gammaincc(counts, x) - (1 - level), rate, top, xtol=1e-12)
    return np.array([quantile, masses @ (counts * special.gammaincc(counts + 1, quantile)) / (1 - level)])


def _quantile_and_tvar(frequency, claim, cells=8192):
    year = sj.Compound(frequency, claim, cells)
    return jax.numpy.stack([year.quantile(0.995), year.tvar(0.995)])


def _second_difference(function, at, step):
    return (function(at + step) - 2 * function(at) + function(at - step)) / step**2


@pytest.mark.slow
def test_second_derivatives_in_the_rate_against_the_exact_series():
    second = jax.jit(jax.jacfwd(jax.jacfwd(lambda rate: _quantile_and_tvar(sj.Poisson(rate), sj.Weibull(1.0, 1.0)))))
    for rate in 10.0, 100.0:
        assert second(rate) == approx(_second_difference(_exponential_year, rate, rate / 30), rel=0.005)


def test_second_derivatives_in_a_claims_parameter_and_a_retention_against_a_fine_grid():
    def figures(point, cells=8192):
        return _quantile_and_tvar(sj.Poisson(100.0), sj.Layer(400.0, point[1]).net(sj.Lognormal(0.0, point[0])), cells)

    point = np.array([1.5, 50.0])
    hessians = jax.jit(jax.hessian(figures))(point)
    for place, unit in enumerate(np.eye(2)):
        along = _second_difference(lambda step, unit=unit: figures(point + step * unit, 2**17), 0, point[place] / 100)
        assert hessians[:, place, place] == approx(along, rel=0.01)


def test_a_million_claims_are_right_net_of_their_mean_or_refused():
    claim = sj.Weibull(1.0, 1.0)
    assert _quantile_and_tvar(sj.Poisson(1e6), claim) - 1e6 == approx(_exponential_year(1e6) - 1e6, rel=1e-3)
    with pytest.raises(sj.UndefinedError, match="more `cells`"):
        sj.Compound(sj.Poisson(1e6), claim, 4096).quantile(0.995)


def test_a_very_heavy_tail_against_its_largest_claim():
    year = sj.Compound(sj.Poisson(10), sj.Lomax(0.2, 1.0))
    assert year.quantile(0.995) == approx((10 / -np.log(0.995)) ** 5, rel=0.01)


def test_the_check_refuses_too_few_cells():
    year = sj.Compound(sj.Poisson(50_000), sj.lines.Exponential(1.0), cells=256)
    assert not year.quantile_error(0.995) < 0.002
    with pytest.raises(sj.UndefinedError, match="more `cells`"):
        year.quantile(0.995)


def test_a_compound_is_a_line_of_a_portfolio_file(command, write):
    line = "[lines.fire]", 'distribution = "compound"', "rate = 100", 'layers = ["1e6xs1e7"]', "[lines.fire.claim]"
    claim = 'distribution = "lognormal"', "mu = 0", "sigma = 2"
    top = "draws = 50_000", 'measure = "var"', "level = 0.999"
    output = command.json("aggregate", write(*top, *line, *claim, "[copula]", 'family = "independent"', name="p.toml"))
    assert output["standalone"] == approx([5853.06 - 100 * np.exp(2)], rel=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sj.Tower([sj.Layer(40, 10), sj.Layer(50, 30)]), "overlap.*limit of at most 20"),
        (lambda: sj.Layer(-1, 10), "above zero"),
        (lambda: sj.Layer.from_text("40 over 10"), "as in 40xs10"),
        (lambda: sj.QuotaShare(30), "between 0 and 1"),
        (lambda: sj.NegativeBinomial(10, 0.5), "at least 1"),
        (lambda: sj.Compound(197, HEAVY), "must be a Poisson"),
        (lambda: sj.Compound(sj.Poisson(1), sj.Poisson(1)), "one claim"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(sj.InputError, match=message):
        make()
