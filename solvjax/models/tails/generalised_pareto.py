"""The generalised Pareto distribution of the excesses over a threshold."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from solvjax.core.checks import whole
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.core.text import figure
from solvjax.fitting.estimator import Estimate, Estimator
from solvjax.fitting.fit import Fit, fit_once
from solvjax.fitting.losses import LossModel, heavy_tail_warnings
from solvjax.fitting.model import parameter, with_options
from solvjax.fitting.reporting import LossEstimator
from solvjax.models.tails.diagnostics import LEAST_EXCESSES, tail_diagnostics
from solvjax.numerics.arrays import materialise, namespace
from solvjax.numerics.newton import autodiff, minimise
from solvjax.numerics.selection import tally
from solvjax.numerics.special import expm1_ratio, log1p_ratio
from solvjax.runtime.compiling import at_level, method

_SEARCHED = -12.0, 60.0


class GeneralisedPareto(LossModel):
    """Losses that exceed ``x`` with probability ``tail_mass (1 + shape (x - threshold) / scale)^(-1 / shape)``.

    Every method is smooth through shape 0, the exponential. The model says nothing below the threshold:
    quantiles there are NaN, and draws there are the threshold itself.
    """

    threshold: Any = parameter(above=0)
    scale: Any = parameter(above=0)
    shape: Any
    tail_mass: Any = parameter(above=0, maximum=1, default=1.0)

    @property
    def tail_index(self) -> Any:
        """The order from which moments are infinite."""
        return jnp.where(self.shape > 0, 1 / jnp.maximum(self.shape, 1e-30), jnp.inf)

    def _hazard_to(self, x: Any) -> Array:
        """Minus the log-probability that an excess reaches ``x``."""
        excess = jnp.maximum(x - self.threshold, 0) / self.scale
        inside = self.shape * excess > -1
        return jnp.where(inside, excess * log1p_ratio(jnp.where(inside, self.shape * excess, 0)), jnp.inf)

    def _at_hazard(self, hazard: Array) -> Array:
        return self.threshold + self.scale * hazard * expm1_ratio(self.shape * hazard)

    @method
    def survival(self, x: ArrayLike) -> Array:
        """Probability of a loss above ``x``."""
        return jnp.where(x < self.threshold, 1, self.tail_mass * jnp.exp(-self._hazard_to(x)))

    @method
    def log_density(self, x: ArrayLike) -> Array:
        """Log of the density, from the threshold up."""
        hazard = self._hazard_to(x)
        inside = (x >= self.threshold) & (hazard < jnp.inf)
        value = jnp.log(self.tail_mass / self.scale) - (1 + self.shape) * jnp.where(inside, hazard, 0)
        return jnp.where(inside, value, -jnp.inf)

    @at_level
    def quantile(self, level: Array) -> Array:
        """Loss exceeded with probability ``1 - level``, which must be at most the tail's mass."""
        hazard = jnp.log(self.tail_mass) - jnp.log1p(-level)
        return jnp.where(hazard >= -1e-12, self._at_hazard(hazard), jnp.nan)

    @at_level
    def tvar(self, level: Array) -> Array:
        """Mean of the losses above the quantile; infinite when the shape is 1 or more."""
        quantile = self.quantile(level)
        return quantile + (self.scale + self.shape * (quantile - self.threshold)) / jnp.maximum(1 - self.shape, 0)

    @method
    def mean(self) -> Array:
        """Mean of the losses with those below the threshold raised to it; infinite when the shape is 1 or more."""
        return self.threshold + self.tail_mass * self.scale / jnp.maximum(1 - self.shape, 0)

    @method
    def limited_mean(self, x: ArrayLike) -> Array:
        """The same with each loss capped at ``x``."""
        hazard = jnp.minimum(self._hazard_to(x), 700)
        return jnp.minimum(x, self.threshold) + self.tail_mass * self.scale * hazard * expm1_ratio(
            (self.shape - 1) * hazard
        )

    def log_draw(self, survival: Array) -> Array:
        return jnp.log(self._at_hazard(jnp.maximum(jnp.log(self.tail_mass / survival), 0)))

    @classmethod
    def estimator(cls, **options: Any) -> Estimator:
        """Maximum likelihood above ``threshold``, with any ``deductible`` and ``limit``.

        In a study of this model itself, the threshold defaults to the truth's.
        """

        def build(
            threshold: float | None = None, deductible: float | None = None, limit: float | None = None
        ) -> Estimator:
            return ExcessLikelihood(None if threshold is None else float(threshold), deductible=deductible, limit=limit)

        return with_options(build, cls, options)

    @classmethod
    def fit(cls, data: Any, threshold: float | None = None, k: int | None = None, **options: Any) -> Fit:
        """Fit the losses above ``threshold``, or above the next after the ``k`` largest; by default k is automatic."""
        if threshold is None:
            curves = tail_diagnostics(data, k, options.get("limit"))
            threshold = curves.threshold[whole(curves.chosen_k, "k", int(curves.k[0]), curves.k[-1]) - curves.k[0]]
        elif k is not None:
            raise InputError("Give the threshold or k, not both.")
        return fit_once(cls.estimator(threshold=threshold, **options), data)


class _Excesses(NamedTuple):
    amounts: Any
    counts: Any
    size: Any


@dataclasses.dataclass(frozen=True)
class ExcessLikelihood(LossEstimator):
    """Given ``shape / scale``, the shape has a closed form, which leaves a search in one coordinate.

    Below shape -1 the likelihood is unbounded. If it has no maximum above that, the fit is the uniform
    distribution, shape -1, with the status ``BOUNDARY``. The log-likelihood is that of the excesses.
    """

    threshold: Any

    def near(self, model: Any, size: int, data: np.ndarray | None = None) -> Estimator:
        if self.threshold is None and not isinstance(model, GeneralisedPareto):
            raise InputError("The generalised Pareto fit needs its threshold. Pass threshold=.")
        return dataclasses.replace(self, threshold=self.threshold or model.threshold)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.threshold is not None:
            self.check_threshold(self.threshold)

    def reported(self, model: Any) -> Any:
        return model if isinstance(model, GeneralisedPareto) else super().reported(model)

    def observe(self, truth: Any, key: Array, size: int) -> Array:
        # Draws that stand for the threshold must not pass it by a rounding error.
        draws = super().observe(truth, key, size)
        return jnp.where(
            draws < self.threshold * (1 + 64 * jnp.finfo(draws.dtype).eps), jnp.minimum(draws, self.threshold), draws
        )

    def check(self, data: Any) -> np.ndarray:
        losses = super().check(data)
        seen = losses[(losses > self.threshold) & (losses < self.cap)]
        if len(np.unique(seen)) < LEAST_EXCESSES:
            raise InputError(
                f"Only {len(np.unique(seen))} distinct losses exceed the threshold of {figure(self.threshold)}, short "
                f"of any limit, and the generalised Pareto fit needs {LEAST_EXCESSES}. Lower the threshold, or raise "
                "k."
            )
        return losses

    def digest(self, observations: Any) -> _Excesses:
        excesses = namespace(observations).maximum(observations - self.threshold, 0)
        return _Excesses(excesses, 1.0 * (excesses > 0), observations.size)

    def prepare(self, data: np.ndarray) -> Any:
        amounts, places = np.unique(np.maximum(np.sort(data) - self.threshold, 0), return_inverse=True)
        # Padding with zeros, which are no excesses, lets data sets of one size share their compiled code.
        return jnp.asarray(np.pad(amounts, (0, -amounts.size % 32))), jnp.asarray(places, jnp.int32)

    def resample(self, prepared: Any, rows: Array) -> _Excesses:
        amounts, places = prepared
        return _Excesses(amounts, tally(places[rows], amounts.size) * (amounts > 0), rows.size)

    def _profile(self, digest: _Excesses) -> Any:
        """From ``log(1 + shape largest / scale)`` to minus the log-likelihood, the scale and the shape."""
        xp = namespace(digest.amounts)
        largest = xp.where(digest.counts > 0, digest.amounts, 0).max()
        relative, seen = materialise(
            (xp.minimum(digest.amounts / largest, 1), digest.counts * (digest.amounts < self.cap - self.threshold))
        )

        def at(place: Any) -> tuple[Any, Any, Any]:
            slope = xp.expm1(place)
            hazards = relative * log1p_ratio(slope * relative)
            scale = (digest.counts * hazards).sum() / seen.sum()
            return (
                seen.sum() * (xp.log(scale * largest) + 1) + slope * (seen * hazards).sum(),
                scale * largest,
                slope * scale,
            )

        return at, largest, seen

    def _conclude(self, digest: _Excesses, place: Any, converged: Any) -> Estimate:
        xp = namespace(digest.amounts)
        (at, largest, seen) = self._profile(digest)
        (value, scale, shape) = at(place)
        total = digest.counts.sum()
        events = seen.sum()
        uniform = (shape <= -1) | (place <= _SEARCHED[0])
        width = largest * total / events
        flat = events * xp.log(width) - (total - events) * xp.log(xp.maximum(1 - events / total, 1e-30))
        status = xp.where(
            uniform,
            Status.BOUNDARY,
            xp.where(converged & (place < _SEARCHED[1]), Status.CONVERGED, Status.NOT_CONVERGED),
        )
        fields = {
            "scale": xp.where(uniform, width, scale),
            "shape": xp.where(uniform, -1.0, shape),
            "tail_mass": total / digest.size,
        }
        model = GeneralisedPareto.unchecked(threshold=xp.full_like(value, self.threshold), **fields)
        return Estimate(
            model, -xp.where(uniform, flat, value), xp.where((seen > 0).sum() >= 3, status, Status.DEGENERATE)
        )

    def estimate(self, digest: _Excesses, start: Any) -> Estimate:
        at, largest, _ = self._profile(digest)
        first = jnp.log1p(0.3 * largest * digest.counts.sum() / (digest.counts @ digest.amounts))
        solution = minimise(autodiff(lambda point: at(point[0])[0]), first[None], *_SEARCHED, max_steps=40)
        return self._conclude(digest, solution.point[0], solution.status != Status.NOT_CONVERGED)

    def solve(self, data: np.ndarray) -> Estimate:
        # One fit in NumPy, by ever finer grids around the best dip, spares a compilation.
        digest = self.digest(data[data > self.threshold])._replace(size=len(data))
        at = self._profile(digest)[0]
        places = np.linspace(*_SEARCHED, 289)
        for _ in range(12):
            values, _, shapes = np.transpose([at(place) for place in places])
            best = np.where(shapes > -1, values, np.inf).argmin() if len(places) < 289 else _best_dip(values, shapes)
            place = places[best]
            step = places[1] - places[0]
            places = np.clip(place + step * np.linspace(-1, 1, 9), *_SEARCHED)
        return self._conclude(digest, place, np.True_)

    def log_likelihood(self, model: Any, data: Array) -> Array:
        excesses = model.unchecked(**vars(model) | {"tail_mass": 1.0})
        above = data > self.threshold
        terms = excesses.log_density(jnp.where(above, data, self.threshold))
        if self.limit is not None:
            terms = jnp.where(
                data >= self.limit,
                jnp.log(excesses.survival(jnp.where(data >= self.limit, data, self.threshold))),
                terms,
            )
        return jnp.sum(jnp.where(above, terms, 0))

    def regular(self, fit: Fit) -> list[str]:
        return ["scale", "shape"] if fit.model.shape > -0.5 else []

    def review(self, fit: Fit) -> tuple[Status, list[str]]:
        tied = self.cap_warnings(fit.data)
        ends = ["The likelihood has no maximum with a shape above -1: the excesses look bounded. The fit is uniform."]
        warnings = (
            ends if fit.status == Status.BOUNDARY else heavy_tail_warnings("1/shape", float(fit.model.tail_index))
        )
        return Status.TIED if tied and fit.status == Status.CONVERGED else fit.status, tied + warnings


def _best_dip(values: np.ndarray, shapes: np.ndarray) -> int:
    """The lowest local minimum with a shape above -1, or else the end towards which the values fall."""
    dips = np.append(False, (values[1:] <= values[:-1]) & (values[1:] <= np.append(values[2:], np.inf))) & (shapes > -1)
    return int(np.where(dips, values, np.inf).argmin())
