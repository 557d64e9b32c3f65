"""The likelihood-ratio test of the jump-diffusion against Black and Scholes's model."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.errors import InputError
from solvjax.core.result import Result, Summary, Table
from solvjax.core.types import Progress
from solvjax.fitting.estimators.estimator import Estimate
from solvjax.fitting.fit import Fit
from solvjax.inference.diagnostics.adequacy import failures, measured, simulated_p_value
from solvjax.inference.resampling.schemes import Parametric, drawn_size
from solvjax.models.merton import Merton
from solvjax.models.merton.estimators import MertonEstimator
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import HALF_LOG_2PI
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime.compiling import Kernel


def _gain(log_likelihood: Array, returns: Padded) -> Array:
    """Twice the gain over the maximum log-likelihood without jumps."""
    return 2 * jnp.maximum(log_likelihood + returns.count * (jnp.log(returns.deviation()) + HALF_LOG_2PI + 0.5), 0)


def _gain_of_each(log_likelihoods: Array, samples: Padded) -> Array:
    return jax.vmap(_gain)(log_likelihoods, samples)


_ratio, _ratios = Kernel(_gain, light=True), Kernel(_gain_of_each, light=True)


def likelihood_ratio(fit: Fit) -> float:
    """Twice a Merton fit's gain in log-likelihood over the normal."""
    return float(_ratio(fit.log_likelihood, fit.sample))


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


class _Jumpless(Parametric):
    """Each replicate's likelihood ratio, in the place of its model."""

    @property
    def is_staged(self) -> bool:
        return True

    def outcomes(self, fits: Estimate, digests: Padded) -> Estimate:
        return fits._replace(model=_ratios(fits.log_likelihood, digests))


def jump_test(fit: Fit, replicates: int = 499, seed: int = 0, progress: Progress | None = None) -> JumpTest:
    r"""The likelihood-ratio test of Merton's jump-diffusion against normal returns, by a parametric bootstrap.

    The statistic is $2 (\ell_1 - \ell_0)$, twice the gain in log-likelihood. Without jumps their parameters are not
    identified, so it has no chi-square distribution.

    Args:
        fit: The result of `Merton.fit`, without weights.
        replicates: The number of samples without jumps. The least possible p-value is `1 / (replicates + 1)`.
        seed: Of the random draws.
        progress: Is called with the work done and the total, as a `ProgressBar` can be.

    Returns:
        The `statistic`, its `p_value`, and its simulated values under the `null` hypothesis.

    Raises:
        InputError: If `fit` is not a Merton fit, or has weights.

    Examples:
        >>> import numpy as np
        >>> import solvjax as sj
        >>> returns = 0.01 * np.random.default_rng(1).standard_t(3, size=300)
        >>> round(sj.jump_test(sj.Merton.fit(returns), replicates=19).p_value, 2)
        0.05
    """
    if not isinstance(getattr(fit, "model", None), Merton):
        raise InputError("jump_test needs the result of Merton.fit.")
    fit.require_unweighted("The test for jumps")
    statistic = likelihood_ratio(fit)
    fit.require_usable()
    jumpless = fit.model.without_jumps()
    # The bootstrap's variant is compiled anyway, but serves only if it tries every start.
    estimator = fit.estimator.near(fit.model, len(fit.data), fit.data)
    if not (isinstance(estimator, MertonEstimator) and estimator.is_global):
        estimator = fit.estimator.near(jumpless, len(fit.data))
    scheme = _Jumpless(estimator, drawn_size(fit), jumpless, seed_key(seed, Stream.TESTS))
    null, failed = measured(scheme, replicates, progress)
    return JumpTest(statistic, float(simulated_p_value(null, statistic - 1e-6)), null, failed)
