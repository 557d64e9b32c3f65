"""What the data behind a specific parameter must be, and which methods are not covered."""

DATA = {
    "gross_premium_sigma": (
        "The premiums and losses must be gross of reinsurance, and the losses must include expenses and be adjusted "
        "for catastrophes."
    ),
    "premium_sigma": (
        "The premiums and losses must be net of reinsurance, and the losses must include expenses and be adjusted for "
        "catastrophes."
    ),
    "reserve_sigma": "The data must be net of reinsurance, and include expenses.",
    "adjustment_factor": (
        "The claims must be before this treaty but net of any reinsurance that applies before it, and without "
        "expenses. The contract must be a recognisable one."
    ),
}
"""By the parameter that is replaced."""
NOT_COVERED = (
    "Annex XVII's stop-loss method, its revision-risk method and its weighting of homogeneous risk groups are not "
    "covered."
)
