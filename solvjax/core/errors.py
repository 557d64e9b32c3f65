"""The errors that users meet."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Invalid input. It is a ``ValueError`` whose message gives the cause and the remedy.

    Examples:
        >>> import solvjax as sj
        >>> try:
        ...     sj.Lognormal(mu=0.0, sigma=-1.0)
        ... except sj.InputError as error:
        ...     str(error)
        "Lognormal's sigma is -1.0, but must be a finite number above 0."
    """


class UndefinedError(ArithmeticError):
    """A figure that does not exist, or cannot be computed to its stated accuracy, although the input is valid.

    It is an ``ArithmeticError`` whose message says why. The quantile of a ``Compound`` raises it on too coarse a grid,
    and so do statistics that are undefined for the replicates of a bootstrap.

    Examples:
        >>> import solvjax as sj
        >>> issubclass(sj.UndefinedError, ArithmeticError), issubclass(sj.UndefinedError, sj.InputError)
        (True, False)
    """


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the user's input any ``InputError`` arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None
