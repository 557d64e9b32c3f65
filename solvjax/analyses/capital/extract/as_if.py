"""The claims that count, as if at next year's prices."""

import numpy as np

from solvjax.analyses.capital.extract.basis import Basis
from solvjax.analyses.capital.extract.columns import Extract
from solvjax.analyses.capital.extract.periods import Periods
from solvjax.analyses.claim_sizes.claims import only_positive, refuse_below, truncation_warnings
from solvjax.core.errors import InputError
from solvjax.core.text import figure
from solvjax.fitting.estimators.claims import checked_losses
from solvjax.fitting.observation import Observation
from solvjax.inference.tail.quantile import censored_at, pile_warnings


def _on_common_terms(
    amounts: np.ndarray, factors: np.ndarray, observation: Observation
) -> tuple[np.ndarray, Observation, list[str]]:
    """Which inflated amounts count, and their terms. Only above the highest deductible is every year seen in full."""
    if np.all(factors == 1) or observation.is_complete:
        return np.ones(len(amounts), bool), observation, []
    deductible = None if observation.deductible is None else float(observation.deductible * factors.max())
    limit = None if observation.limit is None else float(observation.limit * factors.min())
    if deductible and limit and limit <= deductible:
        raise InputError("At next year's prices, no amount lies within the terms of every year. Give a later `start`.")
    is_kept = amounts >= (deductible or 0)
    notes = []
    if deductible:
        notes.append(
            f"At next year's prices, every year shows only the claims above {figure(deductible)}. So "
            f"{np.sum(~is_kept):,} smaller ones are left out, and the figures do not cover such claims."
        )
    if limit:
        notes.append(f"At next year's prices the lowest limit is {figure(limit)}. Larger claims count as capped there.")
    return is_kept, Observation.common(deductible, limit), notes


def places_of(extract: Extract, periods: Periods) -> np.ndarray:
    return np.zeros(len(extract.claims.values), int) if extract.days is None else periods.places(extract.days)


def as_if(extract: Extract, periods: Periods, basis: Basis, warnings: list[str]) -> tuple[Extract, Observation]:
    """The claims that count, at next year's prices, and their terms."""
    if extract.days is not None and not (is_inside := periods.holds(extract.days)).all():
        warnings.append(f"{np.sum(~is_inside):,} claims lie outside `start` and `end`, and are left out.")
        extract = extract.only(is_inside)
    is_positive, notes = only_positive(extract.claims, basis.drop_zeros, basis.drop_negative)
    extract = extract.only(is_positive)
    warnings += notes
    if not extract.claims.values.size:
        raise InputError("No claims are left. Check `start` and `end`.")
    observation = Observation.common(basis.deductible, basis.limit)
    refuse_below(extract.claims, basis.deductible)
    amounts = checked_losses(extract.claims, observation)
    warnings += pile_warnings(amounts, censored_at(basis.max_claim, extract.claims, observation))
    factors = basis.price_factors(periods)
    if np.ptp(factors) and truncation_warnings(amounts, basis.deductible):
        warnings.append(
            "The data look left-truncated. If there is a reporting threshold, give it with `deductible`: "
            "otherwise inflation makes the early years look complete where they are not."
        )
    amounts = amounts * factors[places_of(extract, periods)]
    is_kept, observation, notes = _on_common_terms(amounts, factors, observation)
    warnings += notes
    if observation.deductible is not None:
        warnings.append("The totals are of the claims that pass the deductible, each from the ground up.")
    if observation.limit is not None and basis.max_claim is None:
        warnings.append(
            "The totals are of uncapped claims, as if `limit` only hid their true size. If it is the most that is "
            "paid, as a policy limit is, give it with `max_claim` instead."
        )
    cap = min(float(observation.cap), basis.max_claim or np.inf)
    observation = Observation.common(observation.deductible, None if cap == np.inf else cap)  # type: ignore[arg-type]
    return extract._replace(claims=extract.claims._replace(values=np.minimum(amounts, cap))).only(is_kept), observation
