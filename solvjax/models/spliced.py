"""A body joined to a tail."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import choice, is_traced, positive, whole
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.methods import method
from solvjax.fitting.distributions.parameters import covariate
from solvjax.fitting.distributions.tail import Tail
from solvjax.fitting.estimators.estimator import Estimator
from solvjax.fitting.fit import Fit
from solvjax.fitting.model import Model, Severity
from solvjax.fitting.observation import Observation
from solvjax.models.empirical import Empirical
from solvjax.models.lognormal import Lognormal
from solvjax.models.splice_estimator import TAILS, SpliceEstimator
from solvjax.models.tails.diagnostics import LEAST_EXCESSES

OBSERVED = "observed"


class Splice(Distribution):
    """Losses that follow ``body`` up to the tail's threshold, rescaled to leave ``tail`` its mass."""

    def parts(self) -> tuple[Distribution, Tail]:
        """The body and the tail."""
        raise NotImplementedError

    def body_weight(self) -> Real:
        """The factor on the body's probabilities."""
        body, tail = self.parts()
        below = body.cdf(tail.threshold)
        return (1 - tail.mass_above) / jnp.where(below > 0, below, 1)

    @method
    def log_density(self, x: Array) -> Array:
        body, tail = self.parts()
        in_tail = jnp.log(tail.mass_above) + tail.above.log_density(jnp.maximum(x, tail.threshold))
        # A loss at the threshold does not exceed it, and so is the body's, if there is any body.
        is_in_tail = (x > tail.threshold) | ((x == tail.threshold) & (tail.mass_above == 1))
        return jnp.where(is_in_tail, in_tail, jnp.log(self.body_weight()) + body.log_density(x))

    @method
    def log_survival(self, x: Array) -> Array:
        body, tail = self.parts()
        in_tail = jnp.log(tail.mass_above) + tail.above.log_survival(jnp.maximum(x, tail.threshold))
        between = body.survival(jnp.minimum(x, tail.threshold)) - body.survival(tail.threshold)
        return jnp.where(x >= tail.threshold, in_tail, jnp.log(tail.mass_above + self.body_weight() * between))

    @method
    def cdf(self, x: Array) -> Array:
        body, tail = self.parts()
        return jnp.where(x >= tail.threshold, -jnp.expm1(self.log_survival(x)), self.body_weight() * body.cdf(x))

    @method
    def inverse_survival(self, chance: Array) -> Array:
        body, tail = self.parts()
        in_tail = chance <= tail.mass_above
        above = tail.above.inverse_survival(jnp.where(in_tail, chance / tail.mass_above, 0.5))
        weight = jnp.where(in_tail, 1, self.body_weight())
        below = body.inverse_cdf(jnp.where(in_tail, 0.5, (1 - chance) / weight))
        return jnp.where(in_tail, above, jnp.minimum(below, tail.threshold))

    @method
    def limited_mean(self, x: Array) -> Array:
        body, tail = self.parts()
        cap = jnp.minimum(x, tail.threshold)
        from_body = body.limited_mean(cap) - cap * body.survival(tail.threshold)
        return self.body_weight() * from_body + tail.mass_above * tail.above.limited_mean(x)

    @property
    def tail_index(self) -> Real:
        return self.parts()[1].tail_index

    @property
    def lower_tail_index(self) -> Real:
        return self.parts()[0].lower_tail_index


class Spliced(Splice, Severity):
    """A spliced, or composite, distribution: a ``body`` up to the tail's threshold, and the ``tail`` above it.

    The body is right-truncated at the threshold, and rescaled to leave the tail its mass. ``build_estimator`` lists the
    options of ``fit``.

    Args:
        body: A distribution, or observed losses, which stand for their empirical distribution.
        tail: A ``Hill`` or ``GeneralisedPareto`` model, which sets the threshold and the probability above it.

    Raises:
        InputError: If the tail is of another kind.

    Examples:
        >>> import solvjax as sj
        >>> whole = sj.Spliced([1.0, 2.0, 3.0, 9.0], sj.Hill(threshold=3.0, tail_mass=0.25, gamma=0.5))
        >>> round(float(whole.mean()), 6)
        3.0
    """

    body: Distribution = covariate()
    tail: Tail = covariate()

    def __post_init__(self) -> None:
        if not isinstance(self.tail, Tail) or self.tail.describes != "losses":
            raise InputError("The tail must be a Hill or GeneralisedPareto model. From a fit, pass fit.model.")
        if not isinstance(self.body, Distribution):
            vars(self)["body"] = Empirical.padded(self.body)

    def parts(self) -> tuple[Distribution, Tail]:
        return self.body, self.tail

    @property
    def parameters(self) -> dict[str, Real]:
        return {f"body_{name}": value for name, value in self.body.parameters.items()} | self.tail.parameters

    @classmethod
    def build_estimator(
        cls,
        observation: Observation,
        body: type[Model] | str = Lognormal,
        tail: str = "generalised_pareto",
        threshold: float | None = None,
        k: int | None = None,
    ) -> Estimator:
        """Maximum likelihood at a given threshold. With a deductible, the fit describes the claims that exceed it.

        Args:
            observation: One deductible and one limit for all claims.
            body: The class of a model of losses, or ``"observed"`` for the empirical distribution.
            tail: ``"generalised_pareto"`` or ``"pareto"``.
            threshold: The amount at which the two meet.
            k: Or else the number of largest claims in the tail, at least 10. By default it is the number of claims to
                the power 0.7.

        Returns:
            The estimator.

        Raises:
            InputError: If an option is invalid, both ``threshold`` and ``k`` are given, or claims have their own terms.
        """
        choice(tail, "tail", TAILS)
        is_family = isinstance(body, type) and issubclass(body, Model) and body.describes == "losses"
        if body != OBSERVED and not (is_family and not issubclass(body, Tail | Splice)):  # type: ignore[arg-type]
            raise InputError(f'The body must be a plain model of losses, such as Weibull, or "{OBSERVED}".')
        if observation.per_claim:
            raise InputError("A splice takes one deductible and one limit for all claims. Fit its parts on their own.")
        if threshold is not None:
            positive(threshold, "threshold")
            observation.check_threshold(threshold)
            if k is not None:
                raise InputError("Give the `threshold` or `k`, not both.")
        count = None if k is None else whole(k, "k", LEAST_EXCESSES)
        family = None if isinstance(body, str) else body
        return SpliceEstimator(
            cls, observation, family, tail, threshold if is_traced(threshold) else threshold and float(threshold), count
        )

    @classmethod
    def fit_options(cls) -> dict[str, Any]:
        return super().fit_options() | {"body": str}  # as a file names it


def reported_claims(source: Distribution | Fit) -> Distribution:
    """The distribution of one whole claim of at least zero. A fit stands for the claims that pass its deductible."""
    if not isinstance(source, Distribution | Fit) or (claim := whole_claims(source)).describes != "losses":
        raise InputError("This needs the distribution of one claim, such as Lognormal(0, 1), or its fit.")
    if isinstance(source, Fit):
        claim = source.estimator.reported(claim)
    if not is_traced(claim) and not claim.is_positive:
        with jax.core.eval_context():
            if np.any(claim.cdf(-1e-300) > 1e-7):
                raise InputError(
                    "This model has claims below zero, which a year's total cannot take. Use a positive one."
                )
    return claim


def whole_claims(source: Distribution | Fit) -> Distribution:
    """The distribution of all claims: a tail's fit is spliced to its data, and a bare tail is refused."""
    if isinstance(source, Fit):
        source.require_usable()
        if isinstance(source.model, Tail):
            source.require_unweighted("A tail that keeps the observed losses")
            return Spliced(source.data, source.model)  # type: ignore[arg-type]
        return source.model
    if isinstance(source, Tail) and not is_traced(source) and np.any(source.mass_above < 1):
        raise InputError(
            f"This {type(source).__name__} model describes only the {percent(np.min(source.mass_above), 3)} of the "
            f"losses above {figure(np.min(source.threshold))}, so it cannot stand for all of them. Pass the fit "
            "itself, which keeps the observed losses below that, or Spliced(losses, model)."
        )
    return source
