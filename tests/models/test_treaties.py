"""A year under annual terms, against published values and against years that are simulated claim by claim."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from experiments._treaties import under_treaty
from solvjax.models.treaties import as_tower
from tests.support import approx, assert_mean

YEAR = sj.Compound(sj.Poisson(100), sj.Lognormal(0.0, 2.0))
FEW = sj.Compound(sj.NegativeBinomial(5, 2), sj.lines.Pareto(2.5))
LOWER = sj.Layer(4, 2, aggregate_deductible=1, reinstatements=2, premium=3, reinstatement_rates=[1, 0.5], share=0.7)
HIGHER = sj.Layer(10, 6, reinstatements=0)


def test_the_reference_case():
    free = sj.Layer(limit=200, retention=50, aggregate_deductible=50, reinstatements=1)
    paid = free.replace(premium=100)
    assert [YEAR.net(layer).quantile(0.995) for layer in (free, paid)] == approx([2879.7, 2976.2], rel=1e-4)
    assert YEAR.ceded(paid).mean() == approx(117.709, rel=1e-4)
    assert YEAR.net(paid).mean() - YEAR.mean() == approx(46.549 - 117.709, rel=1e-4)
    assert YEAR.ceded(paid).quantile(0.995) == 400
    assert YEAR.net(paid.replace(reinstatements=None, aggregate_limit=400)).quantile(0.995) == approx(2976.2, rel=1e-4)


def simulated(year, treaty, count=400_000):
    """Ceded and net, each in 20 groups of years."""
    generator, odds = np.random.default_rng(0), year.frequency.variance_ratio - 1
    numbers = generator.poisson(generator.gamma(year.frequency.rate / odds, odds, count))
    claims = 1 + generator.pareto(year.claim.alpha, numbers.sum())
    totals = under_treaty(as_tower(treaty), claims, np.repeat(np.arange(count), numbers), count)
    return [each.reshape(20, -1) for each in totals]


CASES = {
    "a layer below a plain one": (FEW, sj.Tower([LOWER, sj.Layer(10, 6)], 0.3)),
    "quota share first": (FEW, sj.Tower([LOWER, sj.Layer(10, 6)], 0.3, quota_share_first=True)),
    "two layers": (FEW, [LOWER, HIGHER]),
    "stop loss": (FEW, sj.Tower(quota_share=0.2, stop_loss=sj.StopLoss(5, 15, share=0.9))),
    "a high layer": (FEW, sj.Layer(500, 2, reinstatements=0)),
    "no limit": (FEW, sj.Layer(None, 2, aggregate_deductible=3)),
    "paid for ever": (FEW, sj.Layer(3, 2, premium=2, reinstatement_rates=[0, 1])),
    "a working layer": (FEW.replace(frequency=sj.NegativeBinomial(90, 1.2)), sj.Layer(1, 1, 35, aggregate_limit=8)),
    "a working tower": (
        FEW.replace(frequency=sj.NegativeBinomial(90, 3)),
        [sj.Layer(1, 1, 35, aggregate_limit=18), sj.Layer(3, 2, reinstatements=5, premium=1)],
    ),
    "everything": (FEW, sj.Tower([LOWER], 0.2, [sj.Layer(3, 2.5, reinstatements=1, premium=1)], sj.StopLoss(4, 14))),
}
MARKS = {"a layer below a plain one": (), "quota share first": (), "stop loss": (), "two layers": pytest.mark.slow}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, pytest.mark.exhaustive)) for name in CASES])
def test_against_simulated_years(name):
    year, treaty = CASES[name]
    for party, totals in zip((year.ceded(treaty), year.net(treaty)), simulated(year, treaty, 200_000), strict=True):
        quantile, error = party.checked_inverse(0.005)
        assert error < party.most_error
        assert_mean(np.quantile(totals, 0.995, axis=1), quantile, (error / 2 + 5e-4) * quantile)
        assert_mean(totals.mean(axis=1), party.mean(), 1e-3 * party.mean())


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["a layer below a plain one", "two layers"])
def test_the_other_functions(name):
    year, treaty = CASES[name]
    net, totals = year.net(treaty), simulated(year, treaty)[1]
    amounts = np.array([0.0, 5.3, 12.1, 20.7])
    assert_mean((totals[..., None] > amounts).mean(axis=1), net.survival(amounts), 1e-3 * net.survival(amounts))
    assert_mean(np.sort(totals)[:, -1000:].mean(axis=1), net.tvar(0.95), 0.002 * net.tvar(0.95))
    assert_mean((abs(totals - 12.1) < 0.25).mean(axis=1) / 0.5, net.density(12.1), 0.02 * net.density(12.1))
    line = sj.Portfolio({"net": net}).capital_derivatives(sj.VaR(0.99), 100_000)
    assert line.capital == approx(net.scr(0.99), rel=0.01)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_limit_that_dwarfs_the_deductible():
    year, generator = sj.Compound(sj.Poisson(10), sj.Lognormal(0.0, 1.0)), np.random.default_rng(0)
    years = np.repeat(np.arange(400_000), generator.poisson(10, 400_000))
    claims = generator.lognormal(0, 1, years.size)
    for limit, share in (200, 1), (1e6, 1), (1e12, 0.8):
        layer = sj.Layer(limit, 2, aggregate_deductible=5, reinstatements=1, premium=2, share=share)
        totals = np.sort(under_treaty(as_tower(layer), claims, years, 400_000)[1].reshape(20, -1))
        assert_mean(totals.mean(axis=1), year.net(layer).mean())
        assert_mean(totals[:, -100:].mean(axis=1), year.net(layer).tvar(0.995), 0.03)


def test_traced_terms_at_and_beyond_their_bounds():
    def net_mean(retention, share):
        return sj.Layer(5.0, retention, share=share).net(sj.Lognormal(0.0, 1.0)).mean()

    mean, slope = jax.jit(jax.vmap(jax.value_and_grad(net_mean)))(jnp.array([0.0, -1, 1]), jnp.array([1, 1, 1.5]))
    assert slope[0] == approx(stats.lognorm(1).cdf(5))
    assert np.isnan(mean).tolist() == [False, True, True]


def test_a_deductible_that_leaves_nothing():
    ceded = FEW.ceded([sj.Layer(4, 2, aggregate_deductible=3), sj.Layer(10, 100)])
    assert ceded.quantile(0.5) == 0


def test_whole_limits_are_counted_exactly():
    # Every claim fills the layer, so that the net total is a function of their number.
    year, layer = sj.Compound(sj.Poisson(1.5), sj.lines.Empirical([10.0])), sj.Layer(7, 3, None, 2, premium=2)
    number = stats.poisson(1.5).ppf(0.995)
    assert year.net(layer).quantile(0.995) == approx(10 * number - 21 + 4, rel=2e-3)
    assert year.ceded(layer).survival(20.9) == approx(stats.poisson(1.5).sf(2), rel=1e-4)


def figures(point, layers):
    rate, alpha, retention, limit, deductible, premium = point
    tower = [sj.Layer(limit, retention, deductible, 1, premium=premium), sj.Layer(40, 30, None, 0)][:layers]
    net = sj.Compound(sj.Poisson(rate), sj.Lomax(alpha, 2.0)).net(tower)
    return jnp.stack([net.quantile(0.99), net.mean()])


POINT = np.array([8.0, 2.5, 3.0, 6.0, 2.0, 3.0])


@pytest.mark.exhaustive
def test_two_derivatives_in_every_term_of_one_layer():
    def along(step, direction):
        return figures(POINT * jnp.exp(step * direction), 1)

    def with_derivatives(step, direction):
        return jax.jvp(lambda at: (along(at, direction), jax.jacrev(along)(at, direction)), (step,), (1.0,))

    found = jax.jit(with_derivatives)
    for direction in np.eye(6):
        (value, first), (_, second) = found(0.0, direction)
        below, above = (found(step, direction)[0][0] for step in (-0.1, 0.1))
        size = abs(first) + abs(second)
        np.testing.assert_array_less(abs((above - below) / 0.2 - first), 0.01 * size)
        np.testing.assert_array_less(abs((above + below - 2 * value) / 0.01 - second), 0.02 * size)


@pytest.mark.exhaustive
def test_a_simulated_tower_has_one_derivative():
    slopes = jax.jit(jax.jacrev(lambda logs: figures(jnp.exp(logs), 2)))(np.log(POINT))
    moved = jax.jit(jax.vmap(lambda logs: figures(jnp.exp(logs), 2)))
    below, above = (moved(np.log(POINT) + step * np.eye(6)) for step in (-0.1, 0.1))
    np.testing.assert_allclose(slopes.T, (above - below) / 0.2, rtol=0.05, atol=0.3)
    with pytest.raises(sj.InputError, match="no reliable second derivative"):
        jax.jit(jax.hessian(lambda point: figures(point, 2)[0]))(POINT)


def test_layers_for_each_event_see_what_those_for_each_risk_leave():
    tower = sj.Tower([sj.Layer(10, 5, share=0.5)], event_layers=[sj.Layer(20, 8)])
    assert tower.recoveries([4, 11, 25, 100]) == approx([0, 3, 5 + 12, 5 + 20])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LOWER.net(sj.Lognormal(0, 1)), "depends on the year's other claims"),
        (lambda: sj.Tower([HIGHER]).recoveries([5.0]), "depends on the year's other claims"),
        (lambda: sj.StopLoss(5, 5).ceded(sj.Lognormal(0, 1)), "covers the year's total"),
        (lambda: sj.Layer(5, 5, reinstatements=1, aggregate_limit=10), "not both"),
        (lambda: sj.Layer(None, 5, reinstatements=1), "nothing to reinstate"),
        (lambda: sj.Layer(5, 5, reinstatements=1.5), "whole number"),
        (lambda: sj.Layer(5, 5, reinstatements=3, premium=1, reinstatement_rates=[1, 1]), "one for each"),
        (lambda: sj.Layer(5, 5, reinstatements=1, premium=1, reinstatement_rates=100), "100% as 1"),
        (lambda: sj.Layer(5, 5, reinstatements=1, reinstatement_rates=1), "Give that too"),
        (lambda: sj.Layer(5, 5, share=80), "80% as 0.8"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sj.InputError, match=message):
        call()
