"""A tail: a distribution that speaks only for the losses above a threshold."""

from __future__ import annotations

from typing import Self

from solvjax.core.types import Numbers, Real
from solvjax.fitting.distributions.distribution import Distribution


class Tail(Distribution):
    """The share ``tail_mass`` of the losses exceeds ``threshold``, and these follow ``above``.

    Unless that share is 1, a tail must be spliced to a body before it can stand for whole claims.
    """

    threshold: Real

    @property
    def mass_above(self) -> Real:
        """Probability of a loss above the threshold."""
        raise NotImplementedError

    @property
    def above(self) -> Distribution:
        """The distribution of the losses that exceed the threshold."""
        raise NotImplementedError

    def truncated(self, deductible: Numbers) -> Self:
        """The tail of the losses that exceed a deductible, which is of the same family."""
        raise NotImplementedError
