"""Stratified sampling among plausible models whose years are costly, where only the heaviest ones matter much.

The models are ranked by their largest claim. The top ones are all computed. Of the others, one in each run of
neighbouring ranks is, and stands for that run.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.capital.replicated_years import Models, Years
from solvjax.runtime.compiling import Kernel

_TOP_SHARE = 1 / 8
_STRATUM = 14
"""So a batch of 2,048 comes down to 384."""
_TELLING_SHARE, _LEAST_FOUND = 0.04, 0.95


def _largest_claims(models: Models, level: Array) -> Array:
    def of_one(model: Models) -> Array:
        each = [claim.inverse_survival(jnp.minimum((1 - level) / number.rate, 0.5)) for number, claim in model.sources]
        return jnp.stack(each).max()

    return jax.vmap(of_one)(models)


_kernel = Kernel(_largest_claims, light=True)


class Thinning(NamedTuple):
    """The rows of a batch that are ``computed``, and for every row the place among those of its ``stand_in``."""

    computed: np.ndarray
    stand_in: np.ndarray
    is_top: np.ndarray

    @classmethod
    def of(cls, models: Models, level: float) -> Self:
        """For a batch of models, and the level of their quantiles."""
        descending = np.argsort(-np.asarray(_kernel(models, level)), kind="stable")
        ranks, top = np.argsort(descending), round(_TOP_SHARE * len(descending))
        strata = np.where(ranks < top, ranks, top + (ranks - top) // _STRATUM)
        # The rows are in random order, so a stratum's first is a random one.
        return cls(np.unique(strata, return_index=True)[1], strata, ranks < top)

    def keeps_the_highest(self, quantiles: np.ndarray) -> bool:
        """Whether the top holds nearly all of the models that set the interval's upper end, given every quantile."""
        highest = np.argsort(quantiles)[-max(1, round(_TELLING_SHARE * len(quantiles))) :]
        return bool(self.is_top[highest].mean() >= _LEAST_FOUND)


def thinned_years(batches: Iterable[Models], run: Callable[[list[Models]], Years], level: float) -> Years:
    """What ``run`` gives for every model of these batches, from running it on a few."""
    chosen: list[Models] = []
    stand_ins = []
    for models in batches:
        thinning = Thinning.of(models, level)
        stand_ins.append(thinning.stand_in + sum(each.count_of_rows for each in chosen))
        chosen.append(models.rows(thinning.computed))
    years = run([jax.tree.map(lambda *leaves: np.concatenate(leaves), *chosen)])
    return Years(*(table[np.concatenate(stand_ins)] for table in years))
