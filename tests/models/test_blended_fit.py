import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import solvjax as sj
from solvjax.fitting.estimators import ranked
from solvjax.models.blended import splits
from solvjax.models.blended.search import solve_allowed
from solvjax.numerics.padding import Size
from tests.support import PAPER, approx, draws, last_column

SHAPES = {
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n),
    "uniform": lambda rng, n: rng.uniform(1, 2, n),
    "pareto": lambda rng, n: 1 + rng.pareto(0.7, n),
    "two humps": lambda rng, n: rng.lognormal(8 * (rng.random(n) < 0.3), 0.05),
    "rounded": lambda rng, n: np.ceil(rng.lognormal(3, 0.8, n)),
}
samples = st.builds(
    lambda shape, seed: SHAPES[shape](np.random.default_rng(seed), 400),
    st.sampled_from(list(SHAPES)),
    st.integers(0, 999),
)


@pytest.mark.parametrize(
    ("file", "parameters", "log_likelihood", "quantile"),
    [
        ("danish_fire_2492.csv", (0.278687, 0.226532, 0.927644, 1.248362), -3855.714713, 61.57),
        ("danish_fire_2167.csv", (0.033221, 0.011561, 1.007, 1.267224), -3363.603533, 65.29),
        ("secura_re.csv", (14.420835, 0.214822, 1626582, 2.549312), -5527.312253, 11.36e6),
    ],
)
def test_real_data(file, parameters, log_likelihood, quantile):
    fit = sj.Blended.fit(last_column(file))
    assert list(fit.model.parameters.values()) == approx(parameters, abs=1e-6)
    assert fit.log_likelihood == approx(log_likelihood, abs=1e-6)
    assert fit.model.quantile(0.995) == approx(quantile, rel=5e-4)


def test_fit_matches_a_brute_force_search():
    losses = np.sort(draws(PAPER.replace(threshold=200.0), 32))

    def best_at(threshold):
        body, tail = losses[losses < threshold], losses[losses >= threshold]

        def loss(point):
            lognormal = stats.lognorm(np.exp(point[1]), scale=np.exp(point[0]))
            return -lognormal.logpdf(body).sum() - len(tail) * lognormal.logsf(threshold)

        alpha = len(tail) / np.log(tail / threshold).sum()
        return stats.pareto(alpha, scale=threshold).logpdf(tail).sum() - optimize.minimize(loss, [5, -1]).fun

    expected = max(map(best_at, [*losses[10:23], *np.nextafter(losses[9:22], np.inf)]))
    assert sj.Blended.fit(losses).log_likelihood == approx(expected, abs=1e-7)


@given(samples)
def test_the_parameters_give_the_reported_likelihood_which_tops_the_profile(losses):
    fit = sj.Blended.fit(losses)
    assert fit.log_likelihood == approx(float(fit.model.log_density(losses).sum()), abs=1e-7)
    assert fit.log_likelihood == approx(sj.threshold_profile(fit).log_likelihood.max(), abs=1e-9)


@given(samples)
def test_the_ceiling_is_never_below_the_maximum(losses):
    sample = Size(512, np.int32(len(losses))).pad(losses)
    allowed, maxima, ceilings, rough_ceilings = jax.device_get(maxima_and_ceilings(sample))
    for ceiling in ceilings:
        np.testing.assert_array_less(maxima[allowed] - 1e-8, ceiling[allowed])
    for ceiling in rough_ceilings:
        np.testing.assert_array_less(maxima[allowed], ceiling[allowed])


@jax.jit
def maxima_and_ceilings(sample):
    gaps, whole = splits.Gaps.of(ranked.from_observations(sample))
    allowed = gaps.allowed(whole, 3, sample.count)
    each, rough = gaps.splits(whole, 0).broadcast(), gaps.splits(whole, 0, rough=True)
    maxima = solve_allowed(each, allowed, splits.exact).value.reshape(allowed.shape)
    ceilings = [splits.ceiling(start) for start in (each, splits.newton_step(each)[0])]
    return allowed, maxima, ceilings, [splits.rough_ceiling(start) for start in (rough, splits.newton_step(rough)[0])]


@jax.jit(static_argnums=0)
def compiled_fit(estimator, losses):
    return estimator.estimate(estimator.digest(losses), None)


@pytest.mark.parametrize("method", ["exact", "pseudo"])
@given(samples)
def test_the_search_on_a_sample_sorted_in_jax_equals_the_single_fit(method, losses):
    fit = sj.Blended.fit(losses, method=method)
    model, log_likelihood, status = compiled_fit(fit.estimator, losses)
    assert log_likelihood == approx(fit.log_likelihood, abs=1e-7)
    assert jax.tree.leaves(model) == approx(jax.tree.leaves(fit.model), rel=1e-7)
    assert status == (sj.Status.CONVERGED if fit.status == sj.Status.TIED else fit.status)


def test_so_it_does_on_many_losses():
    losses = draws(PAPER, 30_000)
    fit = sj.Blended.fit(losses)
    assert fit.log_likelihood == approx(float(fit.model.log_density(losses).sum()), abs=1e-6)
    assert compiled_fit(fit.estimator, losses).model.threshold == fit.model.threshold


@given(samples, st.sampled_from([1e-9, 1e9]))
def test_a_change_of_unit_only_rescales(losses, unit):
    before, after = sj.Blended.fit(losses), sj.Blended.fit(losses * unit)
    assert after.status == before.status
    assert after.model.quantile(0.995) == approx(unit * before.model.quantile(0.995), rel=1e-8)


def test_the_pseudo_likelihood_is_the_papers_recipe():
    losses = np.sort(draws(PAPER, 1000))
    fit = sj.Blended.fit(losses, max_tail_share=0.05, method="pseudo")
    recipes = []
    for body in range(950, 991):
        mu, sigma = stats.norm.fit(np.log(losses[:body]))
        threshold = np.exp(stats.norm.ppf(body / 1000, mu, sigma))
        alpha = 1 / np.log(losses[body:] / threshold).mean()
        value = stats.lognorm.logpdf(losses[:body], sigma, scale=np.exp(mu)).sum()
        value += np.sum(np.log(alpha / losses[body:] * (1 - body / 1000) * (losses[body:] / threshold) ** -alpha))
        recipes.append((value, mu, sigma, threshold, alpha))
    assert [fit.log_likelihood, *fit.model.parameters.values()] == approx(max(recipes))


def test_the_edge_of_the_range_is_reported():
    fit = sj.Blended.fit(draws(PAPER, 1000), max_tail_share=0.01)
    assert fit.status == sj.Status.BOUNDARY
    assert "edge of the range" in fit.warnings[0]
    assert set(fit.standard_errors.values()) == {None}


@pytest.mark.parametrize("model", [sj.Blended, sj.Lognormal])
@pytest.mark.parametrize(
    ("spoil", "warning"), [(lambda x: np.minimum(x, 330), "limit"), (lambda x: np.round(x, -1), "unrounded")]
)
def test_caps_and_rounding_are_flagged(model, spoil, warning):
    fit = model.fit(spoil(draws(PAPER, 1000)))
    assert fit.status != sj.Status.CONVERGED
    assert warning in str(fit)


def test_standard_errors_match_the_closed_forms():
    losses = draws(PAPER, 2000)
    blended, lognormal = sj.Blended.fit(losses), sj.Lognormal.fit(jnp.asarray(losses))
    assert blended.standard_errors["threshold"] is None
    in_tail = np.sum(losses >= blended.model.threshold)
    assert blended.standard_errors["alpha"] == approx(blended.model.alpha / np.sqrt(in_tail))
    assert [lognormal.model.mu, lognormal.model.sigma] == approx(stats.norm.fit(np.log(losses)))
    assert list(lognormal.standard_errors.values()) == approx(lognormal.model.sigma / np.sqrt([2000, 4000]))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (np.nan, "missing values at position 40"),
        (None, "missing values at position 40"),
        (np.inf, "infinite values at position 40"),
        (0, "zeros at position 40"),
        (-3, "negative values at position 40"),
        ("many", "text in place of numbers at position 40"),
    ],
)
def test_bad_values_are_named(bad, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Blended.fit([*range(1, 41), bad])


@pytest.mark.parametrize(
    ("losses", "options", "message"),
    [
        (pd.Series([1.0, -2.0], index=["fire", "flood"]), {}, "at row flood"),
        ([1, 2, 3] * 50, {}, "3 distinct values"),
        ([], {}, "no losses"),
        (np.ones((30, 2)), {}, "one column"),
        (range(1, 101), {"max_tail_share": 0.05}, "Raise max_tail_share to 0.1 "),
        (range(1, 101), {"max_tail_share": 5}, "at most 1"),
        (range(1, 101), {"share": 0.5}, "no fit option 'share'"),
    ],
)
def test_unusable_data_and_options(losses, options, message):
    with pytest.raises(sj.InputError, match=message):
        sj.Blended.fit(losses, **options)
