"""From a cell's stored rows to its lines of the study's table."""

from typing import Any, NamedTuple

import numpy as np

from solvjax.core.remarks import other_than
from solvjax.core.status import Status
from solvjax.inference import intervals
from solvjax.inference.bias import BiasStudy
from solvjax.inference.precision import Verdict
from solvjax.studies.cells import Part
from solvjax.studies.design import Design
from solvjax.studies.folder import read_chunks
from solvjax.studies.schedule import Series
from solvjax.studies.subjects import subject_of


class Figures(NamedTuple):
    """A cell's row for each statistic, its warnings, and the records of the runs that made it."""

    rows: list[dict[str, Any]]
    warnings: list[str]
    runs: list[dict[str, Any]]


def _moments(study: BiasStudy, truth_error: float, levels: list[float]) -> dict[str, Any]:
    """NaN marks an absent figure. The bias and the spread give the others, which spares passes over the data."""
    usable = study.usable(0)[:, 0]
    truth = study.reference[0]
    count = np.float64(usable.size)
    bias = study.bias[0] if count else np.nan
    spread = study.standard_error[0] if count > 1 else np.nan
    defined = count and not np.isnan(usable).any()
    with np.errstate(all="ignore"):
        row = {
            "mean": usable.mean() if defined else np.nan,
            "bias": bias,
            "bias_error": np.hypot(spread / np.sqrt(count), truth_error),
            "relative_bias": bias / truth if truth else np.nan,
            "standard_error": spread,
            "rmse": np.hypot(bias, spread * np.sqrt(1 - 1 / count) if count > 1 else 0),
        }
    ends = intervals.order_statistics(usable, np.array(levels)) if defined else [np.nan] * len(levels)
    row = {
        name: float(value) for name, value in (*row.items(), *zip((f"q{level}" for level in levels), ends, strict=True))
    }
    counts = np.bincount(study.status, minlength=max(Status) + 1).tolist()
    flagged = {str(status): counts[status] for status in (Status.BOUNDARY, Status.UNIDENTIFIED)}
    failures = {"failures": sum(counts[Status.NOT_CONVERGED :]), "not_finite": int(np.sum(~np.isfinite(usable)))}
    return {"replicates": study.status.size, **failures, **flagged, **row}


def _coverage(trials: Series, name: str, truth: float) -> dict[str, Any]:
    chunks = trials.folder.first(trials.entry.number, Part.TRIALS, trials.total)
    values, status = (part[: trials.total] for part in read_chunks(chunks, [f"{name} lower", f"{name} upper"])[0])
    # An interval that is undefined has two infinite ends, and must not count as covering.
    lower, upper = values[(status < Status.NOT_CONVERGED) & np.isfinite(values).any(axis=1)].T
    share = float(np.mean((lower <= truth) & (truth <= upper))) if lower.size else np.nan
    return {
        "trials": trials.total,
        "failed_trials": trials.total - lower.size,
        "coverage": share,
        "coverage_error": float(np.sqrt(share * (1 - share) / max(1, lower.size))),
        "median_width": float(np.median(upper - lower)) if lower.size else np.nan,
    }


def figures_of(replicates: Series, trials: Series | None, design: Design) -> Figures:
    """Reads one statistic at a time, so that a long study needs little memory."""
    (number, truth_name, estimator_name, cell) = replicates.entry
    count = replicates.total
    subject = subject_of(cell)
    chunks = replicates.folder.first(number, Part.REPLICATES, count)
    fields = {key: value for key, value in cell.truth.items() if not isinstance(value, list | dict)}
    labels = {"cell": number, "truth": truth_name, **fields, "estimator": estimator_name, "size": subject.size}
    found = Figures([], [], [])
    for name, truth, error in zip(cell.statistics, *subject.truth(), strict=True):
        (values, status), found.runs[:] = read_chunks(chunks, [name])
        study = BiasStudy(np.array([truth]), values[:count], status[:count], (name,), subject.size)
        row = {**labels, "before_record": cell.before_record, "statistic": name, "true_value": float(truth)}
        row |= {"true_value_error": float(error), **_moments(study, error, design.quantiles)}
        row |= {"target_reached": replicates.stopped} if replicates.target else {}
        row |= _coverage(trials, name, truth) if trials else {}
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
