"""A programme applied to simulated years claim by claim, in NumPy: a second opinion on the transforms."""

import numpy as np

import solvjax as sj


def _reinstatement_premium(layer: sj.Layer, recovery: np.ndarray) -> np.ndarray:
    if layer.limit is None or not layer.premium or not layer.rates:
        return 0 * recovery
    limits_used = (
        np.minimum(recovery, np.inf if layer.cover is None else max(layer.cover - layer.limit, 0)) / layer.limit
    )
    *first, last = layer.rates
    of_first = sum(rate * np.clip(limits_used - number, 0, 1) for number, rate in enumerate(first))
    return np.asarray(layer.premium * (of_first + last * np.maximum(limits_used - len(first), 0)))


def under_treaty(tower: sj.Tower, claims: np.ndarray, years: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The ceded and the net total of each of ``count`` years, from claims that each have the number of their year."""
    first, after = (1 - tower.quota_share, 1) if tower.quota_share_first else (1, 1 - tower.quota_share)
    gross, subject = np.bincount(years, claims, count), first * claims
    kept, premiums = first * gross, np.zeros(count)
    for layers in tower.layers, tower.event_layers:
        parts = [np.clip(subject - layer.retention, 0, layer.limit) for layer in layers]
        for layer, part in zip(layers, parts, strict=True):
            recovery = np.clip(np.bincount(years, part, count) - (layer.aggregate_deductible or 0), 0, layer.cover)
            kept -= layer.share * recovery
            premiums += layer.share * _reinstatement_premium(layer, recovery)
            subject = subject - layer.share * part
    net = after * (kept + premiums)
    stop = tower.stop_loss
    stopped = stop.share * np.clip(net - stop.retention, 0, stop.limit) if stop else 0
    return np.asarray(gross - after * kept + stopped), np.asarray(net - stopped)
