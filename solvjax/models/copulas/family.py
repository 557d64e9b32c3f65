"""A family of copulas that can be fitted."""

from typing import Any, Self

import numpy.typing as npt

from solvjax.core.errors import InputError
from solvjax.fitting.estimators.estimator import Estimate
from solvjax.fitting.fit import Fit, fit_once
from solvjax.models.copulas.base import Copula
from solvjax.models.copulas.estimator import PseudoLikelihood, estimate_each
from solvjax.models.copulas.likelihood import Searchable


class Family(Searchable):
    """A family of copulas that can be fitted to observed losses."""

    @classmethod
    def fit_options(cls) -> dict[str, Any]:
        """The type of each option of ``fit``."""
        return {"survival": bool} if "survival" in cls.__dataclass_fields__ else {}

    @classmethod
    def can_be_fitted_to(cls, truth: object) -> bool:
        """Whether draws from a truth are data for this family."""
        return isinstance(truth, Copula)

    @classmethod
    def estimator(cls, *, lines: int | None = None, survival: bool = False) -> PseudoLikelihood:
        """The estimator that ``fit`` and ``bias_study`` use. A study draws so many ``lines``."""
        if survival and "survival" not in cls.fit_options():
            raise InputError(f"The {cls.__name__} copula is its own survival form. Leave `survival` out.")
        return PseudoLikelihood(cls, bool(survival), lines)

    @classmethod
    def fit(cls, table: npt.ArrayLike, *, survival: bool = False) -> Fit[Any]:
        """The maximum pseudo-likelihood fit to a table with a column for each line, of which only the ranks count.

        Values that many rows share, such as zeros or a limit, are taken as censored: each is known only to lie
        somewhere among its ties. Take standard errors from ``bootstrap``.

        >>> import solvjax as sj
        >>> table = sj.copulas.Gumbel(2.0).sample(0, 2000, lines=3)
        >>> round(sj.copulas.Gumbel.fit(table).model.theta, 1)
        2.0
        """
        estimator = cls.estimator(survival=survival)
        return fit_once(estimator.for_table(estimator.check(table)), table)

    @classmethod
    def estimate(cls, tables: npt.ArrayLike, *, survival: bool = False) -> Estimate[Self]:
        """The fit over the last two axes, in pure JAX, for ``jit`` and ``vmap``. Look at its ``status``."""
        return estimate_each(cls.estimator(survival=survival), tables)
