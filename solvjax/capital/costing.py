"""What one layer is expected to pay in a year, and how often, for each of many models."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.capital.replicated_years import Models
from solvjax.core.types import Numbers
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.models.compound.grid import Sources, added, chance_of_any, mean_of, shared
from solvjax.models.compound.layer_sum import LayerSum
from solvjax.models.compound.year import LEAST_CHANCE
from solvjax.models.treaties import Layer, Sharing
from solvjax.runtime import batches
from solvjax.runtime.compiling import Kernel

_HAZARD_STEP, _HAZARD_STEPS = 0.04, 768


class Costing(NamedTuple):
    """Of a whole layer in one year. ``reinstated`` is the expected reinstatement premium, for a premium of 1."""

    expected_loss: Numbers
    standard_deviation: Numbers
    reinstated: Numbers
    attachment: Numbers
    """The probability that it pays anything."""
    exhaustion: Numbers
    """The probability that it pays all of its annual cover."""

    @property
    def fair_premium(self) -> Numbers:
        """The premium that, with those for reinstatement, is expected to equal the loss."""
        return self.expected_loss / (1 + self.reinstated)


def _mean_square(part: Distribution) -> Array:
    """By the midpoint rule on its quantiles, and as a Pareto's beyond those."""
    ends = part.survival(0.0) * np.exp(-_HAZARD_STEP * np.arange(_HAZARD_STEPS + 1))
    squares = part.inverse_survival(jnp.maximum((ends[1:] + ends[:-1]) / 2, 1e-35)) ** 2
    beyond = squares[-1] * ends[-1] / (1 - 2 / part.tail_index)
    return jnp.where(part.tail_index > 2, beyond - squares @ jnp.diff(ends), np.inf)


def _costing(sources: Sources, parts: tuple[Sharing, ...], recovery: Sharing, charge: Sharing, cells: int) -> Costing:
    first, last = recovery.edges[1], recovery.edges[-1]
    lattice, probabilities = in_layer = LayerSum.of(sources, parts, last, cells)
    claims, sums = shared(sources, parts), lattice.sums
    mean = mean_of(claims)
    variance = added(
        frequency.rate * (_mean_square(claim) + (frequency.variance_ratio - 1) * claim.mean() ** 2)
        for frequency, claim in claims
    )

    def expected(terms: Sharing) -> Array:
        return jnp.maximum(
            jnp.where(terms.shares[-1] > 0, terms.shares[-1] * mean, 0) + in_layer.mean_of_bends(terms), 0
        )

    def chance_of(is_reached: Array) -> Array:
        chance = probabilities @ is_reached
        return jnp.where(chance < LEAST_CHANCE, 0, jnp.minimum(chance, 1))

    loss, is_unlimited = expected(recovery), recovery.shares[-1] > 0
    square = jnp.where(
        is_unlimited,
        variance + (mean - first) ** 2 - probabilities @ jnp.minimum(sums - first, 0) ** 2,
        probabilities @ recovery.of(sums) ** 2,
    )
    margin = lattice.step / 1000
    return Costing(
        expected_loss=loss,
        standard_deviation=jnp.where(jnp.isfinite(square), jnp.sqrt(jnp.maximum(square - loss**2, 0)), np.inf),
        reinstated=expected(charge),
        attachment=jnp.where(first > 0, chance_of(sums > first + margin), chance_of_any(claims)),
        exhaustion=jnp.where(is_unlimited, 0, chance_of(sums > last - margin)),
    )


def _of_each(models: Models, parts: tuple[Sharing, ...], terms: tuple[Sharing, Sharing], cells: int) -> Costing:
    return batches.over(lambda model: _costing(model.sources, parts, *terms, cells), models, on_cpu=16)


def _of_one(model: Models, parts: tuple[Sharing, ...], terms: tuple[Sharing, Sharing]) -> Costing:
    return _costing(model.sources, parts, *terms, 4096)


_each_kernel, _one_kernel = Kernel(_of_each, "cells"), Kernel(_of_one, light=True)


def costing(model: Models, parts: tuple[Sharing, ...], layer: Layer) -> Costing:
    """For one model. ``parts`` are the layer's of an amount from each source."""
    return Costing(*map(float, jax.device_get(_one_kernel(model, parts, layer.annual_terms()))))


def costings(models: Models, parts: tuple[Sharing, ...], layer: Layer) -> Costing:
    """For each of a batch of models, on a coarser lattice."""
    terms = layer.annual_terms()
    batched = batches.Batched(_each_kernel, lambda rows: (rows, parts, terms, 512), models, on_cpu=128, numbers=2048)
    return Costing(*batched(models))
