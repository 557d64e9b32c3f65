"""Reporting delays, bunching in time, events' names, contagion, and the sum of two compound totals."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import solvjax as sj
from solvjax.analyses.capital.extract.basis import Basis
from solvjax.analyses.capital.extract.columns import read_extract
from solvjax.analyses.capital.extract.events import event_numbers
from solvjax.analyses.capital.extract.sources import prepared
from solvjax.core.text import about
from solvjax.inference.bunching import SIZE_OF_TEST, Bunching, event_windows
from solvjax.inference.counts import fit_counts
from solvjax.inference.reporting import ReportingDelay
from solvjax.models.compound import total_of
from solvjax.models.compound.grid import Source
from tests.support import approx, assert_mean

START = np.datetime64("2015-01-01")
YEARS = np.arange(2015, 2025)


def test_the_delay_allows_for_its_truncation():
    generator, at = np.random.default_rng(0), np.array([200, 1000, 3600])
    estimates, levels = [], []
    for _ in range(200):
        ages, delays = generator.integers(0, 3650, 2000), generator.exponential(800, 2000).astype(int)
        delay = ReportingDelay.of(delays[delays <= ages], ages[delays <= ages])
        estimates.append(delay.reported_by(at)[0])
        levels.append(np.mean(delay.reported_by(at[:1], 200, generator) < stats.expon.cdf(201, scale=800)))
    assert np.mean(estimates, axis=0) == approx(stats.expon.cdf(at + 1, scale=800), rel=0.01)
    assert np.mean(np.abs(np.subtract(levels, 0.5)) < 0.475) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 200)


@pytest.mark.parametrize(("of_loss", "of_report"), ["DD", "MM", "YY", "YD", "DY"])
def test_completeness_whatever_the_dates_tell(of_loss, of_report):
    generator = np.random.default_rng(0)
    days = START + generator.integers(0, 3653, 40_000)
    reported = days + generator.exponential(400, days.size).astype(int)
    is_known = reported < np.datetime64("2025-01-01")
    dates, reports = days.astype(f"datetime64[{of_loss}]"), reported.astype(f"datetime64[{of_report}]")
    extract = read_extract(generator.random(is_known.sum()), dates=dates[is_known], reported=reports[is_known])
    shares = pd.Series(is_known).groupby(days.astype("datetime64[Y]")).mean()
    assert prepared(*extract, Basis()).volumes == approx(shares.to_numpy(), abs=4 * np.sqrt(0.25 / 4000))


def test_sizes_come_from_mature_years_if_large_claims_are_late():
    generator = np.random.default_rng(0)
    amounts, days = generator.lognormal(size=20_000), START + generator.integers(0, 3653, 20_000)
    reported = days + generator.exponential(200 * amounts**0.7).astype(int)
    found = prepared(*read_extract(amounts, dates=days, reported=reported, valuation=2024), Basis())
    assert abs(np.log(found.sample).mean()) < abs(np.log(found.amounts).mean()) / 2


def _late_extract(mean_delay, valuation="2024-12-31"):
    """A book of 1,000 claims a year, whose mean delay is a function of the day."""
    generator = np.random.default_rng(0)
    days = np.sort(START + generator.integers(0, 3653, 10_000))
    reported = days + generator.exponential(mean_delay(days), days.size).astype(int)
    table = pd.DataFrame({"amount": generator.lognormal(size=days.size), "day": days, "reported": reported})
    return table[reported <= np.datetime64(valuation)]


def _rate(table, **options):
    found = sj.annual_capital(table.amount, dates=table.day, reported=table.reported, replicates=0, **options)
    return found.forecast.counts.rate, " ".join(found.forecast.warnings)


@pytest.mark.parametrize(("before", "since"), [(60, 700), (700, 60)])
def test_a_delay_that_has_changed_is_not_trusted(before, since):
    rate, warnings = _rate(_late_extract(lambda days: np.where(days < np.datetime64("2021-01-01"), before, since)))
    assert rate == approx(1000, rel=0.06)
    assert "cannot complete the latest years" in warnings


def test_a_misdated_extract_is_dated_by_its_reports():
    table = _late_extract(lambda days: 400)
    assert _rate(table, valuation="2026-12-24")[0] == approx(_rate(table)[0])
    table.loc[100, "reported"] = pd.Timestamp("2025-12-01")
    rate, warnings = _rate(table)
    assert (rate, "row 100" in warnings) == (approx(1000, rel=0.04), True)


@pytest.mark.parametrize("by_year", [["day"], ["reported"], ["day", "reported"]])
def test_years_alone_in_an_extract_of_mid_year(by_year):
    table = _late_extract(lambda days: 400, "2024-06-30")
    table = table.assign(**{name: table[name].dt.year for name in by_year})
    rate, warnings = _rate(table, valuation="2024-06-30")
    assert (rate, "Late reporting" in warnings) == (approx(1000, rel=0.04), False)


def test_series_in_different_orders_are_refused():
    table = _late_extract(lambda days: 400)
    with pytest.raises(sj.InputError, match="different orders"):
        sj.annual_capital(table.amount.sort_values(), dates=table.day)


def _independent_days(kind, generator, count):
    days = START + generator.integers(0, 3653, count)
    if kind == "working days":
        return np.busday_offset(days, 0, "forward")
    if kind == "winter":
        return days[generator.random(count) < np.cos(np.pi * (days - START).astype(int) / 365.25) ** 8]
    month = days.astype("datetime64[M]")
    if kind == "early months only":
        return np.where(days < np.datetime64("2018-01-01"), month, days)
    if kind == "last working day":
        last = np.busday_offset((month + np.timedelta64(1, "M")) - np.timedelta64(1, "D"), 0, "backward")
        return np.where(generator.random(count) < 0.25, last, days)
    unit = {"plain": "D", "heaped on the 1st": "M", "heaped on New Year": "Y"}[kind]
    return np.where(generator.random(count) < 0.3, days.astype(f"datetime64[{unit}]"), days)


@pytest.mark.parametrize("count", [200, 5000])
@pytest.mark.parametrize(
    "kind",
    [
        "plain",
        "working days",
        "winter",
        "heaped on the 1st",
        "heaped on New Year",
        "early months only",
        "last working day",
    ],
)
def test_the_calendar_is_not_taken_for_events(kind, count):
    generator = np.random.default_rng(0)
    alarms = sum(Bunching.of(_independent_days(kind, generator, count)).is_found for _ in range(100))
    assert alarms <= stats.binom.isf(1e-4, 100, SIZE_OF_TEST)


def test_one_storm_and_many_pairs_are_found():
    generator = np.random.default_rng(0)
    days = _independent_days("working days", generator, 500)
    storm = np.datetime64("2020-02-10") + generator.integers(0, 3, 15)
    assert Bunching.of(np.append(days, storm)).is_found
    assert Bunching.of(np.append(days, days[:100])).is_found
    windows = event_windows(np.append(days, storm), 3)
    assert len(set(windows[-15:])) == 1
    assert windows[-1] >= 0
    assert np.mean(windows[:-15] >= 0) < 0.03


def test_names_of_events():
    def groups(names, offsets):
        return event_numbers(len(names), np.array(names), START + np.array(offsets), None)[0].tolist()

    assert groups(["", "Ana", "ana ", "0", "Ana", "Ana"], [0, 1, 2, 3, 400, 401]) == [-1, 0, 0, -1, 1, 1]
    assert groups(["1", "2", "2", "3"], [0, 1, 1, 2]) == [-1, 0, 0, -1]
    assert set(groups(["fire"] * 20, 30 * np.arange(20))) == {-1}


def test_contagion_agrees_with_a_negative_binomial_fit():
    generator, volumes = np.random.default_rng(0), np.geomspace(0.02, 0.8, 400)
    counts = generator.poisson(500 * volumes * generator.gamma(25, 1 / 25, 400))
    fit = fit_counts(np.arange(400), counts, volumes, trend="none")

    def misfit(point):
        rate, contagion = np.exp(point)
        return -stats.nbinom.logpmf(counts, 1 / contagion, 1 / (1 + contagion * rate * volumes)).sum()

    rate, contagion = np.exp(optimize.minimize(misfit, [6, -3], method="Nelder-Mead").x)
    assert (fit.rate, fit.contagion) == (approx(rate, rel=0.005), approx(contagion, rel=0.15))
    assert fit.model.dispersion == approx(1 + fit.contagion * fit.rate)


def test_a_fall_is_held_unless_it_is_asked_for():
    ones, late, shrinking = np.ones(10), np.array([100] * 7 + [80, 50, 20]), np.round(200 * 0.85 ** np.arange(10))
    assert fit_counts(YEARS, late, ones).rate == approx(100, rel=0.03)
    assert fit_counts(YEARS, shrinking, ones).rate == approx(shrinking.mean())
    assert fit_counts(YEARS, shrinking, ones, trend="continued").rate == approx(200 * 0.85**10, rel=0.01)


def test_two_sources_against_simulated_years():
    generator, years = np.random.default_rng(0), 200_000
    total = total_of(
        [Source(sj.NegativeBinomial(20, 3), sj.Lognormal(0.0, 0.5)), Source(sj.Poisson(0.5), sj.Lognormal(3.0, 1.0))]
    )
    counts = generator.negative_binomial(10, 1 / 3, years), generator.poisson(0.5, years)
    simulated = sum(
        np.bincount(np.repeat(np.arange(years), number), generator.lognormal(*law, number.sum()), years)
        for number, law in zip(counts, [(0, 0.5), (3, 1)], strict=True)
    )
    assert_mean(simulated, total.mean())
    for level in 0.1, 0.995:
        assert_mean(simulated <= total.quantile(level), level)


def test_digits():
    assert [about(817_548.2), about(14_265, 2), about(0.012345), about(None)] == ["818,000", "14,000", "0.0123", "-"]
