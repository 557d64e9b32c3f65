"""How a fit ended."""

import enum


class Status(enum.IntEnum):
    """The outcome of one fit. Codes from 10 up are failures, whose numbers must not be used.

    A ``Fit`` holds a member. An ``Estimate`` holds an array of the integer codes, which compare with the members.

    Examples:
        >>> import solvjax as sj
        >>> str(sj.Status(1)), sj.Status.BOUNDARY.failed, sj.Status.NOT_CONVERGED.failed
        ('boundary', False, True)
    """

    CONVERGED = 0
    """The estimate was found, inside the range of its parameters."""
    BOUNDARY = 1
    """The best fit lies on a bound, or on the edge of the range searched."""
    UNIDENTIFIED = 2
    """The distribution is fitted, but the data do not determine some of its parameters."""
    TIED = 3
    """Repeated values, from rounding or a cap, distort the fit of a continuous model."""
    NOT_CONVERGED = 10
    """The search stopped before it reached an optimum."""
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
