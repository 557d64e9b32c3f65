"""What a history's losses must be multiplied by to be in the unit of its volumes."""

import contextlib
import math
import re

import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.text import percent
from solvjax.tables.layout.headers import words_of
from solvjax.tables.layout.sheet import Sheet
from solvjax.tables.layout.units import is_per_cent, scale_of

RATIO = r"((gross|net|ultimate|incurred) )?((loss|claims?) ratios?|u?lr)( %| pct)?"
_PLAUSIBLE = 0.02, 20
"""The range of a median loss over its volume."""
_LEAST_PER_CENT = 5


def _stated_unit(sheet: Sheet, volume: int, loss: int) -> str:
    """What the headers and the cells say: percent, ratio, or a factor."""
    header, values = sheet.header[loss], sheet.values(loss)
    if any("%" in cell for cell in sheet.columns[loss].head().strings()):  # which were read as fractions
        return "ratio"
    if is_per_cent(header) or re.fullmatch(RATIO, words_of(header)):
        return "percent" if np.nanmedian(np.append(values, _LEAST_PER_CENT)) > _LEAST_PER_CENT else "ratio"
    scales = scale_of(header), scale_of(sheet.header[volume])
    return "1" if scales[0] is None or scales[1] is None else str(scales[0] / scales[1])


def _factor(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"--loss-unit is {text!r}. Give a factor such as 0.001, or percent, or ratio.")


def _refuse_absurd_ratios(volumes: np.ndarray, losses: np.ndarray) -> None:
    is_usable = (volumes > 0) & (losses > 0)
    ratio = float(np.median(losses[is_usable] / volumes[is_usable])) if is_usable.any() else 1.0
    if _PLAUSIBLE[0] <= ratio <= _PLAUSIBLE[1] or not math.isfinite(ratio):
        return
    message = f"The losses are typically {percent(ratio, 3)} of the volumes, so the two seem to be in different units."
    if thousands := round(math.log(ratio, 1000)):
        message += (
            f" If they differ by a factor of {1000 ** abs(thousands):,}, give --loss-unit {1000.0**-thousands:g}."
        )
    raise InputError(
        f"{message} For loss ratios, give --loss-unit percent or --loss-unit ratio. If the amounts are right as they "
        "are, give --loss-unit 1."
    )


def loss_factors(sheet: Sheet, volume: int, loss: int, given: str | None) -> np.ndarray:
    """A factor for each row, by the option or else by the headers. Unasked, an absurd loss ratio is refused."""
    unit, volumes = given or _stated_unit(sheet, volume, loss), sheet.values(volume)
    if unit in ("percent", "ratio"):
        factors, kind = (volumes / 100, "percentages") if unit == "percent" else (volumes, "shares")
        sheet.understood.append(f"The losses are taken as {kind} of the volume (--loss-unit).")
    else:
        factors = np.full(len(volumes), factor := _factor(unit))
        if factor != 1:
            sheet.understood.append(f"The losses are multiplied by {factor:g}, to the volume's unit (--loss-unit).")
    if given is None:
        _refuse_absurd_ratios(volumes, sheet.values(loss) * factors)
    return factors
