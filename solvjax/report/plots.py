"""``plot``: the diagnostic figure of any result."""

import io
import math
import warnings
from typing import TYPE_CHECKING

from solvjax.report.panels import Panel, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZE = 5.5, 3.8


def panels_of(result: object) -> list[Panel]:
    """``panels``, once the drawings of every kind of result are loaded."""
    from solvjax.report import drawings  # noqa: F401 (registers the panels, and imports Matplotlib)

    return panels(result)


def picture(draw: Panel, kind: str) -> tuple[bytes, str]:
    """One panel as a ``png`` or ``svg`` file, and its title."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE, layout="constrained")
    file = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}), warnings.catch_warnings():
        if kind == "svg":  # its text is drawn by the reader's fonts
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        axes = figure.add_subplot()
        draw(axes)
        figure.savefig(file, format=kind, dpi=130, metadata={"Date": None, "Creator": None} if kind == "svg" else None)
    return file.getvalue(), axes.get_title().replace(r"\$", "$")


def plot(result: object) -> "Figure":
    """The Matplotlib figure of a fit, a bootstrap, a study, a test or an analysis."""
    from matplotlib import pyplot

    draws = panels_of(result)
    columns = min(2, len(draws))
    rows = math.ceil(len(draws) / columns)
    figure = pyplot.figure(figsize=(_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained")
    for number, draw in enumerate(draws, 1):
        draw(figure.add_subplot(rows, columns, number))
    return figure
