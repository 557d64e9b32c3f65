import numpy as np
import pytest
from scipy import integrate, stats

from experiments import harness
from experiments._registered import Law
from solvjax.runtime.devices import describe
from solvjax.studies.design import read_design

MARKS = dict.fromkeys(
    ["copula_trial", "treaty_trial", "severity_trial", "capital_trial", "reserve_calibration"], pytest.mark.exhaustive
)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, ())) for name in (*harness.STUDIES, *harness.SCRIPTS)]
)
@pytest.mark.slow
def test_the_quick_size_runs_and_records_its_hardware(name, tmp_path):
    tables = harness.perform(name, harness.Run(quick=True, out=tmp_path)).tables
    assert tables
    assert all(table.rows and {len(row) for row in table.rows} == {len(table.header)} for table in tables)
    assert describe() in " ".join((tmp_path / f"{name}.txt").read_text("utf-8").split())


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, ())) for name in harness.STUDIES])
def test_the_full_study_files_are_valid(name):
    assert len(read_design(harness.study_file(name), name).entries) > 3


def test_a_tabulated_law_is_its_truth():
    law, truth = Law("lomax"), stats.lomax(2, scale=1 / stats.lomax(2).ppf(0.9))
    np.testing.assert_allclose(law.quantile(np.array([0.3, 0.9995])), truth.ppf([0.3, 0.9995]), rtol=1e-4)
    np.testing.assert_allclose(law.survival(5.0), truth.sf(5), rtol=1e-4)
    np.testing.assert_allclose(law.limited_mean(5.0), integrate.quad(truth.sf, 0, 5)[0], rtol=1e-4)
