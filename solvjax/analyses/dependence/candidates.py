"""The copulas that are fitted to a table, ranked by AIC, and kept or rejected."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from solvjax.analyses.dependence.joint_extremes import JointExtremes, TailTest
from solvjax.core.errors import InputError
from solvjax.core.status import Status
from solvjax.fitting.fit import Fit
from solvjax.inference.resampling.bootstrap import resampled_fits
from solvjax.models.copulas import Copula, Independent
from solvjax.models.copulas.archimedean import Archimedean
from solvjax.models.copulas.family import Family
from solvjax.models.registry import FITTED_COPULAS

SIGNIFICANCE = 0.05
MOST_AIC_GAP = 10.0


class Candidate(NamedTuple):
    """One copula's fit and its test. A survival form's ``fit`` is that of the plain form to minus the table."""

    name: str
    copula: Copula
    fit: Fit | None
    aic_gap: float
    tail_test: TailTest

    @property
    def log_likelihood(self) -> float:
        """The pseudo-likelihood's log, which is 0 for independence."""
        return self.fit.log_likelihood if self.fit else 0.0

    @property
    def status(self) -> Status:
        """How the fit ended."""
        return self.fit.status if self.fit else Status.CONVERGED

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return _aic(self.copula, self.log_likelihood)

    @property
    def passes_tail_test(self) -> bool:
        """Whether it has about as many joint extremes as the data."""
        return self.tail_test.p_value > SIGNIFICANCE

    @property
    def is_rejected(self) -> bool:
        """By its upper tail, or by its AIC."""
        return not self.passes_tail_test or self.aic_gap > MOST_AIC_GAP


def _aic(copula: Copula, log_likelihood: float) -> float:
    return 2 * (len(copula.parameters) - log_likelihood)


def _forms() -> Iterator[tuple[str, type[Family], bool]]:
    for name, family in FITTED_COPULAS.items():
        yield name, family, False
        if issubclass(family, Archimedean):
            yield f"survival {name}", family, True


def _reflected_if(survival: bool, copula: Copula) -> Copula:
    return copula.replace_unchecked(survival=True) if survival else copula


def ranked_candidates(cells: np.ndarray, extremes: JointExtremes, seed: int) -> tuple[list[Candidate], list[str]]:
    """The candidates from the least AIC up, and the names of the families whose fit failed."""
    fitted: dict[str, tuple[Copula, Fit | None]] = {"independent": (Independent(), None)}
    failed = []
    for name, family, survival in _forms():
        try:
            fit = family.fit(-cells if survival else cells)  # so that both forms share their compiled code
            fit.require_usable()
            fitted[name] = _reflected_if(survival, fit.model), fit
        except InputError:
            failed.append(name)
    unranked = [
        Candidate(name, copula, fit, 0.0, extremes.test(copula, seed)) for name, (copula, fit) in fitted.items()
    ]
    unranked.sort(key=lambda candidate: candidate.aic)
    return [candidate._replace(aic_gap=candidate.aic - unranked[0].aic) for candidate in unranked], failed


def contenders_among(ranked: list[Candidate]) -> list[Candidate]:
    """Those that are not rejected, best first. Failing those: the least AIC, and any that pass the tail test."""
    kept = [candidate for candidate in ranked if not candidate.is_rejected]
    return kept or [ranked[0], *(candidate for candidate in ranked if candidate.passes_tail_test)]


def resampled_copulas(contenders: list[Candidate], replicates: int, seed: int) -> list[Copula]:
    """For each resample of the rows that admits a fit, the refit of the contender with the least AIC there."""
    refits = [
        candidate.fit and jax.device_get(resampled_fits(candidate.fit, replicates, seed)) for candidate in contenders
    ]
    aics = np.zeros((len(contenders), replicates))
    for place, (candidate, refit) in enumerate(zip(contenders, refits, strict=True)):
        if refit:
            is_usable = refit.status < Status.NOT_CONVERGED
            aics[place] = np.where(is_usable, _aic(candidate.copula, refit.log_likelihood), np.inf)
    usable = np.flatnonzero(np.isfinite(aics).any(axis=0))
    choices = aics.argmin(axis=0)[usable]

    def copula_of(index: int, place: int) -> Copula:
        original, refit = contenders[place].copula, refits[place]
        if refit is None:
            return original
        return _reflected_if(getattr(original, "survival", False), jax.tree.map(lambda leaf: leaf[index], refit.model))

    return list(map(copula_of, usable.tolist(), choices))
