"""Warnings that can be told apart without reading their text."""

from collections.abc import Iterable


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
