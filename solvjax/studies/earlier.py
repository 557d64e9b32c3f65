"""Studies that an earlier release began. They finish with its draws, and say where those are at fault."""

import sys

from solvjax.core.types import Document
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.distributions.tail import Tail
from solvjax.studies.cells import Cell

_REMEDY = "Run the study into a new folder for the right figures."


def as_in_release_0_1(cell: Cell, truth: Distribution, options: Document) -> tuple[Document, list[str]]:
    """The estimator's options that give that release's draws, and warnings."""
    is_own_tail = isinstance(truth, Tail) and cell.estimator["model"] == cell.truth["model"]
    if is_own_tail and (deductible := options.get("deductible")) and truth.survival(deductible) < 1:
        warning = f"Release 0.1 began this study, and its draws ignore the deductible of this truth. {_REMEDY}"
        # Any deductible, however small, changes the way in which a sample before a record is drawn.
        return options | {"deductible": sys.float_info.min}, [warning]
    if cell.coverage and cell.coverage.method in ("bc", "bca") and "delta" in cell.statistics:
        return options, [f"Release 0.1 began this study, and its intervals for a delta on a bound are short. {_REMEDY}"]
    return options, []
