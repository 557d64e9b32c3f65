"""From a triangle to the reserve sigma to file: reserve risk method 2."""

import numpy.typing as npt

from solvjax.analyses.filing import Filing
from solvjax.core.record import static
from solvjax.core.result import Result, Summary
from solvjax.core.types import Document
from solvjax.regulation.chain_ladder import ChainLadder, chain_ladder
from solvjax.regulation.specific import Steps
from solvjax.regulation.standard_formula import StandardFormula, Undertaking


class ReserveAnalysis(Result):
    """A chain ladder and the USP from it. There are no ``steps`` unless the reserve is positive."""

    projection: ChainLadder
    steps: Steps | None
    effect: StandardFormula | None
    regime: str = static()
    warnings: tuple[str, ...] = static()

    @property
    def reserve(self) -> float:
        """The expected future payments."""
        return self.projection.reserve

    @property
    def one_year_error(self) -> float:
        """The standard error of the claims development result over one year."""
        return self.projection.one_year_error

    def to_dict(self) -> Document:
        """The figures by name, as the command's JSON has them."""
        columns = "origins", "latest", "ultimates", "errors", "factors", "variances"
        return {
            "reserve": self.reserve,
            "one_year_error": self.one_year_error,
            "regime": self.regime,
            "usp": self.steps and self.steps.usp,
            "steps": self.steps and self.steps.to_dict(),
            **{name: getattr(self.projection, name) for name in columns},
            "scr": self.effect and self.effect.to_dict(),
        }

    def summary(self) -> Summary:
        projection = self.projection.summary()
        filing, effect = (part.summary() if part else Summary("") for part in (self.steps, self.effect))
        answer = [*projection.answer, *filing.answer, *effect.answer]
        return Summary(
            "Reserve risk, method 2", answer, [*projection.tables, *filing.tables, *effect.tables[:1]], self.warnings
        )


def analyse_reserve(
    triangle: npt.ArrayLike,
    *,
    incremental: bool = False,
    segment: str | int | None = None,
    regime: str | int | None = None,
    undertaking: Undertaking | None = None,
) -> ReserveAnalysis:
    """Everything that ``solvjax reserve`` shows, from an array or a frame with NaN in the future."""
    filing = Filing.of("reserve", False, False, regime, undertaking)
    projection = chain_ladder(triangle, incremental)
    if projection.reserve <= 0:
        warning = "The reserve is not positive, so the error cannot be expressed as a share of it: there is no USP."
        return ReserveAnalysis(projection, None, None, filing.regime, (*projection.warnings, warning))
    steps = filing.steps(projection.one_year_error / projection.reserve, len(projection.origins), segment)
    effect = filing.effect([(steps, projection.reserve)])
    return ReserveAnalysis(projection, steps, effect, filing.regime, (*projection.warnings, *filing.warnings(effect)))
