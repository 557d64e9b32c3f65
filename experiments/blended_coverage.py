"""How often each 95% interval covers the blended model's true 99.5% quantile, from 1,000 losses."""

from collections import defaultdict
from collections.abc import Iterator

import jax
import numpy as np

import solvjax as sj
from experiments.harness import Run
from solvjax.core.result import Table
from solvjax.core.text import percent
from solvjax.inference.empirical import quantile_interval
from solvjax.inference.resampling.bootstrap import METHODS

TRUTH = sj.Blended(mu=5.0, sigma=0.4, threshold=353.553971, alpha=3.9)


def quantile(model: sj.Blended) -> jax.Array:
    """The statistic."""
    return model.quantile(0.995)


def run(settings: Run) -> Iterator[Table]:
    """Each trial draws a sample, fits it with a tail of at most 5%, and forms every interval."""
    trials, replicates, calibration = settings.size((1000, 2048, ()), (2, 100, (20, 20)))
    intervals = defaultdict(list)
    for trial in range(trials):
        fit = sj.Blended.fit(TRUTH.sample(jax.random.key(1_000_000_000 + trial), 1000), max_tail_share=0.05)
        for scheme in ("parametric", "resample"):
            result = sj.bootstrap(fit, quantile, replicates, trial, scheme).calibrate(*calibration)
            for method in METHODS:
                intervals[f"{scheme}, {method}"].append(result.interval(0.95, method))
        intervals["empirical quantile"].append(np.array(quantile_interval(fit.data, 0.995, 0.95)))
    truth = float(quantile(TRUTH))
    rows = []
    for name, ends in intervals.items():
        lower, upper = np.transpose(ends)
        shares = (lower <= truth) & (truth <= upper), upper < truth, lower > truth
        rows.append((name, *(percent(share.mean(), 3) for share in shares), round(np.median(upper - lower))))
    note = f"A coverage near 95% has a standard error of {percent(np.sqrt(0.95 * 0.05 / trials), 2)}."
    yield Table(f"{trials:,} trials", ("interval", "covers", "too low", "too high", "median width"), rows, note)
