import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import solvjax as sj
from solvjax.fitting.distributions.truncated import Truncated
from tests.support import approx, assert_mean, compilations, draws, last_column

HEAVY = sj.Blended.from_tail_mass(0.0, 0.5, 0.2, 1.3)


@pytest.mark.parametrize(("model", "rate"), [(HEAVY, 0.5), (Truncated(HEAVY, 1.0), 40), (sj.Lognormal(0, 0.3), 200)])
def test_the_annual_quantile_matches_simulated_years(model, rate):
    counts = np.random.default_rng(0).poisson(rate, 40_000 if rate < 100 else 10_000)
    totals = np.bincount(np.repeat(np.arange(counts.size), counts), draws(model, int(counts.sum())), counts.size)
    assert_mean(totals > float(sj.annual_quantile(model, rate, 0.95)), 0.05)


def test_a_spliced_tail_keeps_the_data_below_its_threshold():
    losses = np.sort(draws(HEAVY, 500))
    tail = sj.Hill.fit(losses, k=50).model
    above = draws(sj.Hill(tail.threshold, 1.0, tail.gamma), 100_000)
    assert sj.Spliced(losses, tail).limited_mean(1.0) == approx(np.minimum(losses, 1).mean())
    assert_mean(0.9 * losses[:450].mean() + 0.1 * np.minimum(above, 30), sj.Spliced(losses, tail).limited_mean(30.0))
    assert tail.survival(sj.return_level(tail, 200, 5)) == approx(1e-3)


def test_a_worked_balance_sheet():
    before, after = sj.Absorption(20, 15, 5), sj.Absorption(20, 4, 1)
    shock = sj.BalanceSheet(150, 0.9, before, after, run_off=[1, 0.5], rates=[0.25, 0.0]).shocked(100, 130, loss=30)
    assert (shock.scr_before, shock.scr_after, shock.break_even) == approx((60, 92, 57))
    assert shock.parts == approx({"exposure": -10, "re_estimation": 27, "absorption": 15})
    assert shock.risk_margins["2020"] == approx([0.06 * 1.3 * 60, 0.06 * 1.3 * 92])
    assert shock.risk_margins["2027"][0] == approx(0.0475 * (0.8 + 0.48) * 60)
    assert list(shock.coverage().values())[2:] == approx([2.5, (120 - 0.078 * 32) / 92, 2])
    assert sj.risk_margin(1, [1] + [0] * 29 + [1], regime=2027) == approx(0.0475 * 1.5)


@given(st.floats(0.1, 2), st.floats(0, 100), st.floats(0, 300), st.floats(50, 300))
def test_the_parts_add_up_and_the_break_even_holds(factor, before, after, gross):
    sheet = sj.BalanceSheet(None, factor, sj.Absorption(before), sj.Absorption(after))
    shock = sheet.shocked(100, gross)
    assert shock.scr_after == approx(max(factor * gross - after, 0))
    assert shock.scr_before + sum(shock.parts.values()) == approx(shock.scr_after, abs=1e-9)
    if shock.break_even >= 0:
        assert sheet.replace(after=sj.Absorption(shock.break_even)).shocked(100, gross).scr_after == approx(
            100 - before, abs=1e-9
        )


def test_a_tail_stands_for_whole_claims_only_with_its_body():
    danish = last_column("danish_fire_2167.csv")
    fit = sj.GeneralisedPareto.fit(danish, threshold=10)
    assert sj.annual_quantile(fit, 197) == approx(1300.5, rel=1e-3)
    assert sj.annual_quantile(sj.Spliced(danish, fit.model), 197) == approx(1300.5, rel=1e-3)
    line = sj.Portfolio({"fire": fit}).capital_derivatives(sj.VaR(0.995), 50_000)
    mean = np.minimum(danish, 10).mean() + 109 / 2167 * 6.9755 / (1 - 0.49699)
    assert [line.means[0], line.standalone[0]] == approx([mean, fit.model.quantile(0.995) - mean], rel=1e-3)


@pytest.mark.parametrize("tail", [sj.GeneralisedPareto(10, 7, 0.5, 0.05), sj.Hill(10, 0.05, 0.5)])
def test_a_bare_tail_is_refused(tail):
    for use in lambda: sj.annual_quantile(tail, 197), lambda: sj.Portfolio({"fire": tail}):
        with pytest.raises(sj.InputError, match="only the 5% of the losses above 10"):
            use()
    assert np.isnan(jax.jit(lambda model: sj.annual_quantile(model, 197))(tail))


def test_claims_below_zero_are_refused():
    with pytest.raises(sj.InputError, match="below zero"):
        sj.annual_quantile(sj.lines.Normal(1, 1), 10)


def test_the_annual_quantile_takes_its_rate_as_data():
    claim = sj.Lognormal(0.0, 1.0)
    sj.annual_quantile(claim, 30)
    with compilations() as compiled:
        low, middle, high = (float(sj.annual_quantile(claim, rate)) for rate in (48, 50.0, 52))
    assert not compiled
    value, slope = jax.value_and_grad(lambda rate: sj.annual_quantile(claim, rate))(50.0)
    assert [value, slope] == approx([middle, (high - low) / 4], rel=2e-3)
    assert sj.annual_quantile(claim, np.array([48, 52])) == approx([low, high])
    assert np.isnan(jax.jit(lambda rate: sj.annual_quantile(claim, rate))(1e6))
