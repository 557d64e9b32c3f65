"""The allowance for an adverse development cover in the 2027 regime (Articles 117(4)-(5) and 148(4)-(5))."""

from solvjax.core.checks import finite, positive
from solvjax.core.errors import InputError
from solvjax.core.record import Record


class AdverseDevelopmentCover(Record):
    """Reinsurance of a segment's reserve, which from 2027 multiplies its reserve sigma by a factor.

    Args:
        attachment: The run-off of the reserve above which it pays. It counts only up to the reserve plus one sigma.
        limit: The width of the cover.
        share: The part of that which is ceded.
        premium: Any additional premium that falls due when it pays.
        best_estimate: The nominal net best estimate of the claims. By default it is the segment's reserve volume.

    Raises:
        InputError: If an amount is negative, or the share is above 1.

    Examples:
        >>> cover = AdverseDevelopmentCover(attachment=1050, limit=200, share=0.8, premium=20)
        >>> round(cover.factor(1000, 0.11), 6)
        0.575758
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
        """Whether it attaches within one standard deviation of the best estimate."""
        return self.attachment <= (self.best_estimate or reserve) * (1 + sigma) * (1 + 1e-12)

    def factor(self, reserve: float, sigma: float) -> float:
        """The factor on a reserve sigma, which may exceed 1."""
        best_estimate = self.best_estimate or reserve
        stress = 3 * sigma * best_estimate
        recovered = self.share * min(max(best_estimate + stress - self.attachment, 0), self.limit)
        return max(0.0, (stress - recovered + max(self.premium, 0)) / stress) if stress else 1.0
