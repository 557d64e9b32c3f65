import pytest

from experiments import harness
from solvjax.runtime.devices import describe
from solvjax.studies.design import read_design
from solvjax.tables.toml.settings import read_settings

MARKS = dict.fromkeys(["copula_trial", "treaty_trial"], pytest.mark.exhaustive)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, ())) for name in (*harness.STUDIES, *harness.SCRIPTS)]
)
@pytest.mark.slow
def test_the_quick_size_runs_and_records_its_hardware(name, tmp_path):
    tables = harness.perform(name, harness.Run(quick=True, out=tmp_path)).tables
    assert tables
    assert all(table.rows and {len(row) for row in table.rows} == {len(table.header)} for table in tables)
    assert describe() in " ".join((tmp_path / f"{name}.txt").read_text("utf-8").split())


@pytest.mark.parametrize("name", harness.STUDIES)
def test_the_full_study_files_are_valid(name):
    settings = read_settings(harness.HERE / f"{name}.toml")
    assert len(read_design(settings.content, name).entries) > 3
