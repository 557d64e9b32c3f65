import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import solvjax as sj
from tests.releases.programs_0_1 import PROGRAMS
from tests.support import stored

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_seed_keeps_its_draws(name):
    """Other draws would move every figure by per cents. The tolerance is the optimisers'."""
    expected = json.loads((HERE / "values_0_1.json").read_text("utf-8"))[name]
    tolerance = {"rtol": 1e-4, "atol": 1e-9} if name in ("merton", "usp") else {"rtol": 2e-6, "atol": 1e-12}
    np.testing.assert_allclose(np.ravel(PROGRAMS[name]()), expected, **tolerance)


def test_a_study_whose_truth_ignored_the_deductible_goes_on_so_and_says_it(tmp_path):
    """`tail_study` holds all 40 replicates of that release, of which the later 20 are computed again here."""
    begun = shutil.copytree(HERE / "tail_study", tmp_path / "begun")
    max((begun / "replicates").iterdir()).unlink()
    study = sj.run_study(HERE / "tail_study.toml", begun)
    assert study.computed == 20
    np.testing.assert_allclose(stored(begun).iloc[:, -1], stored(HERE / "tail_study").iloc[:, -1], rtol=1e-10)
    assert "ignore the deductible" in study.warnings[0]

    fresh = sj.run_study(HERE / "tail_study.toml", tmp_path / "fresh")
    assert fresh.rows[0]["true_value"] == pytest.approx(2 * study.rows[0]["true_value"])
    assert not fresh.warnings
