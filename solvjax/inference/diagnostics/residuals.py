"""Tests of the USP model's hypotheses on its standardised residuals."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import whole
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.status import Status
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.adequacy import failures, simulated_p_value
from solvjax.inference.resampling.runner import Runner
from solvjax.inference.resampling.schemes import Parametric
from solvjax.models.usp import USP
from solvjax.models.usp.estimators import USPEstimator
from solvjax.numerics import normality, streams
from solvjax.numerics.padding import Size
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime.compiling import Kernel

_TESTS = {
    "shapiro_wilk": "normality: Shapiro-Wilk",
    "kolmogorov_smirnov": "normality: Kolmogorov-Smirnov",
    "ljung_box": "white noise: Ljung-Box",
    "proportionality": "proportionality: |t| of an intercept",
}


def require_usp(fit: Fit) -> USPEstimator:
    """The estimator of a usable USP fit; raises for anything else."""
    if not (isinstance(fit, Fit) and isinstance(fit.estimator, USPEstimator)):
        raise InputError("This needs the result of USP.fit.")
    fit.require_usable()
    return fit.estimator


def plain_normality(values: np.ndarray) -> dict[str, float]:
    """The textbook tests, which treat the values as one sample and ignore what was fitted."""
    standardised = (values - values.mean()) / (values.std(ddof=1) if np.ptp(values) else 1)
    shapiro = float(normality.shapiro_wilk(standardised)) if np.ptp(values) else 1.0
    kolmogorov = float(normality.kolmogorov_smirnov(standardised))
    return {
        "shapiro_wilk": shapiro,
        "shapiro_wilk_p_value": normality.shapiro_wilk_p_value(shapiro, len(values)),
        "kolmogorov_smirnov": kolmogorov,
        "kolmogorov_smirnov_p_value": normality.kolmogorov_smirnov_p_value(kolmogorov, len(values)),
    }


def _residuals_and_precisions(model: USP, losses: Array) -> Array:
    return jnp.stack([model.residuals(losses), 1 / model.losses_at(model.volumes).sigma])


def _of_replicates(scheme: Parametric, models: USP, indices: Array) -> Array:
    def of_one(model: USP, index: Array) -> Array:
        losses = scheme.model.sample(streams.fold_in(scheme.key, index), scheme.size.capacity)
        return _residuals_and_precisions(model, jnp.asarray(losses))

    return jax.vmap(of_one)(models, indices)


_residuals = Kernel(_residuals_and_precisions, light=True)
_replicated_residuals = Kernel(_of_replicates, light=True)


def _null_residuals(fit: Fit, replicates: int, seed: int) -> np.ndarray:
    """The residuals of the replicates that did not fail. Drawing each history twice spares compiling the fit twice."""
    scheme = Parametric(fit.estimator, Size(len(fit.data)), fit.model, seed_key(seed, Stream.TESTS))
    refits = Runner(expected=replicates).estimates(scheme, replicates)
    residuals = _replicated_residuals(scheme, refits.model, np.arange(replicates))
    return np.asarray(residuals)[refits.status < Status.NOT_CONVERGED]


def _statistics(residuals: np.ndarray, precisions: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """The four statistics for each row of residuals, signed so that a large value speaks against the model."""
    years = volumes.size
    centred = residuals - residuals.mean(axis=1, keepdims=True)
    ljung_box = sum(
        (np.sum(centred[:, lag:] * centred[:, :-lag], axis=1) / np.sum(centred**2, axis=1)) ** 2 / (years - lag)
        for lag in range(1, max(1, years // 5) + 1)
    )
    # An intercept in the mean loss shows as a trend of the log-ratios in 1 / volume.
    pair = np.stack([residuals, precisions / volumes])
    pair -= precisions * np.sum(pair * precisions, axis=2, keepdims=True) / np.sum(precisions**2, axis=1, keepdims=True)
    explained = np.sum(pair[0] * pair[1], axis=1) ** 2 / np.maximum(np.prod(np.sum(pair**2, axis=2), axis=0), 1e-300)
    t = np.sqrt((years - 2) * explained / np.maximum(1 - explained, 1e-16))
    shapiro = normality.shapiro_wilk(residuals)
    kolmogorov = normality.kolmogorov_smirnov(residuals)
    return np.column_stack([-shapiro, kolmogorov, years * (years + 2) * ljung_box, t])


class ResidualTests(Result):
    """Each test's statistic and simulated p-value, with the textbook tests of the log-losses for comparison."""

    residuals: np.ndarray
    statistics: dict[str, float | None]
    p_values: dict[str, float | None]
    log_losses: dict[str, float]
    replicates: int = static()
    failed: int = static()

    @property
    def rejected(self) -> tuple[str, ...]:
        """The hypotheses that any of their tests rejects at 5%."""
        names = (name.split(":")[0] for key, name in _TESTS.items() if (self.p_values[key] or 1) <= 0.05)
        return tuple(dict.fromkeys(names))

    @property
    def warnings(self) -> list[str]:
        """The hypotheses that are rejected, and the limits of the tests."""
        rejected = [name for key, name in _TESTS.items() if (self.p_values[key] or 1) <= 0.05]
        warnings = [f"The hypothesis of {name.replace(': ', ' is rejected at 5% (')})." for name in rejected]
        warnings.append(f"{len(self.residuals)} years give these tests little power: passing them is weak evidence.")
        return warnings + failures(self.failed)

    def summary(self) -> Summary:
        rows = [(name, self.statistics[key], self.p_values[key]) for key, name in _TESTS.items()]
        rows += [
            (
                f"ln y, uncalibrated: {_TESTS[key].split(': ')[1]}",
                self.log_losses[key],
                self.log_losses[f"{key}_p_value"],
            )
            for key in list(_TESTS)[:2]
        ]
        note = (
            f"The first four are on the standardised residuals, with p-values from {self.replicates:,} refitted "
            "simulations. The tests of ln y do not test the model, and are for comparison only."
        )
        table = Table("Tests of the hypotheses", ("test", "statistic", "p_value"), rows, note)
        return Summary("Residual tests", tables=[table], warnings=self.warnings)


def residual_tests(fit: Fit, replicates: int = 2000, seed: int = 0) -> ResidualTests:
    """Tests of the hypotheses of the lognormal USP method, on the standardised residuals.

    Normality is tested by the Shapiro-Wilk and Kolmogorov-Smirnov statistics, independence by the Ljung-Box statistic,
    and the proportionality of losses to volumes by the $t$ statistic of an intercept. The p-values come from a
    parametric bootstrap with refits, and so allow for the parameters being estimated.

    Args:
        fit: The result of `USP.fit`.
        replicates: The number of simulated histories; 0 gives no p-values.
        seed: Of the random draws.

    Returns:
        The `residuals`, the `statistics` and `p_values` by test, and the hypotheses that are `rejected` at 5%.

    Raises:
        InputError: If `fit` is not a USP fit.

    Examples:
        >>> import solvjax as sj
        >>> volumes = [100, 104, 110, 115, 121, 128, 133, 140]
        >>> losses = [68, 80, 71, 92, 83, 85, 104, 96]
        >>> tests = sj.residual_tests(sj.USP.fit(volumes, losses), replicates=0)
        >>> round(tests.statistics["shapiro_wilk"], 2)
        0.85
    """
    require_usp(fit)
    volumes, losses = fit.data.T
    residuals, precisions = np.asarray(_residuals(fit.model, losses))
    observed = _statistics(residuals[None], precisions[None], volumes)[0]
    failed = 0
    statistics: dict[str, float | None] = dict(zip(_TESTS, np.abs(observed).tolist(), strict=True))
    p_values: dict[str, float | None] = dict.fromkeys(_TESTS)
    if whole(replicates, "replicates", 0):
        null = _null_residuals(fit, replicates, seed)
        failed = replicates - len(null)
        simulated = simulated_p_value(_statistics(null[:, 0], null[:, 1], volumes), observed)
        p_values = dict(zip(_TESTS, simulated.tolist(), strict=True))
    if fit.status == Status.UNIDENTIFIED:  # equal volumes cannot show an intercept
        statistics["proportionality"] = p_values["proportionality"] = None
    return ResidualTests(residuals, statistics, p_values, plain_normality(np.log(losses)), replicates, failed)
