"""One point of a study's grid, as plain data that a folder stores and a cluster is sent."""

import enum
import json
from typing import Any, NamedTuple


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

    truth: dict[str, Any]
    estimator: dict[str, Any]
    size: int | None
    before_record: bool
    statistics: list[str]
    seed: int
    coverage: Coverage | None

    def to_dict(self) -> dict[str, Any]:
        """As ``study.json`` holds it."""
        return self._asdict() | {"coverage": self.coverage and self.coverage._asdict()}

    def text(self) -> str:
        """As JSON, which keeps the order of a portfolio's lines."""
        return json.dumps(self.to_dict())

    @classmethod
    def from_text(cls, text: str) -> "Cell":
        """The reverse."""
        fields = json.loads(text)
        return cls(**fields | {"coverage": fields["coverage"] and Coverage(**fields["coverage"])})

    def columns(self, part: Part) -> list[str]:
        """The names of the values in a row."""
        ends = ("",) if part is Part.REPLICATES else ("", " lower", " upper")
        return [name + end for end in ends for name in self.statistics]
