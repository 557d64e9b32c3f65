"""A family of copulas that can be fitted."""

from __future__ import annotations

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
        """The estimator that ``fit`` and ``bias_study`` use.

        Args:
            lines: The number of lines that a study draws; by default that of the true copula.
            survival: Whether to fit the survival copula. Only Clayton and Gumbel have a distinct one.

        Returns:
            The maximum pseudo-likelihood estimator.

        Raises:
            InputError: If ``survival`` is asked of a symmetric family.
        """
        if survival and "survival" not in cls.fit_options():
            raise InputError(f"The {cls.__name__} copula is its own survival form. Leave `survival` out.")
        return PseudoLikelihood(cls, bool(survival), lines)

    @classmethod
    def fit(cls, table: npt.ArrayLike, *, survival: bool = False) -> Fit[Any]:
        """Fit the copula by maximum pseudo-likelihood, which uses only the ranks of the data.

        Values that many rows share, such as zeros or a limit, are taken as interval-censored: each is known only to lie
        somewhere among its ties.

        Args:
            table: An array or a frame, with a row for each observation and a column for each line.
            survival: Whether to fit the survival copula. Only Clayton and Gumbel have a distinct one.

        Returns:
            The fit. Take its standard errors from ``bootstrap``.

        Raises:
            InputError: If the table is too small or invalid, or ``survival`` is asked of a symmetric family.
        """
        estimator = cls.estimator(survival=survival)
        return fit_once(estimator.for_table(estimator.check(table)), table)

    @classmethod
    def estimate(cls, tables: npt.ArrayLike, *, survival: bool = False) -> Estimate[Self]:
        """The fit of each of a batch of tables, in pure JAX, for ``jit`` and ``vmap``.

        Args:
            tables: Observations and lines along the last two axes. Any leading axes run over tables.
            survival: As in ``fit``.

        Returns:
            The copula, the log pseudo-likelihood and the ``status``, which is the only sign of invalid values.

        Raises:
            InputError: If the shape is invalid, or ``survival`` is asked of a symmetric family.
        """
        return estimate_each(cls.estimator(survival=survival), tables)
