"""Excess of loss and stop loss, with their terms as a contract states them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from solvjax.core.checks import is_traced, positive, whole
from solvjax.core.errors import InputError
from solvjax.core.record import Record
from solvjax.core.text import amount_in, figure, percent
from solvjax.core.types import Real
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.fitting.fit import Fit
from solvjax.models.spliced import reported_claims
from solvjax.models.treaties.sharing import Share, Sharing, as_vector
from solvjax.numerics.arrays import library_of

MOST_REINSTATEMENTS = 1000


class Treaty(Record):
    """The base class of reinsurance treaties. Their terms may be traced, and so differentiated."""

    def kept(self) -> Sharing:
        """The insurer's part of one claim. It raises under annual terms."""
        raise NotImplementedError

    def net(self, claim: Distribution | Fit) -> Share:
        """The insurer's retained part of one claim.

        Args:
            claim: The distribution of a gross claim, or its fit.

        Returns:
            The distribution of the net claim.

        Raises:
            InputError: If the treaty has annual terms, for which ``Compound.net`` serves; or ``claim`` is not the
                distribution of a whole, non-negative claim.
        """
        return Share(reported_claims(claim), self.kept())

    def ceded(self, claim: Distribution | Fit) -> Share:
        """The reinsurer's part of one claim.

        Args:
            claim: The distribution of a gross claim, or its fit.

        Returns:
            The distribution of the ceded claim, with an atom at zero for the claims that cede nothing.

        Raises:
            InputError: If the treaty has annual terms, for which ``Compound.ceded`` serves; or ``claim`` is not the
                distribution of a whole, non-negative claim.
        """
        return Share(reported_claims(claim), self.kept().rest())

    def recoveries(self, claims: npt.ArrayLike) -> np.ndarray:
        """The reinsurance recoveries on given claims.

        Args:
            claims: Gross amounts.

        Returns:
            What the reinsurer pays of each.

        Raises:
            InputError: If the treaty has annual terms.
        """
        return np.asarray(self.kept().rest().of(np.asarray(claims, float)))


def no_share_of_one_claim(cause: str) -> InputError:
    """The error for asking what an annual treaty pays of one claim."""
    return InputError(
        f"{cause}, so what it pays of one claim depends on the year's other claims. Apply it to the year, as in "
        "Compound(frequency, claim).net(treaty) or .ceded(treaty)."
    )


class Excess(Treaty):
    """A cover of ``limit``, which may be None, above a ``retention``."""

    limit: Real | None
    retention: Real

    def _check_terms(self, name: str, share: Real, premium: Real | None) -> None:
        terms = vars(self)
        if not is_traced(self.limit) and self.limit == math.inf:
            terms["limit"] = None
        if self.limit is not None:
            positive(self.limit, f"The {name}'s limit")
        positive(self.retention, f"The {name}'s retention", or_zero=True)
        if premium is not None:
            positive(premium, "`premium`", or_zero=True)
        positive(share, "`share`")
        if not is_traced(share) and share > 1:
            raise InputError(f"`share` is {share}, but must be at most 1. Write 80% as 0.8.")
        terms.update({name: float(term) for name, term in terms.items() if isinstance(term, int | np.number)})

    @property
    def edges(self) -> list[Real]:
        """Where the cover begins, and where it ends if it does. Traced terms that are out of range make them NaN."""
        start = self.retention
        if is_traced(self):
            is_valid = (as_vector(jax.tree.leaves(self)) >= 0).all() & (vars(self)["share"] <= 1)
            start = start * jnp.where(is_valid, 1, np.nan)
        return [start] if self.limit is None else [start, start + self.limit]

    def _covered(self) -> Sharing:
        return Sharing(as_vector([0.0, *self.edges]), 1.0 * (np.arange(1 + len(self.edges)) == 1))

    @property
    def name(self) -> str:
        """The limit and the retention, as in ``40 xs 10``."""
        return f"{'unlimited' if self.limit is None else figure(self.limit)} xs {figure(self.retention)}"


class Layer(Excess):
    r"""An excess-of-loss layer, $L$ xs $R$, which covers $\min((X - R)_+, L)$ of each claim $X$.

    The annual terms apply to the year's sum of those parts. Without ``reinstatements`` or an ``aggregate_limit``, the
    annual cover is unlimited. All terms are for the whole layer, of which ``share`` is placed.

    Args:
        limit: The limit $L$ for each claim, or None for an unlimited layer.
        retention: The retention $R$, or attachment point.
        aggregate_deductible: The annual aggregate deductible: the first part of the sum, which the insurer bears.
        reinstatements: The number of reinstatements. The annual cover is ``(reinstatements + 1) * limit``.
        aggregate_limit: The annual aggregate limit, in place of ``reinstatements``.
        premium: The layer's premium, on which reinstatement premiums are charged pro rata to the amount.
        reinstatement_rates: Shares of the premium: one for all reinstatements, or one for each. By default 1, which
            is 100%, but 0 if the annual cover is unlimited.
        share: The share placed, above 0 and at most 1.

    Raises:
        InputError: If a term is out of range, or terms contradict each other.

    Examples:
        >>> import solvjax as sj
        >>> sj.Layer(limit=40, retention=10).recoveries([5, 25, 90])
        array([ 0., 15., 40.])
        >>> str(sj.Layer(200, 50, aggregate_deductible=50, reinstatements=1, premium=100))
        '200 xs 50 (aggregate deductible 50, 1 reinstatement at 100% of 100)'
    """

    aggregate_deductible: Real | None = None
    reinstatements: Real | None = None
    aggregate_limit: Real | None = None
    premium: Real | None = None
    reinstatement_rates: Real | Sequence[Real] | None = None
    share: Real = 1.0

    def __post_init__(self) -> None:
        if self.reinstatements is not None and not is_traced(self.reinstatements):
            whole(self.reinstatements, "`reinstatements`", 0, MOST_REINSTATEMENTS)
        self._check_terms("layer", self.share, self.premium)
        if self.aggregate_deductible is not None:
            positive(self.aggregate_deductible, "`aggregate_deductible`", or_zero=True)
            if not is_traced(self.aggregate_deductible) and self.aggregate_deductible == 0:
                vars(self)["aggregate_deductible"] = None
        if self.aggregate_limit is not None:
            positive(self.aggregate_limit, "`aggregate_limit`")
            if self.reinstatements is not None:
                raise InputError("`reinstatements` sets the aggregate limit. Give it or `aggregate_limit`, not both.")
        if self.limit is None and (self.reinstatements is not None or self.reinstatement_rates is not None):
            raise InputError("A layer without a limit has nothing to reinstate. Give it a limit, or `aggregate_limit`.")
        if self.reinstatement_rates is not None:
            self._check_rates()

    def _check_rates(self) -> None:
        given: Any = self.reinstatement_rates
        rates: list[Any] = list(given) if isinstance(given, Sequence) or np.ndim(given) else [given]
        positive(rates, "`reinstatement_rates`", or_zero=True)
        if not is_traced(rates):
            rates = list(map(float, rates))
            if max(rates, default=0) > 5:
                raise InputError(f"`reinstatement_rates` is {given}, but must be shares. Write 100% as 1.")
            if self.premium is None and any(rates):
                raise InputError("`reinstatement_rates` are shares of the `premium`. Give that too.")
        counted = self.reinstatements
        if not rates or (len(rates) > 1 and counted is not None and not is_traced(counted) and len(rates) != counted):
            raise InputError(
                f"There are {len(rates)} `reinstatement_rates`. Give one rate, or one for each of the `reinstatements`."
            )
        vars(self)["reinstatement_rates"] = tuple(rates)

    @classmethod
    def from_text(cls, text: str) -> Self:
        """A layer from its usual notation.

        Args:
            text: The limit and then the retention, as in ``40xs10``, ``4m xs 1m`` or ``unlimited xs 10``.

        Returns:
            The layer, without annual terms.

        Raises:
            InputError: If the text is not of that form.
        """
        found = re.fullmatch(r" *(.+?) *(?:xs|x|excess of) *([^x]+)", text.lower())
        limit, retention = map(amount_in, found.groups()) if found else (None, None)
        if not found or retention is None or (limit is None and found[1] not in ("unlimited", "inf")):
            raise InputError(
                f"{text!r} is no layer. Write its limit and then its retention, as in 40xs10 or unlimitedxs10, with "
                "no thousands separators."
            )
        return cls(limit, retention)

    @property
    def cover(self) -> Real | None:
        """The most that the whole layer pays in a year."""
        if self.reinstatements is None or self.limit is None:
            return self.aggregate_limit
        return (self.reinstatements + 1) * self.limit

    @property
    def rates(self) -> Sequence[Real]:
        """The rate of each reinstatement, of which the last goes on. It is empty if they are free by default."""
        if self.reinstatement_rates is not None:
            return self.reinstatement_rates  # type: ignore[return-value]
        return () if self.cover is None or self.limit is None else (1.0,)

    @property
    def has_annual_terms(self) -> bool:
        """Whether what a claim costs the insurer depends on the year's other claims."""
        return self.aggregate_deductible is not None or self.cover is not None or bool(self.rates)

    def annual_terms(self) -> tuple[Sharing, Sharing]:
        """Of the year's sum in the whole layer: the recovery, and the reinstatement premium for a premium of 1."""
        xp = library_of(self)
        first, cover = 0.0 if self.aggregate_deductible is None else self.aggregate_deductible, self.cover
        edges: list[Real] = [0.0]
        recovered, charged = [0.0], [0.0 * first]
        if self.limit is not None and self.rates:
            reinstated = np.inf if cover is None else xp.maximum(cover - self.limit, 0)
            edges += [first + xp.minimum(number * self.limit, reinstated) for number in range(len(self.rates))]
            recovered += [1.0] * len(self.rates)
            charged += [rate / self.limit for rate in self.rates]
            first += reinstated
        if cover is not None or not self.rates:
            edges, recovered, charged = [*edges, first], [*recovered, 1.0], [*charged, 0.0]
        if cover is not None:
            edges, recovered, charged = [*edges, edges[1] + cover], [*recovered, 0.0], [*charged, 0.0]
        return Sharing(as_vector(edges), np.array(recovered)), Sharing(as_vector(edges), as_vector(charged))

    def kept(self) -> Sharing:
        if self.has_annual_terms:
            raise no_share_of_one_claim("The layer has annual terms")
        return self._covered().times(self.share).rest()

    def _reinstatements_in_words(self) -> str:
        count = "unlimited reinstatements"
        if self.reinstatements is not None:
            count = f"{self.reinstatements:g} reinstatement{'s' if self.reinstatements != 1 else ''}"
        elif self.aggregate_limit is not None:
            count = f"aggregate limit {figure(self.aggregate_limit)}"
        if self.reinstatements == 0 or self.limit is None:
            return count
        if not self.premium or not any(self.rates):
            return count.replace("reinstatement", "free reinstatement")
        verb = "" if self.aggregate_limit is None else ", reinstated"
        return f"{count}{verb} at {', '.join(map(percent, self.rates))} of {figure(self.premium)}"

    def __str__(self) -> str:
        terms = []
        if self.aggregate_deductible is not None:
            terms.append(f"aggregate deductible {figure(self.aggregate_deductible)}")
        if self.cover is not None or self.rates:
            terms.append(self._reinstatements_in_words())
        if self.share != 1:
            terms.append(f"{percent(self.share)} placed")
        return f"{self.name} ({', '.join(terms)})" if terms else self.name


class StopLoss(Excess):
    r"""A stop-loss treaty, which covers $\min((S - R)_+, L)$ of the year's aggregate loss $S$.

    Apply it with ``Compound.net`` or ``Compound.ceded``.

    Args:
        limit: The limit $L$, or None for an unlimited cover.
        retention: The retention $R$, as an amount.
        share: The share placed, above 0 and at most 1.
        premium: The premium for the whole cover. It enters only the cost of a programme.

    Raises:
        InputError: If a term is out of range.

    Examples:
        >>> import solvjax as sj
        >>> year = sj.Compound(sj.Poisson(100), sj.Lognormal(0, 2))
        >>> round(float(year.net(sj.StopLoss(limit=2000, retention=1500)).quantile(0.995)))
        1500
    """

    share: Real = 1.0
    premium: Real | None = None

    def __post_init__(self) -> None:
        self._check_terms("stop loss", self.share, self.premium)

    def of_total(self) -> Sharing:
        """The reinsurer's part of the year's total."""
        return self._covered().times(self.share)

    def kept(self) -> Sharing:
        raise no_share_of_one_claim("A stop loss covers the year's total")

    def __str__(self) -> str:
        return f"a stop loss of {self.name}" + (f" ({percent(self.share)} placed)" if self.share != 1 else "")
