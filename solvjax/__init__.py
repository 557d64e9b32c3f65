"""Solvency capital, together with how wrong it may be.

Importing solvjax turns on JAX's 64-bit mode, unless ``JAX_ENABLE_X64`` is set.
"""

import os

import jax

# Scoping this inside functions would silently hand callers float32 gradients.
if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

from solvjax.analyses.losses import analyse_losses
from solvjax.analyses.returns import analyse_returns
from solvjax.capital.options import option_price, option_value
from solvjax.capital.ruin import capital_curve, target_capital
from solvjax.inference.adequacy import chi_square_test, exceedance_test
from solvjax.inference.bias import bias_study
from solvjax.inference.bootstrap import bootstrap
from solvjax.inference.jumps import jump_test
from solvjax.inference.replicates import UndefinedError
from solvjax.models.blended import Blended
from solvjax.models.blended.profile import threshold_profile
from solvjax.models.estimator import Estimate, Estimator
from solvjax.models.fit import Fit
from solvjax.models.lognormal import Lognormal
from solvjax.models.merton import Merton
from solvjax.models.model import Model, parameter
from solvjax.numerics.status import InputError, Status
from solvjax.report.plots import plot
from solvjax.report.terminal import ProgressBar

__version__ = "0.1.0"

__all__ = [
    "Blended",
    "Estimate",
    "Estimator",
    "Fit",
    "InputError",
    "Lognormal",
    "Merton",
    "Model",
    "ProgressBar",
    "Status",
    "UndefinedError",
    "analyse_losses",
    "analyse_returns",
    "bias_study",
    "bootstrap",
    "capital_curve",
    "chi_square_test",
    "exceedance_test",
    "jump_test",
    "option_price",
    "option_value",
    "parameter",
    "plot",
    "target_capital",
    "threshold_profile",
]
