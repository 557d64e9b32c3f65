"""Names for the types that recur."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from jax import Array

Floats: TypeAlias = np.ndarray | Array
"""An array of NumPy's or of JAX's, for formulas that serve both."""
Real: TypeAlias = float | Array
"""A number, or a JAX array of them, which may be traced."""
Numbers: TypeAlias = float | np.ndarray | Array
"""A number, or either kind of array."""
Document: TypeAlias = dict[str, Any]
"""Values by name, as JSON and TOML hold them."""
PyTree: TypeAlias = Any
"""Arrays in nested tuples, dicts and records, for which no narrower type exists."""
Progress: TypeAlias = Callable[[int, int], None]
"""Is called with the amount of work done, and the total."""
