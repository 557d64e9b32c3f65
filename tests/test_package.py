import ast
import importlib
import os
import re
import subprocess
import sys

import pytest

import solvjax as sj
from experiments.harness import Run
from tests.support import ROOT

LAYERS = ["numerics", "models", "inference", "capital", "analyses", "tables", "report", "cli"]
PUBLIC = """
Absorption BalanceSheet Blended BlockMaximum Business Distortion Estimate Estimator Exceedance Fit
GeneralisedPareto Hill InputError Lognormal Merton Model Portfolio ProgressBar ProportionalHazard StandardDeviation
Status TVaR USP UndefinedError Undertaking VaR Wang analyse_aggregation analyse_losses analyse_reserve
analyse_returns analyse_shock analyse_usp analyse_usp_groups annual_quantile bias_study bootstrap capital_curve
capital_derivatives capital_of chi_square_test copulas delta_profile elliptical_derivatives exceedance_test
excess_of_loss_factor formulas jump_test lines option_price option_value parameter plot records residual_tests
return_level risk_margin standard_formula tail_diagnostics target_capital threshold_profile usp_influence
"""
EXPERIMENTS = sorted(path.stem for path in (ROOT / "experiments").glob("[!_]*.py") if path.stem != "harness")
PAGES = [
    path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))) if "```python" in path.read_text()
]


def test_the_public_names():
    assert sorted(sj.__all__) == sorted(PUBLIC.split())
    assert all(hasattr(sj, name) for name in sj.__all__)


def test_status_codes_never_change():
    assert {str(status): int(status) for status in sj.Status} == {
        "converged": 0,
        "boundary": 1,
        "unidentified": 2,
        "tied": 3,
        "not_converged": 10,
        "degenerate": 11,
        "undefined": 12,
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_follow_the_layers(layer):
    for path in (ROOT / "solvjax" / layer).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        used = {module.split(".")[1] for module in modules if module.startswith("solvjax.")}
        assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), path


@pytest.mark.parametrize(("setting", "dtype"), [({}, "float64"), ({"JAX_ENABLE_X64": "0"}, "float32")])
def test_64_bit_mode_unless_the_user_chose(setting, dtype):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"} | setting
    program = "import solvjax; print(solvjax.Lognormal(0, 1).mean().dtype)"
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).strip() == dtype


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_experiments_run_at_their_quick_size(name, tmp_path):
    tables = list(importlib.import_module(f"experiments.{name}").run(Run(quick=True, out=tmp_path)))
    assert tables
    assert all(table.rows and {len(row) for row in table.rows} == {len(table.header)} for table in tables)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    scope = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.S):
        exec(block, scope)
    assert "sj" in scope
