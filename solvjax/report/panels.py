"""What a panel is, and what the drawings of all results share."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
import numpy.typing as npt

from solvjax.core.errors import InputError
from solvjax.core.text import figure, printable, width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

DATA, MODEL, RIVAL, ACCENT = "#444444", "#0072B2", "#D55E00", "#009E73"


class Panel(Protocol):
    """Draws on the Matplotlib axes that it is given."""

    def __call__(self, axes: "Axes", /) -> None: ...


@functools.singledispatch
def panels(result: object) -> list[Panel]:
    """The functions that draw a result, each on axes of its own."""
    raise InputError(f"There is no plot of a {type(result).__name__}. Pass a fit or the result of an analysis.")


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")


def tick(name: str) -> str:
    """A user's text, short enough to leave room for the plot."""
    room = 30 if width(name) == len(name) else 12
    if len(name) <= room:
        return literal(name)
    ending = room // 3
    return literal(f"{name[: room - ending - 1]}…{name[-ending:]}")


def label(axes: "Axes", title: str, x: str, y: str) -> None:
    """The title, axis labels and legend of a panel."""
    axes.set(title=literal(title), xlabel=literal(x), ylabel=literal(y))
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small")


def plain_ticks(axis: "Axis") -> None:
    """A few plain numbers along a logarithmic axis, which is drawn already."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    steps = (1,) if high > 200 * low else (1, 3) if high > 20 * low else (1, 2, 5)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7) if high > 5 * low else ticker.MaxNLocator(4))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: figure(value, 3)))
    axis.set_minor_locator(ticker.NullLocator())


def bars(axes: "Axes", names: Sequence[str], series: Mapping[str, npt.ArrayLike], title: str, unit: str) -> None:
    """Horizontal bars, in groups if there are several series."""
    places = np.arange(len(names))
    height = 0.8 / len(series)
    for number, ((name, values), colour) in enumerate(zip(series.items(), (MODEL, RIVAL, ACCENT), strict=False)):
        axes.barh(places - 0.4 + (number + 0.5) * height, values, height, color=colour, label=name or None)
    axes.set_yticks(places, [tick(name) for name in names])
    axes.invert_yaxis()
    label(axes, title, unit, "")
