import json
import lzma
import pickle
import re

import numpy as np
import pytest

import solvjax as sj
from solvjax.core.text import figure
from tests.releases.programs_0_2 import CLAIMS, HERE, PROGRAMS, Exponential
from tests.support import assert_presentable

PICKLED = pickle.loads(lzma.decompress((HERE / "results_0_2.pickle.xz").read_bytes()))
REWORDED = (
    r"covered, nor is the 2027 allowance for adverse development covers\.|(?<=^Reserve risk), method 2|\(deviation"
    r"|be gross, without expenses, and the"
)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_seed_keeps_its_draws(name):
    expected = json.loads((HERE / "values_0_2.json").read_text("utf-8"))[name]
    np.testing.assert_allclose(np.ravel(PROGRAMS[name]()), expected, rtol=2e-6)


def test_an_estimator_of_that_release_gives_array_fits_too():
    assert Exponential.fit(CLAIMS).warnings == ("Reviewed.",)
    np.testing.assert_allclose(Exponential.estimate(CLAIMS.reshape(3, -1)).model.scale, CLAIMS.reshape(3, -1).mean(1))


@pytest.mark.parametrize("name", PICKLED)
def test_a_pickled_result_opens_with_its_figures(name):
    content, printed = PICKLED[name]
    result = pickle.loads(content)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    if name != "capital":
        words = iter(str(result).split())  # in their order, since a table may have gained a column
        assert all(word in words for word in re.sub(REWORDED, "", " ".join(printed.split())).split())
        return
    # Its words have changed since, and it shows fewer digits.
    gross = result.to_dict()["gross"]
    assert all(
        figure(gross[key]) in printed for key in ("quantile", "lower", "upper", "predictive", "scr", "scr_lower")
    )
    assert_presentable(result)


def test_a_pickled_fit_is_refitted_on_the_same_draws():
    fit, result = (pickle.loads(PICKLED[name][0]) for name in ("Weibull", "bootstrap"))
    np.testing.assert_allclose(sj.bootstrap(fit, None, 40, scheme="resample").values, result.values, rtol=2e-6)
    assert np.isfinite(result.interval(method="bca")).all()
