"""The allowance for an adverse development cover in the 2027 regime (Articles 117(4)-(5) and 148(4)-(5))."""

from __future__ import annotations

from solvjax.core.checks import finite, positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record


class AdverseDevelopmentCover(Record):
    r"""Reinsurance of a segment's reserve, which from 2027 multiplies its reserve sigma by a factor.

    The factor is $(3 \sigma B - R + P) / (3 \sigma B)$, and at least 0. Here $B$ is the best estimate, $R$ is the
    recovery if the reserve runs off at $B (1 + 3 \sigma)$, and $P$ is the additional premium.

    Args:
        attachment: The run-off of the reserve above which it pays. The cover counts only if this is at most the best
            estimate plus one standard deviation.
        limit: The width of the cover.
        share: The part of that which is ceded.
        premium: Any additional premium that falls due when it pays.
        best_estimate: The nominal net best estimate of the claims. By default it is the segment's reserve volume.

    Raises:
        InputError: If the attachment, the limit, the share or the best estimate is not positive, or the share is
            above 1.

    Examples:
        >>> import solvjax as sj
        >>> cover = sj.AdverseDevelopmentCover(attachment=1050, limit=200, share=0.8, premium=20)
        >>> cover.is_recognised(1000, 0.11), round(cover.factor(1000, 0.11), 3)
        (True, 0.576)
    """

    attachment: float
    limit: float
    share: float = 1.0
    premium: float = 0.0
    best_estimate: float | None = None

    def __post_init__(self) -> None:
        for name in "attachment", "limit", "share":
            positive(getattr(self, name), name)
        finite(self.premium, "premium")
        if self.best_estimate is not None:
            positive(self.best_estimate, "best_estimate")
        if self.share > 1:
            raise InputError(f"share is {self.share}, but must be at most 1. For 80%, write 0.8.")

    def is_recognised(self, reserve: float, sigma: float) -> bool:
        """Whether the standard formula allows for the cover.

        Args:
            reserve: The segment's reserve volume, which stands for a missing ``best_estimate``.
            sigma: Its standard deviation for reserve risk, as a share of the volume.

        Returns:
            Whether it attaches at most one standard deviation above the best estimate.
        """
        return self.attachment <= (self.best_estimate or reserve) * (1 + sigma) * (1 + 1e-12)

    def factor(self, reserve: float, sigma: float) -> float:
        """The factor on the reserve sigma.

        Args:
            reserve: The segment's reserve volume, which stands for a missing ``best_estimate``.
            sigma: Its standard deviation for reserve risk, as a share of the volume.

        Returns:
            The factor, which exceeds 1 if the additional premium exceeds the recovery.
        """
        best_estimate = self.best_estimate or reserve
        stress = 3 * sigma * best_estimate
        recovered = self.share * min(max(best_estimate + stress - self.attachment, 0), self.limit)
        return max(0.0, (stress - recovered + max(self.premium, 0)) / stress) if stress else 1.0
