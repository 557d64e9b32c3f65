"""A file of claims as a study's truth."""

import base64
import hashlib
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from solvjax.core.types import Document
from solvjax.models.population import Population
from solvjax.tables.reading import read_sheet


class Claims(NamedTuple):
    """A file's amounts in ascending order, as text that a worker can be sent; and the notes from reading them."""

    encoded: str
    notes: list[str]

    @classmethod
    def read(cls, truth: Document, folder: Path) -> Self:
        """Those of a truth, whose ``file`` is taken from the study file's folder."""
        sheet = read_sheet(folder / truth["file"])
        place = sheet.choose(truth.get("column"), "column =")
        sheet = sheet.complete([place])
        values = Population(sheet.numbers(place, "claims").values).values
        return cls(base64.b64encode(np.asarray(values, "<f8").tobytes()).decode(), list(sheet.source([place]).notes))

    def recorded(self, truth: Document) -> Document:
        """The truth as a folder knows it: by its amounts, wherever their file lies."""
        others = {key: value for key, value in truth.items() if key not in ("file", "column")}
        return others | {"sha256": hashlib.sha256(self.encoded.encode()).hexdigest()}


def population(encoded: str) -> Population:
    """The distribution of some encoded claims."""
    return Population(np.frombuffer(base64.b64decode(encoded), "<f8"))
