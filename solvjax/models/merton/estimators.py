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
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.estimators.estimator import Estimate, Estimator
from solvjax.fitting.estimators.scrutiny import Fitted
from solvjax.fitting.estimators.shortcuts import PaddedShortcuts
from solvjax.models.merton import likelihood, search
from solvjax.models.merton.distribution import JumpDiffusion
from solvjax.models.merton.likelihood import LEAST_SIGMA, MOST_INTENSITY, Series
from solvjax.numerics.arrays import materialise
from solvjax.numerics.newton import Solution, minimise, minimise_from_each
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

    The thorough variant runs a local search from ``all`` of several starts, and finishes on the returns themselves
    if the nodes' error is not negligible. The ``scouted`` one first tries the same starts on fewer nodes and
    terms. Where jumps are clear, it is enough to search from the ``model`` that the sample came from and, for real
    data, from the fits that ``stale`` prices favour. All but the thorough variant report ``NOT_CONVERGED``
    unless the errors from the nodes and the series are negligible, and the last two unless jumps are clear.
    """

    family: type[JumpDiffusion]
    fit_jump_mean: bool
    starts: str = "all"
    terms: int = _ALL_TERMS
    nodes: int = 128
    rough_nodes: int = 0

    @property
    def quick(self) -> bool:
        """Whether this is a variant that leaves difficult samples to the thorough one."""
        return self.starts != "all"

    @property
    def is_global(self) -> bool:
        """Whether this is a variant that searches from every start."""
        return self.starts in ("all", "scouted")

    @property
    def is_staged(self) -> bool:
        return self.is_global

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
            # Far outliers widen the range that the nodes must cover, and bend the log-density sharply.
            is_wide = math.hypot(model.jump_sigma, model.jump_mean) ** 2 > 1.5 * model.variance()
            is_wide |= data is not None and np.abs(data - data.mean()).max() > 7 * data.std()
            return MertonEstimator(self.family, self.fit_jump_mean, "scouted", _ALL_TERMS, 160, 80 if is_wide else 48)
        if data is not None:
            return MertonEstimator(self.family, self.fit_jump_mean, "stale", 28)
        # The larger the jumps, the sharper the bend in the log-density where they take over.
        smooth = size <= 10_000 and math.hypot(model.jump_sigma, model.jump_mean) < 2.5 * model.sigma
        return MertonEstimator(self.family, self.fit_jump_mean, "model", 16, 64 if smooth else 128)

    def footprint(self, size: int, scheme: str) -> int:
        # Local searches of unequal length run better one after another than side by side.
        if self.starts == "scouted":
            return max(size // 4, 5000)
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

    def _points(self, standardised: Padded, start: Distribution | None, scale: Array) -> Array:
        """The starting points of the local searches."""
        starts = [search.start_at(start, scale, self.fit_jump_mean)] if isinstance(start, self.family) else []
        starts += search.scattered_starts(standardised) if self.is_global else []
        starts += search.STALE_STARTS if self.starts != "model" else []
        return search.points_of(starts, 4 + self.fit_jump_mean)

    def _on_nodes(self, points: Array, sample: search.Nodes) -> Solution:
        """The highest maximum that is reached on the nodes."""
        derivatives = sample.derivatives(Series(self.terms))
        steps, tolerance = search.MOST_STEPS if self.is_global else 14, 1e-6 if self.quick else 1e-9
        limits = search.limits(points.shape[1], steps, tolerance)
        if self.starts == "model":
            return minimise(derivatives, points[0], limits)
        if self.starts == "scouted":
            points, count, rough_value = search.scout(points, sample, self.rough_nodes)
            best = search.highest(minimise_from_each(derivatives, points, count, limits))
            was_close = jnp.abs(rough_value - best.value) < search.ROUGH_MARGIN / 4
            return best._replace(status=jnp.where(was_close, best.status, Status.NOT_CONVERGED))
        searches = minimise_from_each(derivatives, points, len(points), limits)
        best = search.highest(searches)
        if self.is_global:
            return best
        unfinished = (searches.status == Status.NOT_CONVERGED) & (searches.value < best.value + 5)
        return best._replace(status=jnp.where(unfinished.any(), Status.NOT_CONVERGED, best.status))

    def _finished(self, best: Solution, settled: Array, standardised: Padded) -> Solution:
        """``best`` if it is ``settled``, or else the maximum near it on the returns themselves."""
        x, weights = standardised.size.masked(standardised.values), standardised.counts
        derivatives = partial(likelihood.derivatives, x=x, weights=weights, series=Series(self.terms))
        exact = minimise(derivatives, best.point, search.limits(best.point.size, jnp.where(settled, 0, 100), 1e-9))
        return jax.tree.map(partial(jnp.where, settled), best, exact)

    def estimate(self, digest: Padded, start: Distribution | None) -> Estimate:
        size = digest.count
        returns = materialise(digest.values)
        mean = digest.mean(returns)
        scale = jnp.sqrt(digest.mean(materialise((returns - mean) ** 2)))
        standardised = digest.mapped(materialise((returns - mean) * (1 / scale)))
        nodes = search.Nodes.of(standardised, self.nodes, 1.0 if self.starts == "model" else 0.3)
        best = self._on_nodes(self._points(standardised, start, scale), nodes)

        normal = size * (HALF_LOG_2PI + 0.5)
        at_nodes = likelihood.log_densities(best.point, nodes.returns, Series(self.terms))
        settled = nodes.condensed.error(at_nodes, terms=6) < (_NODE_ERROR if self.quick else 1e-6)
        settled &= best.status != Status.NOT_CONVERGED
        if self.is_global:
            settled |= normal - best.value < 1e-4
        else:
            settled &= normal - best.value > _CLEAR_GAIN
        if not self.quick:
            best, settled = self._finished(best, settled, standardised), jnp.array(True)
        settled &= size * likelihood.truncation_error(best.point, at_nodes.min(), self.terms) < 1e-6

        gain = normal - best.value
        jumpless = (gain < 1e-4) & self.is_global
        status = jnp.where(
            (gain < _WEAK_GAIN) & (best.status != Status.NOT_CONVERGED), Status.UNIDENTIFIED, best.status
        )
        status = jnp.where(jumpless, Status.UNIDENTIFIED, jnp.where(settled, status, Status.NOT_CONVERGED))
        status = jnp.where(scale > 1e-12 * jnp.abs(mean), status, Status.DEGENERATE)
        found = jnp.where(jumpless, np.array([0.0, 1, 0, 0, 0]), jnp.stack(likelihood.parameters_at(best.point)))
        model = search.model_of(self.family, found, mean, scale)
        return Estimate(model, jnp.where(jumpless, 0, gain) - normal - size * jnp.log(scale), status)

    def differentiable(self, found: Estimate, sample: Padded) -> Estimate:
        names = tuple(found.model.parameters)[: 4 + self.fit_jump_mean]
        space = search.Coordinates(found.model, names, sample.mean(sample.values), sample.deviation())
        is_jumpless = found.model.intensity == 0
        return space.differentiable(partial(self.log_likelihood_padded, sample=sample), found.status, is_jumpless)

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
                f"sigma sits on its floor of {percent(LEAST_SIGMA)} of the returns' standard deviation, and is not an "
                "estimate. Stale prices or one enormous return do this: check them, or use longer periods."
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
