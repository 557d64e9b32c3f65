"""One point of a study's grid, as plain data that a folder stores and a cluster is sent."""

import enum
import json
from typing import NamedTuple

from solvjax.core.types import Document


class Part(enum.StrEnum):
    """What a cell has rows of. Each has a folder of this name."""

    REPLICATES = "replicates"
    TRIALS = "trials"


class Coverage(NamedTuple):
    """How each trial forms its interval."""

    confidence: float = 0.95
    scheme: str = "parametric"
    method: str | None = None
    replicates: int = 1000


class Cell(NamedTuple):
    """Everything that its rows' values depend on."""

    truth: Document
    estimator: Document
    size: int | None
    before_record: bool
    statistics: list[str]
    seed: int
    coverage: Coverage | None
    compare: bool = False
    """Whether every estimator sees the same samples."""
    has_intervals: bool = False
    """Whether the estimator gives its own, so that the cell needs no trials."""
    claims: str | None = None
    """The amounts of a truth that is a file. The cell's record has only their checksum."""
    begun_by_0_1: bool = False
    """Whether it must go on with the draws of release 0.1. The folder says so, and not the cell's record."""

    def to_dict(self) -> Document:
        """As ``study.json`` holds it. A flag that is not set is left out, as it is in the checksums of release 0.2."""
        fields = {key: value for key, value in self._asdict().items() if key not in self._field_defaults}
        flags = {key: True for key in ("compare", "has_intervals") if getattr(self, key)}
        return fields | {"coverage": self.coverage and self.coverage._asdict()} | flags

    def text(self) -> str:
        """As JSON, which keeps the order of a portfolio's lines."""
        return json.dumps(self.to_dict() | {"claims": self.claims, "begun_by_0_1": self.begun_by_0_1})

    @property
    def parts(self) -> list[Part]:
        """What it has rows of."""
        return list(Part) if self.coverage and not self.has_intervals else [Part.REPLICATES]

    @classmethod
    def from_text(cls, text: str) -> "Cell":
        """The cell of this JSON."""
        fields = json.loads(text)
        return cls(**fields | {"coverage": fields["coverage"] and Coverage(**fields["coverage"])})

    def columns(self, part: Part) -> list[str]:
        """The names of the values in a row."""
        ends = ("",) if part is Part.REPLICATES and not self.has_intervals else ("", " lower", " upper")
        return [name + end for end in ends for name in self.statistics]
