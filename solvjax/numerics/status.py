"""How a fit ended, and the error for input that cannot be used."""

import contextlib
import enum
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and the remedy."""


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the user's input any ``InputError`` arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


class Remark(str):
    """A warning of a ``kind``, by which an analysis that says it in its own way can leave it out."""

    kind: str

    @classmethod
    def of(cls, kind: str, text: str) -> "Remark":
        """From its kind and its text."""
        remark = cls(text)
        remark.kind = kind
        return remark


def other_than(warnings: Iterable[str], *kinds: str) -> list[str]:
    """The warnings of all but these kinds."""
    return [warning for warning in warnings if getattr(warning, "kind", None) not in kinds]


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
