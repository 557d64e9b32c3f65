import numpy as np
import pytest
from matplotlib import pyplot

import solvjax as sj
from tests.support import PAPER, assert_presentable, draws, var

LOSSES = draws(PAPER, 300)
TRIANGLE = np.where(np.add.outer(range(5), range(5)) < 5, np.arange(1.0, 26).reshape(5, 5), np.nan)
RESULTS = {
    "shock": lambda: sj.analyse_shock(LOSSES, 900, balance_sheet=sj.BalanceSheet(2000), replicates=0),
    "generalised pareto": lambda: sj.GeneralisedPareto.fit(LOSSES, k=50),
    "share": lambda: sj.Exceedance.fit(LOSSES, threshold=300),
    "aggregation": lambda: sj.analyse_aggregation(LOSSES.reshape(-1, 3), None, sj.TVaR(0.8), lines=["a", "$x^$", "c"]),
    "reserve": lambda: sj.analyse_reserve(TRIANGLE, segment=1),
    "excess": lambda: sj.excess_of_loss_factor(LOSSES, 200, years=5, segment=1),
    "formula": lambda: sj.standard_formula(sj.Undertaking({1: sj.Business(100, 50)})),
    "analysis": lambda: sj.analyse_losses(LOSSES, replicates=0),
    "profile": lambda: sj.threshold_profile(sj.Blended.fit(LOSSES)),
    "fit": lambda: sj.Lognormal.fit(LOSSES),
    "bootstrap": lambda: sj.bootstrap(sj.Lognormal.fit(LOSSES), None, 100),
    "study": lambda: sj.bias_study(PAPER.body, var, 300, 100),
    "exceedance": lambda: sj.exceedance_test(sj.Lognormal.fit(LOSSES), replicates=0),
    "chi-square": lambda: sj.chi_square_test(sj.Lognormal.fit(LOSSES), replicates=0),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_prints_tabulates_and_draws(name):
    assert_presentable(RESULTS[name]())


def test_the_tail_plot_shows_the_largest_loss():
    figure = sj.plot(sj.Blended.fit(LOSSES))
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata()[-1], [LOSSES.max(), 0.5 / 300])
    pyplot.close(figure)
