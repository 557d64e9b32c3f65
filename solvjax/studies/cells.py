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
    begun_by_0_1: bool = False
    """Whether it must go on with the draws of release 0.1. The folder says so, and not the cell's record."""

    def to_dict(self) -> Document:
        """As ``study.json`` holds it."""
        fields = {key: value for key, value in self._asdict().items() if key != "begun_by_0_1"}
        return fields | {"coverage": self.coverage and self.coverage._asdict()}

    def text(self) -> str:
        """As JSON, which keeps the order of a portfolio's lines."""
        return json.dumps(self.to_dict() | {"begun_by_0_1": self.begun_by_0_1})

    @classmethod
    def from_text(cls, text: str) -> "Cell":
        """The cell of this JSON."""
        fields = json.loads(text)
        return cls(**fields | {"coverage": fields["coverage"] and Coverage(**fields["coverage"])})

    def columns(self, part: Part) -> list[str]:
        """The names of the values in a row."""
        ends = ("",) if part is Part.REPLICATES else ("", " lower", " upper")
        return [name + end for end in ends for name in self.statistics]
