import ast
import graphlib
import inspect
import os
import re
import subprocess
import sys

import pytest
import typer

import solvjax as sj
from solvjax.cli import app
from tests.support import ROOT

LAYERS = [
    "core",
    "runtime",
    "numerics",
    "fitting",
    "models",
    "inference",
    "regulation",
    "capital",
    "analyses",
    "tables",
    "report",
    "studies",
    "cli",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "solvjax").rglob("*.py")
}
PUBLIC = """
Absorption BalanceSheet Blended BlockMaximum Business Distortion Estimate Estimator Exceedance Fit
GeneralisedPareto Hill InputError Lognormal Merton Model Portfolio ProgressBar ProportionalHazard StandardDeviation
Status TVaR USP UndefinedError Undertaking VaR Wang Weibull Spliced register_model register_estimator
analyse_aggregation analyse_dependence analyse_losses analyse_reserve
analyse_returns analyse_shock analyse_usp analyse_usp_groups annual_quantile bias_study bootstrap capital_curve
capital_derivatives capital_of check_devices chi_square_test copulas delta_profile elliptical_derivatives
exceedance_test excess_of_loss_factor formulas jump_test lines option_price option_value parameter plot records
residual_tests return_level risk_margin run_study save standard_formula tail_diagnostics target_capital
threshold_profile using usp_influence
Burr Gamma InverseWeibull Loglogistic Lomax TailPrior analyse_severity tail_quantile
Compound Layer NegativeBinomial Poisson QuotaShare StopLoss Tower analyse_capital annual_capital analyse_excess
reserve_risk AdverseDevelopmentCover
Aggregation AnnualCapital BiasStudy Bootstrap CapitalAnalysis CapitalDerivatives DependenceAnalysis Distribution
ExcessAnalysis LinesAnalysis LossAnalysis Measure ReserveAnalysis ReserveRisk Result ReturnAnalysis SeverityAnalysis
ShockAnalysis StandardFormula Study TailQuantile USPAnalysis USPGroups
"""
SHARED = "json report out device precision"
TABLE = "sheet header-row decimal delimiter encoding where skip-missing"
REFITS = f"{TABLE} replicates seed confidence"
CLAIMS = f"{REFITS} scheme interval column level k drop-zeros deductible limit claims-per-year"
TAIL = f"""{REFITS} column level k drop-zeros deductible limit no-prior prior-alpha prior-alpha-deviation prior-trend
    prior-trend-deviation prior-roughness"""
EXTRACT = "claim-id rows exchange-rate max-claim above drop-negative"
OPTIONS = {
    "severity": f"{TAIL} {EXTRACT} threshold body",
    "capital": f"""{TAIL} date date-order years start end layer quota-share reinstatements treaty cost-of-capital
        exposure next-exposure
        inflation index counts trend model by copula {EXTRACT} year-start for-year reported valuation status event
        event-hours max-event layer-per""",
    "blended": f"{CLAIMS} max-tail-share min-distinct method",
    "shock": f"{CLAIMS} record balance-sheet own-funds exposure-factor regime valuation-date",
    "merton": f"""{REFITS} scheme interval column returns date date-order drift periods-per-year fit-jump-mean horizon
        ruin-probability liability liability-drift liability-sigma spot strike rate""",
    "usp": f"{REFITS} volume loss year by group segment risk net covered regime portfolio valuation-date loss-unit",
    "reserve": f"""{REFITS} history valuation incremental origin development amount segment regime portfolio
        valuation-date method tail-factor orientation period ignore as-stated""",
    "excess": f"{REFITS} portfolio retention years limit column segment regime valuation-date",
    "scr": "regime valuation-date",
    "aggregate": f"""{TABLE} replicates seed measure level parameter exposures lines weights profits smoothing
        standard-errors draws years each-row fit-copula copula-out confidence rate by samples""",
    "study": "replicates seed scheduler workers",
    "devices": "compile-for",
}


def test_the_public_names():
    assert sorted(sj.__all__) == sorted(PUBLIC.split())
    assert all(hasattr(sj, name) for name in sj.__all__)


def public(is_wanted):
    return [name for name in sj.__all__ if is_wanted(getattr(sj, name))]


@pytest.mark.parametrize("name", public(lambda value: callable(value) and not inspect.isclass(value)))
def test_a_function_describes_each_argument_and_has_an_example(name):
    function = getattr(sj, name)
    text = inspect.getdoc(function) or ""
    section = re.search(r"^Args:\n((?: .*\n|\n)*)", text, re.M)
    described = re.findall(r"^    \*{0,2}(\w+):", section[1] if section else "", re.M)
    assert sorted(described) == sorted(inspect.signature(function).parameters)
    assert ">>> " in text.partition("\nExamples:\n")[2]


@pytest.mark.parametrize("name", public(inspect.isclass))
def test_a_class_has_a_docstring_of_its_own(name):
    text = getattr(sj, name).__doc__
    assert text
    assert not text.startswith(f"{name}("), "A dataclass without a docstring gets its signature as one."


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


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in (ROOT / "solvjax").glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_follow_the_layers(layer):
    for path in (ROOT / "solvjax" / layer).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
        used = {module.split(".")[1] for module in modules if module.startswith("solvjax.")}
        assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), path
        assert "solvjax" not in [node.module for node in nodes if isinstance(node, ast.ImportFrom)], path


@pytest.mark.parametrize(("setting", "dtype"), [({}, "float64"), ({"JAX_ENABLE_X64": "0"}, "float32")])
def test_64_bit_mode_unless_the_user_chose(setting, dtype):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"} | setting
    program = "import solvjax; print(solvjax.Lognormal(0, 1).mean().dtype)"
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).strip() == dtype


def test_a_failed_import_leaves_the_garbage_collector_on():
    program = (
        "import gc, sys\nsys.modules['scipy'] = None\ntry: import solvjax\nexcept ImportError: print(gc.isenabled())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "True"


def test_the_commands_keep_their_options():
    """Options may be added, here too, and never removed."""
    found = {
        name: {flag for option in command.params for flag in option.opts if flag.startswith("--")}
        for name, command in typer.main.get_command(app).commands.items()
    }
    assert found == {name: {f"--{flag}" for flag in f"{flags} {SHARED}".split()} for name, flags in OPTIONS.items()}


def imported_modules(path):
    """The package's modules that a file imports, wherever in it and even for types alone."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            own = [f"{node.module}.{alias.name}" for alias in node.names]
            names |= {name if name in MODULES else node.module for name in own}
    return names & MODULES.keys()


def test_no_files_import_each_other_in_a_circle():
    graph = {name: imported_modules(path) for name, path in MODULES.items()}
    assert "solvjax.fitting.estimators.estimator" in graph["solvjax.fitting.fit"]
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("layer", LAYERS[: LAYERS.index("tables")])
def test_the_library_names_no_flag_and_prints_nothing(layer):
    for path in (ROOT / "solvjax" / layer).rglob("*.py"):
        assert not re.findall(r"--[a-z]\S*|\bprint\(", path.read_text("utf-8")), path
