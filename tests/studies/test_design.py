import pytest

import solvjax as sj
from tests.support import STUDY, small_study

TEXT = STUDY.format(replicates=100)
LINES = {"a": {"distribution": "pareto", "alpha": 3}}
PORTFOLIO = {"model": "portfolio", "lines": LINES, "copula": {"family": "independent"}, "statistics": "capital"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicats", "Did you mean 'replicates'?"),
        ("mu =", "muu =", "Did you mean 'mu'?"),
        ("mu = 0", "", "lacks mu"),
        ('"lognormal"', '"lognormall"', "Did you mean 'lognormal'?"),
        ("[0.5, 1]", "[0.5, -1]", "sigma is -1.0, but must be a finite number above 0"),
        ("[0.5, 1]", "[0.5, nan]", "sigma is nan"),
        ("[0.5, 1]", '[0.5, "1"]', "must be a number"),
        ("[0.5, 1]", "[]", "empty list"),
        ("sizes = 200", "sizes = [200, 1]", "size is 1, but must be at least 2"),
        ("sizes = 200", "sizes = [2.5]", "whole number"),
        ("sizes = 200", "", "no sample sizes"),
        ("= 100", "= 1_000_000_000", "at most 100,000,000"),
        ("0.995", "99.5", "between 0 and 1"),
        ("quantile(0.995)", "quantil(0.995)", "Did you mean 'quantile'?"),
        ("quantile(0.995)", "quantile", "Write it as quantile(0.995)"),
        ("quantile(0.995)", "__import__('os').getcwd()", "is no statistic"),
        ("quantile(0.995)", "__class__", "has no statistic"),
        ("quantile(0.995)", "quantile(1-1e-3)", "must be finite numbers"),
        ("mu = 0", f"mu = {list(range(5001))}", "10,002 cells, past the limit of 10,000"),
        ("sizes = 200", f"sizes = {list(range(2, 300))}", "must be compiled"),
        ("mu = 0", 'mu = 0\nestimators = ["x"]', "no estimator 'x'"),
        ("1]\n", "1]\n[[estimators]]\nmodel = 'merton'", "cannot be fitted to draws from a lognormal"),
        ("1]\n", "1]\n[[estimators]]\nmodel = 'hill'\nk = 20", "The hill model has no statistic 'sigma'"),
        ("1]\n", "1]\n[[estimators]]\nmodel = 'hill'\nk = 200", "k is 200"),
        ("1]\n", "1]\n[[estimators]]\nlimt = 5", "Did you mean 'limit'?"),
        ("1]\n", "1]\n[coverage]\nreplicates = 10", "at least 40"),
        ("1]\n", "1]\n[coverage]\nmethod = 'best'", "percentile"),
        ("sizes", "target_error = 0\nsizes", "above zero"),
        ("sizes", "format = 2\nsizes", "Upgrade"),
    ],
)
def test_a_bad_file_is_refused_before_any_work(command, write, tmp_path, old, new, message):
    path = write(TEXT.replace(old, new), name="study.toml")
    assert message in command.error("study", path, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"model": "blended", "mu": 0, "sigma": 1, "threshold": 5, "tail_mass": 0.1, "alpha": 2}, "not both"),
        ({"model": "blended", "mu": 0, "sigma": 1, "threshold": 5, "alpha": 1, "statistics": "scr(0.9)"}, "not exist"),
        ({"model": "usp", "years": 4, "beta": 1, "sigma": 1, "delta": 0}, "at least 5"),
        ({"model": "exceedance", "threshold": 2, "probability": 0.1, "statistics": "survival(3)"}, "only survival"),
        (PORTFOLIO | {"statistics": "allocation(b)"}, "no line 'b'"),
        (PORTFOLIO | {"lines": {"a": LINES["a"] | {"alpha": 1}}}, "mean is infinite"),
    ],
)
def test_an_impossible_truth_gets_its_reason(tmp_path, truth, message):
    with pytest.raises(sj.InputError, match=message):
        sj.run_study(small_study(truths=[truth]), tmp_path / "out")


def test_a_vast_grid_is_refused_without_being_built(tmp_path):
    axis = list(range(1, 3000))
    truth = {"model": "blended", "mu": axis, "sigma": axis, "threshold": axis, "alpha": axis}
    with pytest.raises(sj.InputError, match="past the limit"):
        sj.run_study(small_study(truths=[truth]), tmp_path)
