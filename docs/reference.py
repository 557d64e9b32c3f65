"""Writes api.md from the docstrings: ``python docs/reference.py``. A test keeps the two in step."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import solvjax as sj
from solvjax.capital.allocation.result import CapitalDerivatives
from solvjax.core.result import Result
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.inference.resampling.bootstrap import Bootstrap
from solvjax.inference.resampling.study import BiasStudy
from solvjax.studies.result import Study

SECTIONS = {
    "One call for each command": """analyse_capital annual_capital analyse_severity tail_quantile TailPrior
        analyse_losses analyse_shock analyse_returns analyse_usp analyse_usp_groups
        analyse_reserve analyse_excess excess_of_loss_factor standard_formula analyse_aggregation analyse_dependence
        run_study check_devices""",
    "Models": """Model Lognormal Gamma Weibull Lomax Loglogistic InverseWeibull Burr Blended Hill GeneralisedPareto
        Exceedance Spliced Merton USP Fit Status""",
    "A year of claims": "Compound Poisson NegativeBinomial Layer Tower QuotaShare StopLoss",
    "Bootstraps and tests": """bootstrap Bootstrap bias_study BiasStudy Study exceedance_test chi_square_test jump_test
        residual_tests usp_influence threshold_profile delta_profile tail_diagnostics records.probability_bias
        records.limiting_probability_bias records.expected_log_quantile records.quantile_factor""",
    "Capital": """annual_quantile return_level target_capital capital_curve option_price option_value BalanceSheet
        Absorption risk_margin Undertaking Business""",
    "Aggregation": """capital_derivatives CapitalDerivatives capital_of elliptical_derivatives TVaR VaR Wang
        ProportionalHazard BlockMaximum StandardDeviation Distortion Portfolio lines.Normal lines.StudentT
        lines.Exponential lines.Pareto lines.Empirical copulas.Independent copulas.Comonotonic copulas.Gaussian
        copulas.StudentT copulas.Clayton copulas.Gumbel formulas.numbered formulas.homogeneous
        formulas.inverse_correlation formulas.risk_multiplier formulas.adjusted_correlation formulas.factor_capital
        formulas.us_rbc formulas.square_root_rule""",
    "Output, hardware and errors": "plot save using ProgressBar InputError UndefinedError",
    "Your own model": "parameter register_model register_estimator Estimator Estimate",
}
RETURNED = {kind.__name__: kind for kind in (Bootstrap, BiasStudy, Study, CapitalDerivatives)}
INTERNAL = """block shift_for check_tails samplers sampler at_score usable describe_counts figures table groups
    columns require_usable standard calculate runner arithmetic source platform defines padded_sample
    takes_padding is_drawn_by_inversion at_uniform log_at_uniform score_sampler parts body_weight
    mass_above above truncated can_be_fitted_to fit_options size_for digest_padded resample_padded
    observe_padded draw_padded prepared_rows log_likelihood_padded estimate_batch estimate_chunk
    for_count is_staged for_fit check_survival_at seen_up_to power exponent standard_log_density
    standard_log_survival standard_inverse standardised limit_near variance_ratio log_generating
    checked_inverse sources cell_count kept require_unweighted estimator_for attempts admitted
    differentiable own_limit shape_is_power inverse_log_survival mean_excess power_at_zero
    is_near_independence one_or_nan log_likelihood_nearby glance means annual_terms edges name cover
    rates has_annual_terms of_total is_empty every_layer kept_after_layers with_layers names
    leading_layers with_leading raised_by division log_chance"""
HEAD = """# API reference

All names are in `solvjax`, except the four kinds of result that are only returned. Models and results are
immutable, and `replace(**changes)` makes a changed copy. Every result has `to_frame()`, and a command's result has
`to_dict()`, its [JSON](output.md#json). `python docs/reference.py` writes this page from the docstrings.
Every distribution, those in `lines` too, has the functions of [`Model`](#model), less those for fitting.
"""


def signature(target: Any) -> str:
    """The parameters with their defaults, without annotations."""
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(target).parameters.values()]
    return str(inspect.Signature([each for each in parameters if each.name != "self"]))


def prose(target: object) -> str:
    """The docstring without its examples."""
    return re.sub(r"\n+>>>.*", "", inspect.getdoc(target) or "", flags=re.DOTALL).replace("``", "`")


def members(kind: type) -> Iterator[str]:
    """A table's rows for the methods and properties of a class. A model leaves out what it shares with ``Model``."""
    hidden = {*dir(Result), *dir(Exception), *dir(int), *dir(tuple), *INTERNAL.split()}
    for name in sorted(set(dir(kind)) - hidden - ({"sample"} if kind is sj.Fit else set())):
        member = getattr(kind, name)
        if name.startswith("_") or not (inspect.isroutine(member) or isinstance(member, property)):
            continue
        is_family = issubclass(kind, Distribution) and kind is not sj.Model
        if is_family and hasattr(sj.Model, name) and member.__doc__ in (None, getattr(sj.Model, name).__doc__):
            continue
        if is_family and name == "build_estimator":
            yield f"| Options of `fit`: `{signature(member).replace('observation, ', '')}` | {one_line(member)} |"
        else:
            yield f"| `{name}{signature(member) if callable(member) else ''}` | {one_line(member)} |"


def one_line(target: object) -> str:
    """The docstring as one cell of a table."""
    return " ".join(prose(target).split())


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
