"""What JAX sees, and a short check that it computes correctly there, and how fast."""

from __future__ import annotations

import time
from typing import NamedTuple

import jax
import numpy as np

from solvjax.core.record import static
from solvjax.core.result import Result, Summary, Table
from solvjax.core.text import figure
from solvjax.core.types import Document
from solvjax.inference.resampling.bias import BiasStudy, bias_study
from solvjax.models.blended import Blended
from solvjax.models.lognormal import Lognormal
from solvjax.runtime import devices

_QUANTILE = 468.59
"""Planchet and Thérond's printed figure."""
_BIAS = 0.0293
_BIAS_ERROR = 0.0002
"""The relative bias of that quantile from 1,000 losses in an independent SciPy simulation, and its standard error."""
_SECONDS = 2.0


class Check(NamedTuple):
    """A figure beside what it should be."""

    name: str
    found: float
    expected: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether it is close enough."""
        return bool(abs(self.found - self.expected) <= self.tolerance)


class DeviceCheck(Result):
    """Every local device, the checks on those in use, and replicates a second in each precision tried."""

    devices: list[Document]
    checks: list[Check]
    throughput: dict[str, float]
    first_call_seconds: float
    hardware: str = static()
    warnings: tuple[str, ...] = static()

    @property
    def passed(self) -> bool:
        """Whether every check did."""
        return all(check.passed for check in self.checks)

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        checks = [{**check._asdict(), "passed": check.passed} for check in self.checks]
        speeds = {"throughput": self.throughput, "first_call_seconds": self.first_call_seconds}
        return {"devices": self.devices, "passed": self.passed, "checks": checks, **speeds}

    def summary(self) -> Summary:
        failed = [check.name for check in self.checks if not check.passed]
        verdict = f"FAILED: {'; '.join(failed)}. Do not rely on this device." if failed else "Every check passed."
        speeds = " and ".join(f"{rate:,.0f} in {name}" for name, rate in self.throughput.items())
        seen = [
            (row["name"], row["kind"], row["memory"] and row["memory"] / 1e9, "yes" if row["in_use"] else "no")
            for row in self.devices
        ]
        checks = [(*check, "passed" if check.passed else "FAILED") for check in self.checks]
        tables = [
            Table("Devices that JAX sees", ("device", "kind", "memory, GB", "in use"), seen),
            Table("Checks", ("", "found", "expected", "tolerance", "outcome"), checks),
        ]
        answer = [
            f"{verdict} In use: {self.hardware}.",
            f"Blended refits of 1,000 losses a second: {speeds}. The first call, which compiles, took "
            f"{figure(self.first_call_seconds, 2)} s.",
        ]
        return Summary("Devices and self-check", answer, tables, self.warnings)


def _study(replicates: int) -> tuple[BiasStudy, float]:
    truth = Blended(5.0, 0.4, 353.553971, 3.9)
    start = time.perf_counter()
    study = bias_study(truth, lambda model: model.quantile(0.995), 1000, replicates, max_tail_share=0.05)
    return study, time.perf_counter() - start


def _throughput() -> tuple[BiasStudy, float]:
    """A run that lasts long enough to time."""
    replicates = 20_000
    while True:
        study, seconds = _study(replicates)
        if seconds > _SECONDS / 2 or replicates > 20_000_000:
            return study, replicates / seconds
        replicates = int(replicates * _SECONDS / seconds)


def check_devices(device: str | None = None, precision: str | None = None) -> DeviceCheck:
    """List the devices that JAX sees, check that they compute known results correctly, and measure their speed.

    It runs bias studies for some seconds, as `solvjax devices` does.

    Args:
        device: `"cpu"`, `"gpu"` or `"auto"`, as for `using`.
        precision: `"float32"` times single precision too, as is always done on a GPU.

    Returns:
        The `devices`, the `checks` and whether all `passed`, and the `throughput` in replicates a second by precision.

    Raises:
        InputError: If the device or the precision is unknown, or a GPU is asked for and there is none.

    Examples:
        >>> import solvjax as sj
        >>> check = sj.check_devices("cpu").checks[0]
        >>> check.name, round(check.found, 1), check.passed
        ("the paper's quantile", 468.6, True)
    """
    with devices.using(device, precision):
        chosen = devices.active()
        float32 = devices.wants_float32() or not devices.on_cpu()
        with devices.in_float64():
            (first, seconds) = _study(2000)
            spread = bias_study(Lognormal(0.0, 1.0), lambda fit: fit.sigma**2, 5)
            checks = [
                Check("the paper's quantile", float(first.truth), _QUANTILE, 0.005),
                Check("bias of a variance", float(spread.bias), -1 / 5, 4 * float(spread.bias_error)),
            ]
            host = devices.find("cpu")[0]
            for each in [each for each in chosen if each != host]:
                with devices.on(host):
                    reference = _study(2000)[0].values
                with devices.on(each):
                    apart = float(np.abs(_study(2000)[0].values / reference - 1).max())
                checks.append(Check(f"{each} against the CPU", apart, 0.0, 1e-6))
            study, rate = _throughput()
            tolerance = 4 * float(np.hypot(study.bias_error / study.truth, _BIAS_ERROR))
            checks.append(Check("bias of the quantile", float(study.relative_bias), _BIAS, tolerance))
        speeds = {study.precision: rate}
        warnings = study.arithmetic.warnings
        if float32 and jax.enable_x64.value:
            with devices.using(precision="float32"):
                _study(2000)
                study, rate = _throughput()
            speeds = {study.precision: rate} | speeds
            warnings = study.arithmetic.warnings
        rows = [
            {"name": str(each), "kind": each.device_kind, "memory": devices.memory(each), "in_use": each in chosen}
            for each in dict.fromkeys([*devices.find("auto"), *devices.find("cpu")])
        ]
        return DeviceCheck(rows, checks, speeds, seconds, devices.describe(), tuple(warnings))
