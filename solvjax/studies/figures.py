"""From a cell's stored rows to its lines of the study's table."""

from typing import NamedTuple

import numpy as np

from solvjax.core.errors import UndefinedError
from solvjax.core.remarks import other_than
from solvjax.core.status import Status
from solvjax.core.types import Document
from solvjax.inference.resampling import intervals
from solvjax.inference.resampling.comparison import Difference
from solvjax.inference.resampling.precision import Verdict
from solvjax.inference.resampling.study import BiasStudy
from solvjax.studies.cells import Part
from solvjax.studies.design import Design
from solvjax.studies.folder import read_chunks
from solvjax.studies.result import DIFFERENCES
from solvjax.studies.schedule import Series
from solvjax.studies.subjects import subject_of


class Figures(NamedTuple):
    """A cell's row for each statistic, its warnings, and the records of the runs that made it."""

    rows: list[Document]
    warnings: list[str]
    runs: list[Document]


def _moments(study: BiasStudy, truth_error: float, levels: list[float]) -> Document:
    """The figures of one statistic, in which NaN marks one that is absent."""

    def figure(name: str) -> float:
        try:
            return float(getattr(study, name)[0])
        except UndefinedError:  # too few replicates are usable
            return np.nan

    usable = study.usable(0)[:, 0]
    truth = float(study.reference[0])
    defined = usable.size > 0 and not np.isnan(usable).any()
    with np.errstate(invalid="ignore", over="ignore"):
        row = {
            "mean": float(usable.mean()) if defined else np.nan,
            "bias": figure("bias"),
            "bias_error": float(np.hypot(figure("bias_error"), truth_error)),
            "relative_bias": figure("bias") / truth if truth else np.nan,
            "standard_error": figure("standard_error"),
            "rmse": figure("rmse"),
            "median_bias": figure("median_bias"),
        }
    ends = intervals.order_statistics(usable, np.array(levels)) if defined else np.full(len(levels), np.nan)
    row |= {f"q{level}": end for level, end in zip(levels, ends.tolist(), strict=True)}
    counts = np.bincount(study.status, minlength=max(Status) + 1).tolist()
    flagged = {str(status): counts[status] for status in (Status.BOUNDARY, Status.UNIDENTIFIED)}
    failures = {"failures": sum(counts[Status.NOT_CONVERGED :]), "not_finite": int(np.sum(~np.isfinite(usable)))}
    return {"replicates": study.status.size, **failures, **flagged, **row}


def _interval_score(lower: np.ndarray, upper: np.ndarray, truth: float, confidence: float) -> float:
    """Gneiting and Raftery's, on the log scale: the width, and a penalty for each miss."""
    if not lower.size or truth <= 0 or not (lower > 0).all():
        return np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        below, above = np.log(lower / truth), np.log(upper / truth)
        return float(np.mean(above - below + 2 / (1 - confidence) * (np.maximum(below, 0) - np.minimum(above, 0))))


def _coverage(trials: Series, name: str, truth: float) -> Document:
    """From a cell's trials, or from its replicates if those have intervals."""
    number, cell = trials.entry.number, trials.entry.cell
    chunks = trials.folder.first(number, trials.part, trials.total)
    values, status = (part[: trials.total] for part in read_chunks(chunks, [f"{name} lower", f"{name} upper"])[0])
    # An interval that is undefined has two infinite ends, and must not count as covering.
    lower, upper = values[(status < Status.NOT_CONVERGED) & np.isfinite(values).any(axis=1)].T
    share = float(np.mean((lower <= truth) & (truth <= upper))) if lower.size else np.nan
    is_bootstrap = cell.coverage and not cell.has_intervals
    confidence = cell.coverage.confidence if is_bootstrap else cell.estimator.get("confidence", 0.95)  # type: ignore[union-attr]
    return {
        "trials": trials.total,
        "failed_trials": trials.total - lower.size,
        "coverage": share,
        "coverage_error": float(np.sqrt(share * (1 - share) / max(1, lower.size))),
        "median_width": float(np.median(upper - lower)) if lower.size else np.nan,
        "interval_score": _interval_score(lower, upper, truth, confidence),
    }


def _study_of(replicates: Series, name: str) -> tuple[BiasStudy, list[Document]]:
    """One statistic's replicates, and the records of the runs that made them."""
    number, cell, count = replicates.entry.number, replicates.entry.cell, replicates.total
    subject = subject_of(cell)
    (values, status), runs = read_chunks(replicates.folder.first(number, Part.REPLICATES, count), [name])
    truth = subject.truth()[0][[cell.statistics.index(name)]]
    return BiasStudy(truth, values[:count], status[:count], (name,), subject.size), runs


def _differences(study: BiasStudy, baseline: Series) -> Document:
    found = Difference.of(study, _study_of(baseline, study.names[0])[0])
    figures = (float(np.ravel(each)[0]) for each in found[:4])
    return {"baseline": baseline.entry.estimator, **dict(zip(DIFFERENCES, figures, strict=True))}


def figures_of(replicates: Series, trials: Series | None, baseline: Series, design: Design) -> Figures:
    """A cell's figures. One statistic is read at a time, so that a long study needs little memory."""
    (number, truth_name, estimator_name, cell) = replicates.entry
    count = replicates.total
    subject = subject_of(cell)
    trials = replicates if cell.has_intervals else trials
    fields = {key: value for key, value in cell.truth.items() if not isinstance(value, list | dict) and key != "sha256"}
    labels = {"cell": number, "truth": truth_name, **fields, "estimator": estimator_name, "size": subject.size}
    found = Figures([], list(subject.warnings), [])
    for name, truth, error in zip(cell.statistics, *subject.truth(), strict=True):
        study, found.runs[:] = _study_of(replicates, name)
        row = {**labels, "before_record": cell.before_record, "statistic": name, "true_value": float(truth)}
        row |= {"true_value_error": float(error), **_moments(study, error, design.quantiles)}
        row |= {"target_reached": replicates.stopped} if replicates.target else {}
        row |= _coverage(trials, name, truth) if trials else {}
        row |= _differences(study, baseline) if baseline is not replicates else {}
        found.rows.append(row)
        # The table counts the fits on a bound, which are the rule for some models.
        found.warnings.extend(other_than(study.warnings, "boundary", "unidentified"))
        if row.get("failed_trials"):
            found.warnings.append(f"{row['failed_trials']:,} of {row['trials']:,} trials gave no interval for {name}.")
    for run in found.runs:
        found.warnings.extend(Verdict(run["narrow"], run["error"]).warnings)
    if replicates.target and not replicates.stopped:
        found.warnings.append(f"The target for the Monte Carlo error was not reached in {count:,} replicates.")
    if (held := max(chunk.rows.stop for chunk in replicates.stored.values())) > count:
        found.warnings.append(f"The folder holds replicates up to {held:,}, and the table uses the first {count:,}.")
    return found._replace(warnings=list(dict.fromkeys(found.warnings)))
