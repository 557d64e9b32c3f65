"""A single fit to a user's data."""

from __future__ import annotations

import functools
from typing import Generic

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import Data
from solvjax.core.errors import InputError
from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.core.types import Document
from solvjax.fitting.distributions.distribution import Distribution, Family
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.fitting.weights import MOST_REPEATS, weight_warnings
from solvjax.numerics.padding import Padded
from solvjax.runtime.compiling import Kernel


class Fit(Result, Generic[Family]):
    """A fitted model, with its data and the estimator that a bootstrap repeats. ``Model.fit`` returns it.

    It prints as a table of the estimates and their standard errors.

    Attributes:
        model: The fitted distribution.
        log_likelihood: The log-likelihood at the estimate.
        data: The observations, one to a row.
        status: How the fit ended. If it ``failed``, the parameters are not estimates.
        estimator: The estimator that made the fit.
        warnings: Reasons for caution, such as ties or an infinite variance.
        weights: The weights of the data, or None. Whole numbers that total at most ten million have repeated their
            observations in ``data`` instead.

    Examples:
        >>> import solvjax as sj
        >>> fit = sj.Lognormal.fit([1.0, 2.0, 4.0, 8.0, 16.0])
        >>> round(fit.model.mu, 3), round(fit.model.sigma, 3), str(fit.status)
        (1.386, 0.98, 'converged')
    """

    model: Family
    log_likelihood: float
    data: np.ndarray
    status: Status = static()
    estimator: Estimator = static()
    warnings: tuple[str, ...] = static(default=())
    weights: np.ndarray | None = None

    @functools.cached_property
    def standard_errors(self) -> dict[str, float | None]:
        """Asymptotic standard errors by parameter, from the observed information matrix.

        None marks a parameter for which that theory fails, such as a threshold or one on a bound; the others' errors
        hold it fixed. All are None for an estimator that does not maximise the likelihood.
        ``bootstrap(fit).standard_error`` covers those cases.
        """
        names = tuple(self.estimator.regular(self))
        errors: dict[str, float | None] = dict.fromkeys(self.model.parameters)
        if names:
            information = np.asarray(_information(self.estimator, names, self.model, self.sample))
            with np.errstate(invalid="ignore", divide="ignore"):
                scale = np.diag(information) ** -0.5
                scaled = information * np.outer(scale, scale)
            if (
                np.isfinite(scaled).all()
                and np.linalg.eigvalsh(scaled)[0] > 1e-10
                and self._is_a_maximum(names, information)
            ):
                errors.update(zip(names, (scale * np.sqrt(np.diag(np.linalg.inv(scaled)))).tolist(), strict=True))
        return errors

    def _is_a_maximum(self, names: tuple[str, ...], information: np.ndarray) -> bool:
        """Whether the likelihood's theory applies. A user's estimator may be any other, such as one of moments."""
        if not self.estimator.is_users_own:
            return True
        score = np.asarray(_score(self.estimator, names, self.model, self.sample))
        return bool(score @ np.linalg.solve(information, score) < 1e-6)

    @property
    def sample(self) -> Padded:
        """The data as compiled code takes them."""
        return self.estimator.size_for(len(self.data)).pad(self.data, self.weights)

    @property
    def reported(self) -> Distribution:
        """The fitted distribution, left-truncated at the deductible; without one, the model itself."""
        return self.estimator.reported(self.model)

    def require_usable(self) -> None:
        """Raise if the fit failed."""
        if self.status.failed:
            raise InputError(
                f"The fit's status is {self.status}, so nothing can be built on it. "
                "Check the data, or give the model a better guess()."
            )

    def require_unweighted(self, work: str) -> None:
        """Raise if the fit has weights, which some ``work`` would ignore."""
        if self.weights is not None:
            raise InputError(
                f"{work} takes no weights. Fit with whole numbers that total at most {MOST_REPEATS:,}, or with none."
            )

    def to_dict(self) -> Document:
        """The model's fields, the log-likelihood and the status."""
        is_combined = any(isinstance(field, Distribution) for field in vars(self.model).values())
        fields = self.model.parameters if is_combined else vars(self.model)
        return {**fields, "log_likelihood": self.log_likelihood, "status": str(self.status)}

    def summary(self) -> Summary:
        rows = [(name, value, self.standard_errors[name]) for name, value in self.model.parameters.items()]
        note = "A dash: the Hessian gives no valid standard error, so use the bootstrap's."
        needs_note = None in self.standard_errors.values()
        return Summary(
            f"{type(self.model).__name__} fit to {len(self.data):,} observations",
            [f"Status: {self.status}. Log-likelihood: {figure(self.log_likelihood, 9)}."],
            [Table("", ("parameter", "estimate", "standard_error"), rows, note if needs_note else "")],
            self.warnings,
        )


def _derivative(order: int, estimator: Estimator, names: tuple[str, ...], model: Distribution, sample: Padded) -> Array:
    def loss(point: Array) -> Array:
        return -estimator.log_likelihood_padded(model.replace_unchecked(**dict(zip(names, point, strict=True))), sample)

    derivative = jax.jacfwd(loss) if order == 1 else jax.jacfwd(jax.jacfwd(loss))
    return jnp.asarray(derivative(jnp.stack([getattr(model, name) for name in names])))


_derivative_kernel = Kernel(_derivative, "order", "names", light=True)
_score, _information = functools.partial(_derivative_kernel, 1), functools.partial(_derivative_kernel, 2)


def fit_once(estimator: Estimator, data: Data, weights: np.ndarray | None = None) -> Fit:
    """The reviewed fit of a user's data, by the estimator's thorough variant."""
    # The data are actual numbers, so the fit is one too, even inside a caller's jit.
    with jax.core.eval_context():
        observations = estimator.check(data)
        estimator = estimator.for_fit()
        thorough = estimator.thorough()
        # A user's own ``solve`` may know no weights.
        found = thorough.solve(observations) if weights is None else thorough.solve(observations, weights)
        return reviewed(as_fit(estimator, observations, found).replace(weights=weights))


def reviewed(fit: Fit[Family]) -> Fit[Family]:
    """The fit with its final status and its warnings."""
    if fit.status.failed:
        return fit
    status, warnings = fit.estimator.review(fit)
    return fit.replace(status=status, warnings=(*warnings, *weight_warnings(fit.weights)))


def as_fit(estimator: Estimator, observations: np.ndarray, estimate: Estimate) -> Fit:
    """A kernel's estimate in plain numbers, before any review."""
    observations.flags.writeable = False
    model, log_likelihood, code = estimate
    status = Status(int(code))
    if status == Status.DEGENERATE:
        raise InputError(
            "These data admit no fit: the likelihood is not finite, or the estimate is outside its range. "
            "Check that the values vary and lie in the model's range. A model of your own may need a better guess()."
        )
    model = jax.tree.map(lambda leaf: float(leaf) if np.ndim(leaf) == 0 else leaf, model)
    fit = Fit(model, float(log_likelihood), observations, status, estimator)
    if status.failed:
        return fit.replace(warnings=("The fit did not converge. Its parameters are not estimates: do not use them.",))
    return fit
