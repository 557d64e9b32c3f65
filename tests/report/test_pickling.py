import pickle

import numpy as np
import pandas as pd
import pytest

import solvjax as sj
from tests.support import PAPER, ROOT, draws, var

LOSSES = draws(PAPER, 400)
EXAMPLES = ROOT / "examples"
ANALYSES = {
    "losses": lambda: sj.analyse_losses(LOSSES, replicates=40),
    "shock": lambda: sj.analyse_shock(LOSSES, k=30, claims_per_year=40, replicates=40),
    "returns": lambda: sj.analyse_returns(pd.read_csv(EXAMPLES / "prices.csv")["close"], replicates=40),
    "usp": lambda: sj.analyse_usp(*pd.read_csv(EXAMPLES / "history.csv").to_numpy().T[1:], replicates=40),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_a_bootstrapped_analysis_survives_pickling(name):
    analysis = ANALYSES[name]()
    copy = pickle.loads(pickle.dumps(analysis))
    assert str(copy) == str(analysis)
    if name == "losses":
        ends = (each.uncertainty.bootstrap["quantile"].interval(method="bca") for each in (analysis, copy))
        np.testing.assert_array_equal(*ends)


def test_a_lambda_is_left_behind_and_only_further_refits_miss_it():
    fit = sj.Lognormal.fit(LOSSES)
    result = sj.bootstrap(fit, lambda model: var(model), 100)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.interval(), result.interval())
    with pytest.raises(sj.InputError, match="pickled without its statistic"):
        copy.interval(method="bca")


def test_steps_are_saved_with_their_own_method(tmp_path):
    triangle = pd.read_csv(EXAMPLES / "triangle.csv", index_col=0)
    sj.save(sj.analyse_reserve(triangle, segment=5).steps, tmp_path / "reserve.html")
    sj.save(sj.excess_of_loss_factor(LOSSES, 300, years=5), tmp_path / "excess.html")
    pages = [(tmp_path / f"{name}.html").read_text("utf-8") for name in ("reserve", "excess")]
    assert ["net and gross claims" in page for page in pages] == [False, True]
