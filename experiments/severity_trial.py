"""The coverage and the score of tail_quantile's 95% interval, against a generalised Pareto with a flat prior."""

from collections.abc import Iterator

import numpy as np

import solvjax as sj
from experiments._truths import Truth, further_truths, judged, shared_trials
from experiments.harness import Run
from solvjax.core.result import Table
from solvjax.core.text import decimals, percent

CASES = (300, 0.995), (1000, 0.995), (1000, 0.9995), (5000, 0.995)


def _cell(truth: Truth, size: int, level: float, trials: int, seed: int) -> tuple[float, float, float]:
    """The coverage, the score, and the reference's score on the same samples."""
    samples = truth(np.random.default_rng(seed).random((trials, size)))
    true_value = float(truth(np.array(level)))
    ours = [(found.lower, found.estimate, found.upper) for found in (sj.tail_quantile(each, level) for each in samples)]
    shared = shared_trials()
    theirs = [shared.claim_interval(each, level) if shared else [np.nan] * 3 for each in samples]
    return *judged(np.array(ours), true_value), judged(np.array(theirs), true_value)[1]


def _table(title: str, truths: dict[str, Truth], trials: int) -> Table:
    cells = np.array(
        [[_cell(truth, *case, trials, seed) for case in CASES] for seed, truth in enumerate(truths.values())]
    )
    coverage, scores, references = np.moveaxis(cells, -1, 0)
    ratios = scores / references
    rows = [
        (name, *(f"{percent(covered, 3)} {decimals(ratio, '.2f')}" for covered, ratio in zip(*own, strict=True)))
        for name, *own in zip([*truths, "mean"], [*coverage, coverage.mean(0)], [*ratios, ratios.mean(0)], strict=True)
    ]
    note = (
        f"Coverage, and the score over the reference's, in {trials} trials a cell. Mean coverage: "
        f"{percent(coverage.mean(), 3)}; least: {percent(coverage.min(), 3)}. Mean of the ratios: "
        f"{decimals(ratios.mean(), '.3f')}. Ratio of the mean scores: "
        f"{decimals(scores.mean() / references.mean(), '.3f')}."
    )
    return Table(title, ("truth", *(f"{size}, {percent(level)}" for size, level in CASES)), rows, note)


def run(settings: Run) -> Iterator[Table]:
    """A table for the trials' thirteen truths, and one for further ones."""
    trials = settings.size(400, 2)
    if shared := shared_trials():
        yield _table("The thirteen truths", shared.truths(), trials)
    yield _table("Further truths", further_truths(), trials)
