import numpy as np
import pytest
from matplotlib import pyplot

import solvjax as sj
from tests.support import PAPER, draws, var

LOSSES = draws(PAPER, 300)
JUMPS = sj.Merton(0.0003, 0.008, 0.1, 0.03)
HISTORY = [100, 130, 170, 220, 260, 300], [80, 90, 140, 150, 190, 200]
TRIANGLE = np.where(np.add.outer(range(5), range(5)) < 5, np.arange(1.0, 26).reshape(5, 5), np.nan)
RESULTS = {
    "shock": lambda: sj.analyse_shock(LOSSES, 900, balance_sheet=sj.BalanceSheet(2000), replicates=0),
    "generalised pareto": lambda: sj.GeneralisedPareto.fit(LOSSES, k=50),
    "share": lambda: sj.Exceedance.fit(LOSSES, threshold=300),
    "aggregation": lambda: sj.analyse_aggregation(LOSSES.reshape(-1, 3), None, sj.TVaR(0.8), lines=["a", "$x^$", "c"]),
    "usp": lambda: sj.analyse_usp(*HISTORY, segment=1, replicates=0),
    "groups": lambda: sj.analyse_usp_groups({"1": HISTORY, "$x^$": HISTORY}, replicates=0),
    "residuals": lambda: sj.residual_tests(sj.USP.fit(*HISTORY), 0),
    "reserve": lambda: sj.analyse_reserve(TRIANGLE, segment=1),
    "excess": lambda: sj.excess_of_loss_factor(LOSSES, 200, years=5, segment=1),
    "formula": lambda: sj.standard_formula(sj.Undertaking({1: sj.Business(100, 50)})),
    "returns": lambda: sj.analyse_returns(draws(JUMPS, 300), returns=True, replicates=0),
    "option": lambda: sj.option_value(JUMPS, 100, 100, 252),
    "curve": lambda: sj.capital_curve(JUMPS),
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
    result = RESULTS[name]()
    figure = sj.plot(result)
    figure.canvas.draw()
    assert all(axes.has_data() and axes.get_title() for axes in figure.axes)
    assert max(map(len, str(result).splitlines())) < 80
    assert not result.to_frame().empty
    pyplot.close(figure)


def test_the_tail_plot_shows_the_largest_loss():
    figure = sj.plot(sj.Blended.fit(LOSSES))
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata()[-1], [LOSSES.max(), 0.5 / 300])
    pyplot.close(figure)
