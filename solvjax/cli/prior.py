"""The options that change the tail's prior."""

from solvjax.cli.options import option
from solvjax.core.errors import InputError
from solvjax.core.types import Document
from solvjax.inference.tail.prior import TailPrior

_MEANINGS = {
    "alpha": "The prior's Pareto alpha at the 1-in-200 claim",
    "alpha_deviation": "The standard deviation of its logarithm",
    "trend": "How alpha grows along the tail: 0 for a Pareto, 1 for a Weibull",
    "trend_deviation": "The standard deviation of that trend",
    "roughness": "How far alpha wanders around its trend",
}
PRIOR = (
    *(
        option(f"prior_{name}", float | None, f"{meaning}. Default: {getattr(TailPrior(), name):g}.")
        for name, meaning in _MEANINGS.items()
    ),
    option("no_prior", bool, "Fit the tail by its likelihood alone.", "--no-prior", default=False),
)


def prior_of(options: Document) -> TailPrior | None:
    """The prior that a command's options ask for."""
    changes = {name: options[f"prior_{name}"] for name in _MEANINGS if options[f"prior_{name}"] is not None}
    if options["no_prior"] and changes:
        raise InputError("--no-prior turns off the prior that another option sets. Give one or the other.")
    return None if options["no_prior"] else TailPrior(**changes)
