"""The note on the lognormal USP model: its tables 2 to 4, and interval coverage."""

from collections import defaultdict
from collections.abc import Iterator

import jax
import numpy as np

import solvjax as sj
from experiments.harness import Run
from solvjax.analyses.specific.usp import sigma_interval, sigma_statistic
from solvjax.core.result import Table
from solvjax.core.text import percent
from solvjax.inference.diagnostics.residuals import plain_normality

VOLUMES = [
    9676.15, 10797.97, 11359.06, 12077.69, 12796.59, 12756.40, 14006.16, 14393.32,
    15648.92, 16470.85, 16791.10, 17561.60, 18033.05, 19346.95, 20304.03,
]  # fmt: skip
LOSSES = [
    10161.46, 11339.77, 11927.50, 12682.92, 13438.07, 13395.49, 14710.58, 15113.51,
    16431.50, 17295.09, 17633.73, 18440.72, 18935.43, 20314.52, 21319.75,
]  # fmt: skip


def tables() -> Table:
    """Tables 2 to 4, from table 1."""
    model = sj.USP.fit(VOLUMES, LOSSES).model
    printed = {"x": (0.9693609, 0.8484788, 0.1191473, 0.9662723), "y": (0.9693530, 0.8483593, 0.1191039, 0.9663782)}
    rows = [
        (f"ln {series}: {name}", f"{expected:.7f}", f"{value:.7f}")
        for series, amounts in (("x", VOLUMES), ("y", LOSSES))
        for expected, (name, value) in zip(printed[series], plain_normality(np.log(amounts)).items(), strict=True)
    ]
    rows += [
        ("gamma", "-9.50717", f"{model.gamma:.5f}"),
        ("delta", "1", f"{model.delta:g}"),
        ("sigma", "0.0078%", percent(model.sigma, 6)),
        ("sigma times the factor", "0.00834%", percent(model.sigma * np.sqrt(16 / 14), 6)),
    ]
    return Table("Tables 2 to 4", ("", "printed", "computed"), rows, "The note prints its data rounded to cents.")


def growing(years: int, sigma: float, delta: float, growth: float = 6.4) -> sj.USP:
    """Volumes that grow steadily by a given factor in all, at a loss ratio of 70%."""
    return sj.USP(np.geomspace(100, 100 * growth, years), 0.7, sigma, delta)


def coverage(settings: Run) -> Table:
    """How often a 95% interval covers the true sigma."""
    cases = [(10, 0.07, 0.5, 6.4), (5, 0.07, 1, 2), (10, 0.25, 0, 100)]
    trials = settings.size(1000, 2)
    rows = []
    for case in settings.size(cases, cases[:1]):
        truth = growing(*case)
        hits = defaultdict(list)
        for trial in range(trials):
            fit = sj.USP.fit(truth.volumes, truth.sample(jax.random.key(1_000_000_000 + trial)))
            result = sj.bootstrap(fit, sigma_statistic, 2000, trial)
            intervals = {method: result["sigma"].interval(0.95, method) for method in ("percentile", "basic", "bc")}
            for method, (low, high) in (intervals | {"log basic": sigma_interval(result, 0.95)}).items():
                hits[method].append(low <= truth.sigma <= high)
        rows.append((", ".join(map(str, case)), *(percent(np.mean(each), 3) for each in hits.values())))
    return Table(
        f"Coverage in {trials:,} trials", ("years, sigma, delta, growth", *hits), rows, "The command uses the last."
    )


def run(settings: Run) -> Iterator[Table]:
    """The tables."""
    yield tables()
    yield coverage(settings)
