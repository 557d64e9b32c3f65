"""Results as the plain values that strict JSON can hold."""

import math
from pathlib import PurePath
from typing import Any

import jax
import numpy as np


def plain(value: Any) -> Any:
    """Nested dicts, lists, text and finite numbers. What is infinite or undefined becomes None."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
