import numpy as np

import solvjax as sj
from solvjax.capital.replicated_years import Models, Years
from solvjax.capital.thinning import Thinning, thinned_years
from tests.support import approx


def test_the_heaviest_models_are_all_computed_and_the_others_stand_for_their_neighbours():
    sigmas = np.random.default_rng(0).uniform(0.5, 2, (2, 2048))
    rate = sj.Poisson.unchecked(rate=np.full(2048, 30.0))
    batches = [Models(rate, sj.Lognormal.unchecked(mu=0 * own, sigma=own)) for own in sigmas]
    computed = []

    def run(chosen):
        computed.append(chosen[0].count_of_rows)
        return Years(*[chosen[0].claim.sigma] * 4)

    found, is_heavy = thinned_years(batches, run, 0.995).quantile, sigmas.ravel() > 1.85
    assert computed == [768]
    np.testing.assert_array_equal(found[is_heavy], sigmas.ravel()[is_heavy])
    assert found == approx(sigmas.ravel(), abs=0.03)
    thinning = Thinning.of(batches[0], 0.995)
    assert thinning.keeps_the_highest(sigmas[0])
    assert not thinning.keeps_the_highest(sigmas[1])
