"""``plot``: the diagnostic figure of any result."""

import functools
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from solvjax.core.errors import InputError
from solvjax.core.text import printable, width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[[Any], None]
"""Draws on the Matplotlib axes that it is given."""
DATA, MODEL, RIVAL, ACCENT = "#444444", "#0072B2", "#D55E00", "#009E73"
_SIZE = 5.5, 3.8


@functools.singledispatch
def panels(result: Any) -> list[Panel]:
    """The functions that draw a result, each on axes of its own."""
    raise InputError(f"There is no plot of a {type(result).__name__}. Pass a fit or the result of an analysis.")


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")


def tick(name: str) -> str:
    """A user's text, short enough to leave room for the plot."""
    room = 30 if width(name) == len(name) else 12
    return literal(name if len(name) <= room else f"{name[: room - room // 3 - 1]}…{name[-(room // 3) :]}")


def label(axes: "Axes", title: str, x: str, y: str) -> None:
    """The title, axis labels and legend of a panel."""
    axes.set(title=literal(title), xlabel=literal(x), ylabel=literal(y))
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")


def bars(axes: "Axes", names: Sequence[str], series: Mapping[str, Any], title: str, unit: str) -> None:
    """Horizontal bars, in groups if there are several series."""
    places = np.arange(len(names))
    height = 0.8 / len(series)
    for number, ((name, values), colour) in enumerate(zip(series.items(), (MODEL, RIVAL, ACCENT), strict=False)):
        axes.barh(places - 0.4 + (number + 0.5) * height, values, height, color=colour, label=name or None)
    axes.set_yticks(places, [tick(name) for name in names])
    axes.invert_yaxis()
    label(axes, title, unit, "")


def panels_of(result: Any) -> list[Panel]:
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
        draw(axes := figure.add_subplot())
        figure.savefig(file, format=kind, dpi=130, metadata={"Date": None, "Creator": None} if kind == "svg" else None)
    return file.getvalue(), axes.get_title().replace(r"\$", "$")


def plot(result: Any) -> "Figure":
    """Draw a fit, a bootstrap, a study, a test or an analysis. Returns the Matplotlib figure."""
    from matplotlib import pyplot

    draws = panels_of(result)
    columns = min(2, len(draws))
    rows = -(-len(draws) // columns)
    figure = pyplot.figure(figsize=(_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained")
    for number, draw in enumerate(draws, 1):
        draw(figure.add_subplot(rows, columns, number))
    return figure
