"""Next year's number of claims, and the periods and prices of a listing."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import solvjax as sj
from solvjax.analyses.capital.extract.basis import Basis
from solvjax.analyses.capital.extract.columns import read_extract
from solvjax.analyses.capital.extract.sources import prepared
from solvjax.inference.counts import fit_counts
from tests.support import approx, assert_mean

YEARS = np.arange(2011, 2021)
ONES = np.ones(10)


def listing_of(dates, claims=None, start=None, end=None, **basis):
    claims = np.linspace(1, 2, len(dates)) if claims is None else claims
    return prepared(*read_extract(claims, dates=dates, start=start, end=end), Basis(**basis))


def test_a_steady_trend_is_continued_and_agrees_with_scipy():
    counts = np.round(100 * 1.1 ** np.arange(10))
    fit = fit_counts(YEARS, counts, ONES)
    best = optimize.minimize(
        lambda point: -stats.poisson.logpmf(counts, np.exp(point[0] + point[1] * (YEARS - 2021))).sum(), [5, 0]
    )
    assert [fit.rate, fit.growth] == approx([np.exp(best.x[0]), np.expm1(best.x[1])], rel=1e-4)
    assert (fit.dispersion, fit.has_trend) == (1, True)
    assert fit_counts(YEARS, counts, counts / 300).rate == approx(300)  # the exposure explains it


def test_a_trend_that_has_stopped_is_not_continued():
    fit = fit_counts(YEARS, np.round(100 * 1.3 ** np.minimum(np.arange(10), 4)), ONES)
    assert (fit.line.level_from, fit.rate) == (2015, approx(286, rel=0.005))


def test_the_tests_keep_their_size_and_the_rates_interval_covers_under_overdispersion():
    generator = np.random.default_rng(0)
    plain = [fit_counts(YEARS, generator.poisson(50, 10), ONES, trend="none") for _ in range(400)]
    assert_mean([fit.family != "poisson" for fit in plain], 0.05)
    spread = [fit_counts(YEARS, generator.negative_binomial(25, 1 / 5, 10), ONES, trend="none") for _ in range(400)]
    assert_mean([fit.trend_p_value < 0.05 for fit in spread], 0.05)
    assert_mean([fit.observed_dispersion for fit in spread], 5)
    assert_mean([0.025 < np.mean(fit.draw(500, generator).rate < 100) < 0.975 for fit in spread], 0.95)


def test_part_years_and_years_without_claims():
    days = pd.date_range("2015-07-02", "2019-03-31", freq="D", tz="Europe/Paris")
    found = listing_of(pd.Series(days[days.year != 2017]))
    assert list(found.volumes) == approx([183 / 365, 1, 1, 1, 90 / 365])
    assert list(found.counts) == [183, 366, 0, 365, 90]
    assert "2015 as 0.50 and 2019 as 0.25" in found.warnings[0]
    assert any("No claim falls in 2017" in text for text in found.warnings)
    assert list(listing_of(["2016-03-01", "2017-10-05", "2018-05-01"]).volumes) == [1, 1, 1]
    assert list(listing_of([2016, 2017, 2018], start=2015, end="2018-06-30").volumes) == approx([1, 1, 1, 181 / 365])


def test_inflation_keeps_only_the_claims_that_every_year_would_show():
    found = listing_of([2018, 2019, 2019, 2020], [10.0, 10.5, 30.0, 20.0], inflation=0.1, deductible=10)
    assert list(found.amounts) == approx([13.31, 36.3, 22])
    assert found.observation.deductible == approx(13.31)
    indexed = listing_of([2018, 2019], [10.0, 10.0], index={2018: 80, 2019: 100, 2020: 120})
    assert list(indexed.amounts) == approx([15, 12])


@pytest.mark.parametrize(
    ("dates", "options", "message"),
    [
        ([2020] * 5, {}, "single year.*`years` 1"),
        ([2018, 2020], {"index": {2018: 1, 2020: 1}}, "index misses 2019, 2021"),
        ([2019, 2020], {"exposure": {2019: 1, 2020: 0}, "next_exposure": 1}, "exposure of 2020 is 0"),
        ([2019, 2020], {"inflation": 3}, "such as 0.03"),
        ([2019, 20], {}, "no year at position 1"),
        (["2019-01-05", "05/01/2020"], {}, "no date at position 1"),
        ([2019, 2020], {"start": "soon"}, "must be a year"),
    ],
)
def test_bad_input(dates, options, message):
    with pytest.raises(sj.InputError, match=message):
        listing_of(dates, **options)
