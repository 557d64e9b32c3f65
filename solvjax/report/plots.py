"""``plot``: the diagnostic figure of any result."""

from __future__ import annotations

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


def plot(result: object) -> Figure:
    """Draw a result's diagnostic plots, the same that its report holds.

    Args:
        result: A fit, a bootstrap, a study, a test or an analysis.

    Returns:
        A new Matplotlib figure, with a panel for each plot. ``pyplot.show()`` shows it, and its ``savefig`` saves it.

    Raises:
        InputError: If there is no plot of this kind of object.

    Examples:
        >>> import solvjax as sj
        >>> from matplotlib import pyplot
        >>> figure = sj.plot(sj.Lognormal.fit(range(1, 201)))
        >>> [axes.get_title() for axes in figure.axes]
        ['Tail', 'QQ plot, Lognormal model']
        >>> pyplot.close(figure)
    """
    from matplotlib import pyplot

    draws = panels_of(result)
    columns = min(2, len(draws))
    rows = math.ceil(len(draws) / columns)
    figure = pyplot.figure(figsize=(_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained")
    for number, draw in enumerate(draws, 1):
        draw(figure.add_subplot(rows, columns, number))
    return figure
