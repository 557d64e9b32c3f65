"""Maximum likelihood for the jump-diffusion."""

import dataclasses
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import Data, column, whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.text import percent
from solvjax.core.types import Real
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.scrutiny import Fitted
from solvjax.fitting.shortcuts import PaddedShortcuts
from solvjax.models.merton import likelihood
from solvjax.models.merton.distribution import JumpDiffusion
from solvjax.models.merton.likelihood import LEAST_SIGMA, LOWER, MOST_INTENSITY, SCALE, UPPER
from solvjax.numerics.arrays import materialise
from solvjax.numerics.chebyshev import condense
from solvjax.numerics.newton import Limits, Solution, minimise
from solvjax.numerics.padding import Padded
from solvjax.numerics.special import HALF_LOG_2PI

LEAST_RETURNS = 30
_ALL_TERMS = 56
"""Enough for the greatest intensity searched."""
_NODE_ERROR = 5e-3
"""In the log-likelihood. The maximum that it displaces loses about a tenth of its square."""
_WEAK_GAIN = 3.0
"""A gain in log-likelihood over the normal that samples without jumps reach a few times in a hundred."""
_CLEAR_GAIN = 15.0
"""Below this gain, the likelihood may well have several maxima."""


def persistence(series: np.ndarray) -> float:
    """Correlation of each value with the next: near 1 for prices, near 0 for returns."""
    centred = series - series.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


@dataclasses.dataclass(frozen=True)
class MertonEstimator(PaddedShortcuts, Estimator):
    """Newton's method on a few weighted nodes that stand in for the returns.

    The thorough variant climbs from ``all`` of several starts, and finishes on the returns themselves
    if the nodes' error is not negligible. The quick ones climb from the ``model`` that the sample came
    from and, for real data, also from the fits that ``stale`` prices favour. They report
    ``NOT_CONVERGED`` unless they find clear jumps with negligible errors from the nodes and the series.
    """

    family: type[JumpDiffusion]
    fit_jump_mean: bool
    starts: str = "all"
    terms: int = _ALL_TERMS
    nodes: int = 128

    @property
    def quick(self) -> bool:
        """Whether this is a variant that leaves doubtful samples to the thorough one."""
        return self.starts != "all"

    def thorough(self) -> "MertonEstimator":
        return MertonEstimator(self.family, self.fit_jump_mean)

    def near(self, model: Distribution, size: int, data: np.ndarray | None = None) -> "MertonEstimator":
        if not isinstance(model, self.family):
            return self.thorough()
        # The likelihood tends to have one inner maximum when jumps are many in all, rare in a period, and
        # plain to see; and when no single return makes most of the kurtosis, as a crash does.
        plain = size * model.excess_kurtosis() ** 2 > 10_000 and model.sigma**2 > 0.1 * model.variance()
        fourth = np.ones(size) if data is None else (data - data.mean()) ** 4
        if not (plain and 50 / size < model.intensity < 0.5 and fourth.max() < 0.25 * fourth.sum()):
            return self.thorough()
        if data is not None:
            return MertonEstimator(self.family, self.fit_jump_mean, "stale", 28)
        # The larger the jumps, the sharper the bend in the log-density where they take over.
        smooth = size <= 10_000 and math.hypot(model.jump_sigma, model.jump_mean) < 2.5 * model.sigma
        return MertonEstimator(self.family, self.fit_jump_mean, "model", 16, 64 if smooth else 128)

    def footprint(self, size: int, scheme: str) -> int:
        # Climbs of unequal length run better one after another than side by side.
        return size if self.starts == "model" else max(size, 25_000)

    def check(self, data: Data) -> np.ndarray:
        returns = column(data, "log returns").values
        if len(returns) < LEAST_RETURNS:
            raise InputError(
                f"There are {len(returns)} returns, but a jump-diffusion needs at least {LEAST_RETURNS}, and hundreds "
                "to be of use. Supply a longer history."
            )
        if np.ptp(returns) <= 1e-9 * np.abs(returns).max():
            raise InputError(
                "The returns are constant, so there is no risk to fit. Check that this is the right series."
            )
        if returns.min() > 0 and (persistence(returns) > 0.5 or returns.mean() > 0.5):
            raise InputError(
                "These look like prices or growth factors, not log returns: all are positive. For prices, leave out "
                "`returns=True`, or fit numpy.diff(numpy.log(prices))."
            )
        return returns

    def check_size(self, truth: Distribution, size: int | None) -> int:
        return whole(super().check_size(truth, size), "size", LEAST_RETURNS)

    def _starts(self, sample: Padded, start: Distribution | None, scale: Array) -> Array:
        """The points from which to climb. Each is set by the diffusion's variance, the intensity, the jumps'
        variance and their scaled mean."""
        rows: list[tuple[Real, ...]] = []
        if isinstance(start, self.family):
            variance = start.variance()
            root = jnp.sqrt(start.intensity)
            spread = (start.jump_sigma * root) ** 2
            shift = start.jump_mean * root
            spread += 0 if self.fit_jump_mean else shift**2
            rows.append((start.sigma**2 / variance, start.intensity, spread / variance, shift / scale))
        if not self.quick:
            x = sample.size.masked(sample.values)
            size = sample.size.count
            worst = x[jnp.abs(x).argmax()]
            crash = jnp.minimum(worst**2 / size, 0.95)
            lean = 0.1 * jnp.sign(jnp.sum(x**3))
            rows += [(0.56, intensity, 0.44, lean) for intensity in (0.02, 0.2, 1.0, 3.0)]
            rows.append((*likelihood.moment_estimates(sample), 0.0))
            rows.append((1 - crash, 1 / size, crash, 0.5 * worst / size**0.5))
            rows.append((0.02, 4.0, 0.98, 0.0))
        if self.starts != "model":
            # A narrow diffusion that takes the stale prices, with jumps for all the other returns.
            rows += [(LEAST_SIGMA**2, 2.0, 0.9, 0.0), (0.05, 1.5, 0.9, 0.0)]
        diffusion, intensity, spread, shift = jnp.array(rows).T
        points = jnp.stack([0 * shift, diffusion, jnp.log(jnp.maximum(intensity, 1e-30)), spread, shift], axis=1)
        return jnp.clip(points, np.array(LOWER), np.array(UPPER))[:, : 4 + self.fit_jump_mean]

    def _climb(self, start: Array, x: Array, weights: Array, steps: int | Array) -> Solution:
        lower, upper, scale = np.array([LOWER, UPPER, SCALE])[:, : start.size]
        derivatives = partial(likelihood.derivatives, x=x, weights=weights, terms=self.terms)
        tolerance = 1e-6 if self.quick else 1e-9
        return minimise(derivatives, start, Limits(lower, upper, scale, steps, tolerance))

    def estimate(self, digest: Padded, start: Distribution | None) -> Estimate:
        size = digest.size.count
        returns = materialise(digest.values)
        mean = digest.mean(returns)
        scale = jnp.sqrt(digest.mean(materialise((returns - mean) ** 2)))
        x = materialise((returns - mean) * (1 / scale))
        standardised = Padded(x, digest.size)
        condensed = materialise(condense(standardised, self.nodes, 1.0 if self.starts == "model" else 0.3))
        starts = self._starts(standardised, start, scale)
        climb = partial(self._climb, x=condensed.nodes, weights=condensed.weights, steps=14 if self.quick else 80)
        if self.starts == "model":
            best = climb(starts[0])
        else:
            climbs = jax.lax.map(climb, starts)
            # Among equal maxima, prefer one that converged.
            winner = jnp.argmin(climbs.value + 1e-6 * (climbs.status == Status.NOT_CONVERGED))
            best = jax.tree.map(lambda leaf: leaf[winner], climbs)
            if self.quick:
                unfinished = (climbs.status == Status.NOT_CONVERGED) & (climbs.value < best.value + 5)
                best = best._replace(status=jnp.where(unfinished.any(), Status.NOT_CONVERGED, best.status))

        normal = size * (HALF_LOG_2PI + 0.5)
        at_nodes = likelihood.log_densities(best.point, condensed.nodes, self.terms)
        settled = (condensed.error(at_nodes) < (_NODE_ERROR if self.quick else 1e-6)) & (
            best.status != Status.NOT_CONVERGED
        )
        if self.quick:
            settled &= normal - best.value > _CLEAR_GAIN
        else:
            settled |= normal - best.value < 1e-4
            exact = self._climb(
                best.point, digest.size.masked(x), digest.size.masked(jnp.ones_like(x)), jnp.where(settled, 0, 100)
            )
            best = jax.tree.map(partial(jnp.where, settled), best, exact)
            settled = jnp.array(True)
        settled &= size * likelihood.truncation_error(best.point, at_nodes.min(), self.terms) < 1e-6

        gain = normal - best.value
        jumpless = (gain < 1e-4) & (not self.quick)
        status = jnp.where(
            (gain < _WEAK_GAIN) & (best.status != Status.NOT_CONVERGED), Status.UNIDENTIFIED, best.status
        )
        status = jnp.where(jumpless, Status.UNIDENTIFIED, jnp.where(settled, status, Status.NOT_CONVERGED))
        status = jnp.where(scale > 1e-12 * jnp.abs(mean), status, Status.DEGENERATE)
        found = jnp.where(jumpless, np.array([0.0, 1, 0, 0, 0]), jnp.stack(likelihood.parameters_at(best.point)))
        drift, diffusion, intensity, jump_variance, jump_mean = found
        sigma = scale * jnp.sqrt(diffusion)
        jump_sigma = scale * jnp.sqrt(jump_variance)
        model = self.family(mean + scale * drift, sigma, intensity, jump_sigma, scale * jump_mean)
        return Estimate(model, jnp.where(jumpless, 0, gain) - normal - size * jnp.log(scale), status)

    def regular(self, fit: Fitted) -> list[str]:
        if fit.status == Status.CONVERGED:
            return list(fit.model.parameters)[: 4 + self.fit_jump_mean]
        return ["drift", "sigma"] if fit.model.parameters["intensity"] == 0 else []

    def fitted_count(self, model: Distribution) -> int:
        return 4 + self.fit_jump_mean

    def review(self, fit: Fitted) -> tuple[Status, list[str]]:
        model = fit.model
        assert isinstance(model, JumpDiffusion)
        zeros = np.mean(fit.data == 0)
        warnings = []
        if fit.status == Status.UNIDENTIFIED:
            warnings.append(
                "The returns show little or no sign of jumps, so intensity and the jump size are not identified: "
                "very different values fit as well. Rely only on the total variance."
            )
        if model.sigma <= LEAST_SIGMA * fit.data.std() * (1 + 1e-6):
            warnings.append(
                f"sigma sits on its floor of {percent(LEAST_SIGMA)} of the returns' deviation, and is not an estimate. "
                "Stale prices or one enormous return do this: check them, or use longer periods."
            )
        elif fit.status == Status.BOUNDARY:
            warnings.append(
                f"The fit sits on a bound of the search (at most {MOST_INTENSITY:g} jumps a period, and jumps that "
                "vary in size), so the jump parameters are not estimates. Rely only on the fitted distribution."
            )
        if zeros >= 0.02:
            warnings.append(
                f"{percent(zeros, 2)} of the returns are exactly zero, which the model cannot produce. They lower "
                "sigma and raise the intensity. If they are holidays, leave them out."
            )
        if fit.status == Status.CONVERGED and model.intensity * len(fit.data) < 10:
            warnings.append(
                f"The fit sees only about {model.intensity * len(fit.data):.1f} jumps in the whole history, so the "
                "jump parameters rest on a few returns."
            )
        return fit.status, warnings
