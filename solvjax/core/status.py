"""How a fit ended."""

import enum


class Status(enum.IntEnum):
    """Outcome of one fit. Codes from 10 up are failures, whose numbers must not be used."""

    CONVERGED = 0
    BOUNDARY = 1
    """The best fit lies on a bound, or on the edge of the range searched."""
    UNIDENTIFIED = 2
    """The distribution is fitted, but the data do not determine some of its parameters."""
    TIED = 3
    """Repeated values, from rounding or a cap, distort the fit of a continuous model."""
    NOT_CONVERGED = 10
    DEGENERATE = 11
    """The sample admits no fit, for example with too few distinct values."""
    UNDEFINED = 12
    """The model was fitted, but the statistic of it is not a number."""

    def __str__(self) -> str:
        return self.name.lower()

    @property
    def failed(self) -> bool:
        """Whether the fit gave no usable estimate."""
        return self >= Status.NOT_CONVERGED
