"""The errors that users meet."""

import contextlib
from collections.abc import Iterator


class InputError(ValueError):
    """Input that cannot be used. The message gives the cause and the remedy."""


class UndefinedError(ArithmeticError):
    """A figure that does not exist for these replicates. The message says why."""


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the user's input any ``InputError`` arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None
