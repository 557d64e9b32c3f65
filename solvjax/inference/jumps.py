"""The likelihood-ratio test of the jump-diffusion against Black and Scholes's model."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table
from solvjax.core.types import Floats, Progress
from solvjax.fitting.estimator import Estimate
from solvjax.fitting.fit import Fit
from solvjax.inference.adequacy import failures, null_distribution, simulated_p_value
from solvjax.models.merton import Merton
from solvjax.numerics.arrays import namespace
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import HALF_LOG_2PI


def normal_log_likelihood(returns: Padded) -> Floats:
    """The maximum log-likelihood without jumps."""
    return -returns.size.count * (namespace(returns.values).log(returns.deviation()) + HALF_LOG_2PI + 0.5)


def likelihood_ratio(fit: Fit) -> float:
    """Twice a Merton fit's gain in log-likelihood over the normal."""
    return max(0.0, float(2 * (fit.log_likelihood - normal_log_likelihood(Padded.whole(fit.data)))))


class JumpTest(Result):
    """Twice the gain in log-likelihood from jumps, and its values on samples without any."""

    statistic: float
    p_value: float
    null: np.ndarray
    failed: int

    @property
    def warnings(self) -> list[str]:
        """What a reader of the p-value must know."""
        return failures(self.failed)

    def summary(self) -> Summary:
        table = Table("", ("", "statistic", "p_value"), [("likelihood ratio", self.statistic, self.p_value)])
        answer = (
            f"The p-value comes from {len(self.null):,} normal samples, so it is at least 1/{len(self.null) + 1:,}."
        )
        return Summary("Test for jumps", [answer], [table], self.warnings)


def _likelihood_ratio(fit: Estimate, returns: Padded, _: None) -> Array:
    return jnp.maximum(2 * (fit.log_likelihood - normal_log_likelihood(returns)), 0)


def jump_test(fit: Fit, replicates: int = 499, seed: int = 0, progress: Progress | None = None) -> JumpTest:
    """A test for jumps, by a parametric bootstrap.

    Without jumps their parameters are not identified, so the statistic has no chi-square law.
    """
    if not isinstance(getattr(fit, "model", None), Merton):
        raise InputError("jump_test needs the result of Merton.fit.")
    statistic = likelihood_ratio(fit)
    jumpless = fit.replace(model=fit.model.without_jumps())
    null, failed = null_distribution(jumpless, _likelihood_ratio, None, replicates, seed, progress)
    return JumpTest(statistic, float(simulated_p_value(null, statistic - 1e-6)), null, failed)
