"""What is needed to repeat a run."""

import platform
from collections.abc import Mapping
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy

import solvjax
from solvjax.numerics import compiling


def provenance(options: Mapping[str, Any], sha256: str) -> dict[str, Any]:
    """Versions, device, precision, seed, options and the input's checksum."""
    packages = {package.__name__: package.__version__ for package in (solvjax, jax, jaxlib, np, scipy)}
    return {
        "versions": {**packages, "python": platform.python_version()},
        "device": jax.devices(compiling.platform())[0].device_kind,
        "precision": str(jax.numpy.result_type(float)),
        "seed": options.get("seed"),
        "options": {name: value for name, value in options.items() if name != "as_json"},
        "input_sha256": sha256,
    }
