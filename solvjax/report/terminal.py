"""Results and progress on a terminal."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

from solvjax.core.result import Summary
from solvjax.core.text import fill, printable

if TYPE_CHECKING:
    from rich.progress import Progress


def show(summary: Summary) -> None:
    """Print a summary to standard output, without its warnings. Titles are bold on a terminal."""
    from rich.console import Console
    from rich.text import Text

    titles = {summary.title, *(table.title for table in summary.tables)}
    lines = printable(str(summary._replace(warnings=()))).splitlines()
    text = Text("\n").join(Text(line, "bold" if line in titles else "") for line in lines)
    Console(soft_wrap=True).print(text)


def tell(kind: str, message: str) -> None:
    """Print a warning or an error to standard error."""
    print(fill(printable(f"{kind}: {message}")), file=sys.stderr)


class ProgressBar:
    """A progress bar on standard error, to pass as ``progress=``. It shows only on a terminal or in a notebook.

    It is called with the amount of work done and the total, and removes itself when they are equal.

    Args:
        label: The text before the bar.

    Examples:
        >>> import solvjax as sj
        >>> fit = sj.Lognormal.fit(range(1, 201))
        >>> result = sj.bootstrap(fit, lambda model: model.mu, replicates=1000, progress=sj.ProgressBar())
        >>> round(float(result.estimate), 2), round(float(result.standard_error), 1)
        (4.32, 0.1)
    """

    def __init__(self, label: str = "Refitting") -> None:
        self.label = label
        self._bar: Progress | None = None

    def __call__(self, done: int, total: int) -> None:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        if self._bar is None:
            console = Console(stderr=True)
            hidden = not (console.is_terminal or console.is_jupyter)
            columns = *Progress.get_default_columns(), MofNCompleteColumn()
            self._bar = Progress(*columns, console=console, transient=True, disable=hidden)
            self._bar.add_task(self.label)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=total)
        if done >= total:
            self.close()

    def close(self) -> None:
        """Remove the bar, as happens by itself at the end of a run."""
        if self._bar is not None and not self._bar.disable:
            self._bar.stop()
        self._bar = None
