"""Writes api.md from the docstrings: ``python docs/reference.py``. A test keeps the two in step."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import solvjax as sj
from solvjax.capital.derivatives import CapitalDerivatives
from solvjax.core.result import Result
from solvjax.inference.bias import BiasStudy
from solvjax.inference.bootstrap import Bootstrap
from solvjax.studies.result import Study

SECTIONS = {
    "One call for each command": """analyse_losses analyse_shock analyse_returns analyse_usp analyse_usp_groups
        analyse_reserve excess_of_loss_factor standard_formula analyse_aggregation run_study check_devices""",
    "Models": "Lognormal Blended Hill GeneralisedPareto Exceedance Merton USP Fit Status",
    "Bootstraps and tests": """bootstrap Bootstrap bias_study BiasStudy Study exceedance_test chi_square_test jump_test
        residual_tests usp_influence threshold_profile delta_profile tail_diagnostics records.probability_bias
        records.limiting_probability_bias records.expected_log_quantile records.quantile_factor""",
    "Capital": """annual_quantile return_level target_capital capital_curve option_price option_value BalanceSheet
        Absorption risk_margin Undertaking Business""",
    "Aggregation": """capital_derivatives CapitalDerivatives capital_of elliptical_derivatives TVaR VaR Wang
        ProportionalHazard BlockMaximum StandardDeviation Distortion Portfolio lines.Normal lines.StudentT lines.Gamma
        lines.Exponential lines.Pareto lines.Empirical copulas.Independent copulas.Comonotonic copulas.Gaussian
        copulas.StudentT copulas.Clayton copulas.Gumbel formulas.numbered formulas.homogeneous
        formulas.inverse_correlation formulas.risk_multiplier formulas.adjusted_correlation formulas.factor_capital
        formulas.us_rbc formulas.square_root_rule""",
    "Output, hardware and errors": "plot save using ProgressBar InputError UndefinedError",
    "Your own model": "Model parameter Estimator Estimate",
}
RETURNED = {kind.__name__: kind for kind in (Bootstrap, BiasStudy, Study, CapitalDerivatives)}
INTERNAL = """log_draw block shift_for check_tails samplers sampler at_score usable describe_counts figures table groups
    columns require_usable standard calculate runner arithmetic source"""
HEAD = """# API reference

All names are in `solvjax`, except the four kinds of result that are only returned. Models and results are
immutable, and
`replace(**changes)` makes a changed copy. Every result has `to_frame()`, and a command's result has `to_dict()`, its
[JSON](output.md#json). `python docs/reference.py` writes this page from the docstrings.
"""


def signature(target: Any) -> str:
    """The parameters with their defaults, without annotations."""
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(target).parameters.values()]
    return str(inspect.Signature([each for each in parameters if each.name != "self"]))


def prose(target: Any) -> str:
    """The docstring without its examples."""
    return re.sub(r"\n+>>>.*", "", inspect.getdoc(target) or "", flags=re.DOTALL).replace("``", "`")


def members(kind: type) -> Iterator[str]:
    """A table's rows for the methods and properties of a class, its own and inherited."""
    inherited = {*dir(Result), *dir(Exception), *dir(int), *dir(tuple), *(() if kind is sj.Model else ["guess"])}
    for name in sorted(set(dir(kind)) - inherited - set(INTERNAL.split())):
        member = getattr(kind, name)
        if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property)):
            call = signature(member) if callable(member) else ""
            yield f"| `{name}{call}` | {' '.join(prose(member).split())} |"


def entry(name: str) -> str:
    """A function's or a class's section."""
    target = RETURNED.get(name) or inspect.unwrap(
        getattr(getattr(sj, name.rpartition(".")[0], sj), name.split(".")[-1])
    )
    if name in RETURNED or target is sj.Fit:
        fields = (field.name for field in dataclasses.fields(target))
        call = f"Fields: {', '.join(f'`{field}`' for field in fields if field not in INTERNAL.split())}."
    elif target is sj.Status:
        call = "See the [statuses](bootstrap.md#statuses)."
    else:
        plain = inspect.isclass(target) and issubclass(target, Exception)
        call = f"`{name}{'' if plain else signature(target)}`"
    brief = not inspect.isclass(target) or name.startswith("lines.") or hasattr(target, "least_tail_index")
    rows = [] if brief or target is sj.Status else list(members(target))
    table = "\n".join(["| Member | |", "|---|---|", *rows]) if rows else ""
    return "\n\n".join(filter(None, [f"### {name}", call, prose(target), table]))


def page() -> str:
    """The whole reference."""
    parts = [part for title, names in SECTIONS.items() for part in (f"## {title}", *map(entry, names.split()))]
    return "\n\n".join([HEAD.rstrip(), *parts]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
