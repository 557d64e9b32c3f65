"""Lets results that release 0.2 pickled load, although their classes have moved since.

A pickle names each class by its module. Every such module that is gone is made here when it is first imported, from
those that replaced it. Fields that a class has gained since have defaults.
"""

import dataclasses
import importlib
import importlib.abc
import importlib.machinery
import sys
from types import ModuleType

from solvjax.fitting.general.scale_family import ScaleLikelihood
from solvjax.models import copulas
from solvjax.models.copulas import archimedean, base, elliptical

_NOW_IN_SUBFOLDER = {
    "fitting.distributions": "derived distribution parameters tail truncated",
    "fitting.estimators": "cautions claims estimator logs ranked scrutiny shortcuts together",
    "fitting.general": "likelihood scale_family space",
    "inference.resampling": (
        "bias bootstrap dependence intervals precision replicates runner schemes statistic uncertainty"
    ),
    "inference.diagnostics": "adequacy influence jumps residuals return_tails tail_fit",
    "capital.allocation": "elliptical",
    "analyses.claim_sizes": "claims comparison ranking severity shock",
    "analyses.equities": "equity history",
    "analyses.specific": "excess filing reserve usp usp_groups",
    "analyses.hardware": "devices gpu_estimate hot_jobs",
}
_YEAR = "calls observed one_line programme several_lines sizes"
_NEW_NAMES = {
    **{
        f"{now.split('.')[0]}.{name}": f"{now}.{name}"
        for now, names in _NOW_IN_SUBFOLDER.items()
        for name in names.split()
    },
    **{f"analyses.year.{name}": f"analyses.capital.{name}" for name in _YEAR.split()},
    "capital.derivatives": "capital.allocation.result",
    "analyses.year": "analyses.capital",
    "analyses.year.forecast": "analyses.capital.forecast analyses.capital.figures analyses.capital.settings",
    "analyses.year.listing": "analyses.capital.extract.listing analyses.capital.extract.basis",
    "analyses.year.periods": "analyses.capital.extract.periods",
    "analyses.losses": "analyses.claim_sizes.blended",
    "analyses.returns": "analyses.equities.merton",
    "analyses.aggregation": "analyses.aggregate",
    "models.weibull_profile": "migration",
}


@dataclasses.dataclass(frozen=True)
class WeibullProfile(ScaleLikelihood):
    """The Weibull's own estimator, which loads as the general one on the same draws."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, sorts_rows=True)
        object.__setattr__(self, "__class__", ScaleLikelihood)


def _restore_sampler_names() -> None:
    """A portfolio that had been used was pickled with its samplers, which name these functions."""
    vars(copulas).update(
        _mixed=base.mixed,
        _student_scores=elliptical._student_scores,
        _clayton_scores=archimedean._clayton_scores,
        _gumbel_scores=archimedean._gumbel_scores,
    )


class _MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, *_: object) -> importlib.machinery.ModuleSpec | None:
        if name.startswith("solvjax.") and name.removeprefix("solvjax.") in _NEW_NAMES:
            return importlib.machinery.ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in _NEW_NAMES[module.__name__.removeprefix("solvjax.")].split():
            current = importlib.import_module(f"solvjax.{name}")
            vars(module).update({name: value for name, value in vars(current).items() if callable(value)})


def install() -> None:
    """Make the old modules importable."""
    _restore_sampler_names()
    sys.meta_path.append(_MovedModules())
