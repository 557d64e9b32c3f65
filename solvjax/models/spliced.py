"""A body joined to a tail."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.core.checks import is_traced
from solvjax.core.errors import InputError
from solvjax.core.text import figure, percent
from solvjax.core.types import Real
from solvjax.fitting.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.fitting.parameters import covariate
from solvjax.fitting.tail import Tail
from solvjax.models.empirical import Empirical
from solvjax.runtime.compiling import method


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
        return jnp.where(x >= tail.threshold, in_tail, jnp.log(self.body_weight()) + body.log_density(x))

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


class Spliced(Splice):
    """A fitted ``tail`` above its threshold, and a ``body`` below it: a distribution, or the observed losses.

    >>> import solvjax as sj
    >>> whole = Spliced([1.0, 2.0, 3.0, 9.0], sj.Hill(threshold=3.0, tail_mass=0.25, gamma=0.5))
    >>> float(whole.mean())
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


def whole_claims(source: Distribution | Fit) -> Distribution:
    """The distribution of all claims: a tail's fit is spliced to its data, and a bare tail is refused."""
    if isinstance(source, Fit):
        source.require_usable()
        if isinstance(source.model, Tail):
            return Spliced(source.data, source.model)  # type: ignore[arg-type]
        return source.model
    if isinstance(source, Tail) and not is_traced(source) and np.any(source.mass_above < 1):
        raise InputError(
            f"This {type(source).__name__} model describes only the {percent(np.min(source.mass_above), 3)} of the "
            f"losses above {figure(np.min(source.threshold))}, so it cannot stand for all of them. Pass the fit "
            "itself, which keeps the observed losses below that, or Spliced(losses, model)."
        )
    return source
