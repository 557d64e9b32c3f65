"""The public data sets that trials, benchmarks and some tests read. Their licences keep them out of the repository.

They are looked for in the folder that ``SOLVJAX_DATA`` names. ``docs/data.md`` gives each file's source.
"""

import os
from pathlib import Path

VARIABLE = "SOLVJAX_DATA"


def data_path(name: str) -> Path | None:
    """A data set's file, if the folder holds it."""
    folder = os.environ.get(VARIABLE)
    return path if folder and (path := Path(folder) / name).exists() else None


def absence(*names: str) -> str:
    """A sentence on those of the files that are missing, or nothing."""
    absent = [name for name in names if data_path(name) is None]
    if not absent:
        return ""
    return f"Not in the folder that {VARIABLE} names, and left out: {', '.join(absent)}. See docs/data.md."
