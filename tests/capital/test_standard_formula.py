import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from solvjax.regulation.annexes import CORRELATIONS, credibility
from tests.support import approx


def figures(segments, side="specific", **options):
    return getattr(sj.standard_formula(sj.Undertaking(segments, **options)), side)


def test_a_worked_example():
    segments = {1: sj.Business(100, 200, regions=[150, 150]), "4": sj.Business(50), "h1": sj.Business(reserve=100)}
    found = figures(segments, modules={"catastrophe": 20, "lapse": 5, "market": 40, "default": 10})
    motor, fire, health = 3 * np.sqrt(8**2 + 8 * 18 + 18**2) * 0.875, 3 * 0.064 * 50, 3 * 5.7
    premium_reserve = np.sqrt(motor**2 + fire**2 + 0.5 * motor * fire)
    non_life = np.sqrt(premium_reserve**2 + 20**2 + 5**2 + 0.5 * premium_reserve * 20)
    crossed = 0.25 * 40 * (10 + health + non_life) + 10 * (0.25 * health + 0.5 * non_life)
    assert found["non_life_premium_reserve"] == approx(premium_reserve)
    assert found["basic_scr"] == approx(np.sqrt(40**2 + 10**2 + health**2 + non_life**2 + 2 * crossed))


def test_a_specific_sigma_gives_up_geographical_diversification():
    segments = {2: sj.Business(100, regions=[50, 50], gross_premium_sigma=0.08)}
    assert [figures(segments, side)["basic_scr"] for side in ("standard", "specific")] == approx([21, 24])


def test_the_regimes_differ_in_cover_and_diversification():
    for segments, old, new in [
        ({1: sj.Business(100)}, 24, 30),
        ({1: sj.Business(100, covered=True)}, 24, 24),
        ({12: sj.Business(100, regions=[50, 50])}, 51, 51 * 0.875),
    ]:
        assert [figures(segments, regime=regime)["basic_scr"] for regime in ("2020", 2027)] == approx([old, new])


def test_credibility():
    assert [credibility(5, years) for years in (5, 10, 14, 15, 30)] == [0.34, 0.74, 0.96, 1, 1]
    assert [credibility("H1", years) for years in (5, 6, 9, 10)] == [0.34, 0.51, 0.92, 1]


def test_the_correlations_are_valid_and_match_the_transcription():
    assert all(np.linalg.eigvalsh(table.matrix)[0] > 0 for table in CORRELATIONS.values())
    above_the_diagonal = """
        .5 .5 .25 .5 .25 .5 .25 .5 .25 .25 .25
        .25 .25 .25 .25 .5 .5 .5 .25 .25 .25
        .25 .25 .25 .25 .5 .5 .25 .5 .25
        .25 .25 .25 .5 .5 .25 .5 .5
        .5 .5 .25 .5 .5 .25 .25
        .5 .25 .5 .5 .25 .25
        .25 .5 .5 .25 .25
        .5 .25 .25 .5
        .25 .5 .25
        .25 .25
        .25
    """
    assert list(CORRELATIONS["non_life_segments"].matrix[np.triu_indices(12, 1)]) == list(
        map(float, above_the_diagonal.split())
    )


@pytest.mark.parametrize("limit", [None, 40.0])
def test_the_excess_of_loss_factor_matches_quadrature(limit):
    claims = np.array([1.0, 2, 3, 5, 8, 30])
    eta = np.sqrt(np.log(np.mean(claims**2) / claims.mean() ** 2))
    lognormal = stats.lognorm(eta, scale=claims.mean() * np.exp(-(eta**2) / 2))
    net = lognormal.expect(lambda y: (y - np.clip(y, 10, limit) + 10) ** 2)
    result = sj.excess_of_loss_factor(claims, 10, limit, years=6, segment=4)
    assert result.raw == approx(np.sqrt(net / np.mean(claims**2)))
    assert result.usp == approx(0.51 * result.raw + 0.49 * 0.8)
