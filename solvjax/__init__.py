"""Solvency capital, together with how wrong it may be.

Importing solvjax turns on JAX's 64-bit mode, unless ``JAX_ENABLE_X64`` is set.
"""

import gc
import os

# Imports make many objects and free few, so collecting during them takes a fifth of their time for nothing.
_was_collecting = gc.isenabled()
gc.disable()

try:
    import jax

    # Scoping this inside functions would silently hand callers float32 gradients.
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)

    from solvjax.analyses.aggregate import Aggregation, analyse_aggregation
    from solvjax.analyses.capital.calls import AnnualCapital, analyse_capital, annual_capital
    from solvjax.analyses.capital.one_line import CapitalAnalysis
    from solvjax.analyses.capital.several_lines import LinesAnalysis
    from solvjax.analyses.claim_sizes.blended import LossAnalysis, analyse_losses
    from solvjax.analyses.claim_sizes.severity import SeverityAnalysis, analyse_severity
    from solvjax.analyses.claim_sizes.shock import ShockAnalysis, analyse_shock
    from solvjax.analyses.dependence.analysis import analyse_dependence
    from solvjax.analyses.dependence.result import DependenceAnalysis
    from solvjax.analyses.equities.merton import ReturnAnalysis, analyse_returns
    from solvjax.analyses.hardware.devices import check_devices
    from solvjax.analyses.specific.excess import ExcessAnalysis, analyse_excess
    from solvjax.analyses.specific.reserve import ReserveAnalysis, analyse_reserve
    from solvjax.analyses.specific.usp import USPAnalysis, analyse_usp
    from solvjax.analyses.specific.usp_groups import USPGroups, analyse_usp_groups
    from solvjax.capital import formulas, lines
    from solvjax.capital.allocation.derivatives import capital_derivatives
    from solvjax.capital.allocation.differentiable import capital_of
    from solvjax.capital.allocation.elliptical import elliptical_derivatives
    from solvjax.capital.allocation.result import CapitalDerivatives
    from solvjax.capital.annual import annual_quantile, return_level
    from solvjax.capital.balance_sheet import Absorption, BalanceSheet
    from solvjax.capital.measures import (
        BlockMaximum,
        Distortion,
        Measure,
        ProportionalHazard,
        StandardDeviation,
        TVaR,
        VaR,
        Wang,
    )
    from solvjax.capital.options import option_price, option_value
    from solvjax.capital.portfolio import Portfolio
    from solvjax.capital.reserves.risk import ReserveRisk, reserve_risk
    from solvjax.capital.ruin import capital_curve, target_capital
    from solvjax.core.errors import InputError, UndefinedError
    from solvjax.core.result import Result
    from solvjax.core.status import Status
    from solvjax.core.version import __version__ as __version__
    from solvjax.fitting.distributions.distribution import Distribution
    from solvjax.fitting.distributions.parameters import parameter
    from solvjax.fitting.estimators.estimator import Estimate, Estimator
    from solvjax.fitting.fit import Fit
    from solvjax.fitting.model import Model
    from solvjax.inference import records
    from solvjax.inference.diagnostics.adequacy import chi_square_test, exceedance_test
    from solvjax.inference.diagnostics.influence import usp_influence
    from solvjax.inference.diagnostics.jumps import jump_test
    from solvjax.inference.diagnostics.residuals import residual_tests
    from solvjax.inference.resampling.bias import bias_study
    from solvjax.inference.resampling.bootstrap import Bootstrap, bootstrap
    from solvjax.inference.resampling.named import register_estimator
    from solvjax.inference.resampling.study import BiasStudy
    from solvjax.inference.tail.prior import TailPrior
    from solvjax.inference.tail.quantile import TailQuantile, tail_quantile
    from solvjax.migration import install as _install_migration
    from solvjax.models import copulas
    from solvjax.models.blended import Blended
    from solvjax.models.blended.profile import threshold_profile
    from solvjax.models.burr import Burr, Loglogistic, Lomax
    from solvjax.models.compound import Compound
    from solvjax.models.counts import NegativeBinomial, Poisson
    from solvjax.models.gamma import Gamma
    from solvjax.models.lognormal import Lognormal
    from solvjax.models.merton import Merton
    from solvjax.models.registry import register_model
    from solvjax.models.spliced import Spliced
    from solvjax.models.tails import Exceedance, GeneralisedPareto, Hill
    from solvjax.models.tails.diagnostics import tail_diagnostics
    from solvjax.models.treaties import Layer, QuotaShare, StopLoss, Tower
    from solvjax.models.usp import USP
    from solvjax.models.usp.estimators import delta_profile
    from solvjax.models.weibull import InverseWeibull, Weibull
    from solvjax.regulation.adverse_development import AdverseDevelopmentCover
    from solvjax.regulation.risk_margin import risk_margin
    from solvjax.regulation.specific import excess_of_loss_factor
    from solvjax.regulation.standard_formula import Business, StandardFormula, Undertaking, standard_formula
    from solvjax.report.plots import plot
    from solvjax.report.saving import save
    from solvjax.report.terminal import ProgressBar
    from solvjax.runtime.devices import using
    from solvjax.studies.result import Study
    from solvjax.studies.running import run_study
finally:
    if _was_collecting:
        gc.enable()

_install_migration()

__all__ = [
    "USP",
    "Absorption",
    "AdverseDevelopmentCover",
    "Aggregation",
    "AnnualCapital",
    "BalanceSheet",
    "BiasStudy",
    "Blended",
    "BlockMaximum",
    "Bootstrap",
    "Burr",
    "Business",
    "CapitalAnalysis",
    "CapitalDerivatives",
    "Compound",
    "DependenceAnalysis",
    "Distortion",
    "Distribution",
    "Estimate",
    "Estimator",
    "Exceedance",
    "ExcessAnalysis",
    "Fit",
    "Gamma",
    "GeneralisedPareto",
    "Hill",
    "InputError",
    "InverseWeibull",
    "Layer",
    "LinesAnalysis",
    "Loglogistic",
    "Lognormal",
    "Lomax",
    "LossAnalysis",
    "Measure",
    "Merton",
    "Model",
    "NegativeBinomial",
    "Poisson",
    "Portfolio",
    "ProgressBar",
    "ProportionalHazard",
    "QuotaShare",
    "ReserveAnalysis",
    "ReserveRisk",
    "Result",
    "ReturnAnalysis",
    "SeverityAnalysis",
    "ShockAnalysis",
    "Spliced",
    "StandardDeviation",
    "StandardFormula",
    "Status",
    "StopLoss",
    "Study",
    "TVaR",
    "TailPrior",
    "TailQuantile",
    "Tower",
    "USPAnalysis",
    "USPGroups",
    "UndefinedError",
    "Undertaking",
    "VaR",
    "Wang",
    "Weibull",
    "analyse_aggregation",
    "analyse_capital",
    "analyse_dependence",
    "analyse_excess",
    "analyse_losses",
    "analyse_reserve",
    "analyse_returns",
    "analyse_severity",
    "analyse_shock",
    "analyse_usp",
    "analyse_usp_groups",
    "annual_capital",
    "annual_quantile",
    "bias_study",
    "bootstrap",
    "capital_curve",
    "capital_derivatives",
    "capital_of",
    "check_devices",
    "chi_square_test",
    "copulas",
    "delta_profile",
    "elliptical_derivatives",
    "exceedance_test",
    "excess_of_loss_factor",
    "formulas",
    "jump_test",
    "lines",
    "option_price",
    "option_value",
    "parameter",
    "plot",
    "records",
    "register_estimator",
    "register_model",
    "reserve_risk",
    "residual_tests",
    "return_level",
    "risk_margin",
    "run_study",
    "save",
    "standard_formula",
    "tail_diagnostics",
    "tail_quantile",
    "target_capital",
    "threshold_profile",
    "using",
    "usp_influence",
]
