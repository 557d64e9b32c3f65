"""The delay from a loss to its report, from claims that are seen only if they were reported by the valuation.

This is Lynden-Bell's product-limit estimator for right-truncated data, in bands of the delay. Its reverse hazard in a
band is the share of the claims reported by the band's end that were reported within it.
"""

from typing import NamedTuple, Self

import numpy as np

_BANDS = 24
_LEAST_AT_RISK = 20
_SLOWEST_DECAY = 0.7


def change_of_delay(delays: np.ndarray, ages: np.ndarray) -> float:
    """How much later recent claims are reported than older ones, if that is significant at 0.1%, and else 0.

    It is Mann and Whitney's probability that a recent claim's delay is the longer, less a half. Both groups are cut
    at a delay that all their claims could show. Three ages are tried as the border between them.
    """
    changes = [0.0]
    for border in ages.max() * np.array([0.2, 0.4, 0.6]):
        is_shown = (ages >= border / 2) & (delays <= border / 2)
        recent, older = delays[is_shown & (ages < border)], np.sort(delays[is_shown & (ages >= border)])
        if recent.size and older.size:
            below = sum(np.searchsorted(older, recent, side).mean() for side in ("left", "right")) / (2 * older.size)
            if abs(below - 0.5) > 3.6 * np.sqrt((1 / recent.size + 1 / older.size) / 12):
                changes.append(below - 0.5)
    return max(changes, key=abs)


class ReportingDelay(NamedTuple):
    """For the bands that end at the ``edges``: the claims reported ``within`` each, and ``earlier`` than it.

    Only claims that are old enough to have shown the whole band count. The last edge is the horizon.
    """

    edges: np.ndarray
    within: np.ndarray
    earlier: np.ndarray

    @classmethod
    def of(cls, delays: np.ndarray, ages: np.ndarray) -> Self:
        """From each claim's delay and its age at the valuation, as whole numbers of one unit."""
        horizon = np.sort(ages)[-max(1, len(ages) // 10, min(_LEAST_AT_RISK, len(ages) // 4))]
        inner = np.quantile(delays, np.linspace(0, 1, _BANDS, endpoint=False) ** 1.5, method="inverted_cdf")
        edges = np.unique(np.minimum([*inner, *np.linspace(0, horizon, 7).round()], horizon))
        starts = np.append(-1, edges[:-1])
        within, earlier = np.zeros((2, len(edges)))
        for band, (start, end) in enumerate(zip(starts, edges, strict=True)):
            shown = delays[(ages >= end) & (delays <= end)]
            within[band], earlier[band] = np.sum(shown > start), np.sum(shown <= start)
        return cls(edges, within, earlier)

    def _by_horizon(self, count: int, generator: np.random.Generator | None) -> np.ndarray:
        """At each edge, the share reported of all that are reported by the horizon; a row for each draw."""
        # Half a claim keeps a band that is empty by chance from ruling out all shorter delays.
        counts = np.stack([self.within[1:], np.maximum(self.earlier[1:], 0.5)])[:, None]
        if generator is not None:
            # Few claims are old enough for the last bands. Where reports have not died out, Jeffreys's prior is added.
            is_alive = np.convolve(self.within, np.ones(2))[1:-1] > 0
            counts[0] += 0.5 * (is_alive & (self.edges[1:] > 0.7 * self.edges[-1]))
            counts = generator.standard_gamma(np.repeat(counts, count, axis=1))
        within, earlier = counts
        kept = np.cumprod((earlier / (earlier + within))[:, ::-1], axis=1)[:, ::-1]
        return np.column_stack([kept, np.ones(len(kept))])

    def _at(self, ages: np.ndarray, table: np.ndarray) -> np.ndarray:
        """A table by the edges, read along straight lines."""
        return table @ np.array([np.interp(ages, self.edges, unit) for unit in np.eye(len(self.edges))])

    def reported_by(self, ages: np.ndarray, count: int = 1, generator: np.random.Generator | None = None) -> np.ndarray:
        """The share of the claims that is reported at each age: one row, or with a generator so many posterior draws.

        Beyond the horizon, reports are taken to die away geometrically, as from its second third to its last.
        """
        table = self._by_horizon(count, generator)
        horizon = max(self.edges[-1], 1)
        middle, last = np.diff(self._at(horizon * np.array([1, 2, 3]) / 3, table)).T[..., None]
        decay = np.minimum(last / np.maximum(middle, 1e-9), _SLOWEST_DECAY)
        beyond = last * decay / (1 - decay)
        passed = 1 - decay ** (3 * np.maximum(ages / horizon - 1, 0))
        return np.asarray((self._at(ages, table) + beyond * passed) / (1 + beyond))

    def median(self) -> float:
        """The delay by which half the claims are reported, or the horizon."""
        return float(np.interp(0.5, self.reported_by(self.edges)[0], self.edges))
