"""Integrals from a fixed edge up to any point, by composite Gaussian quadrature."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

Integrand = Callable[[Array], Array]


def over_panels(integrand: Integrand, starts: Array, stops: Array, nodes: int) -> Array:
    """The integral from each start to its stop."""
    places, weights = np.polynomial.legendre.leggauss(nodes)
    half = (stops - starts) / 2
    return half * (integrand((starts + half)[..., None] + half[..., None] * places) * weights).sum(axis=-1)


def running_integral(integrand: Integrand, edges: Array, nodes: int) -> Integrand:
    """The integral from the first of the ascending edges, as a function of its end, which stops at the last edge."""
    before = jnp.cumsum(jnp.append(0, over_panels(integrand, edges[:-1], edges[1:], nodes)))

    def up_to(end: Array) -> Array:
        end = jnp.clip(end, edges[0], edges[-1])
        panel = jnp.clip(jnp.searchsorted(edges, end, side="right") - 1, 0, edges.size - 2)
        return before[panel] + over_panels(integrand, edges[panel], end, nodes)

    return up_to
