"""Lines joined by a copula, and their capital by importance sampling."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from solvjax.capital.allocation import blocks as importance
from solvjax.capital.allocation.blocks import BLOCK
from solvjax.capital.allocation.derivatives import standard_deviation_figures
from solvjax.capital.allocation.differentiable import capital_of, smoothed_capital
from solvjax.capital.allocation.estimation import Plan
from solvjax.capital.allocation.result import CapitalDerivatives, Figures
from solvjax.capital.allocation.scenarios import Exposures, in_line_order
from solvjax.capital.allocation.smoothing import Smoother
from solvjax.capital.allocation.window import Diagnostics
from solvjax.capital.lines import as_line
from solvjax.capital.measures import Measure, StandardDeviation, require_measure
from solvjax.capital.pathwise import pathwise_samplers
from solvjax.capital.standalone import Standalone
from solvjax.core.checks import is_traced, listing, whole
from solvjax.core.errors import InputError, within
from solvjax.core.record import Record
from solvjax.core.text import figure
from solvjax.core.types import Floats, Progress, PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.inference.resampling import precision
from solvjax.models.copulas import Copula, Independent, Scores
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime import devices, threads
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel

MAX_DRAWS = 10_000_000_000
MOST_AT_ONCE = 50_000_000


def _groups(blocks: int, batched: Batched) -> Iterator[np.ndarray]:
    """The blocks' numbers, a batch at a time."""
    size = batched.batch.size
    return (np.arange(first, min(first + size, blocks), dtype=np.uint32) for first in range(0, blocks, size))


def _mean_and_error(
    estimates: Iterable[Figures], blocks: int, progress: Progress | None
) -> tuple[Figures, Figures | None]:
    """Welford's running mean and spread, which spare keeping the blocks' figures."""
    mean: list[Any] = [0.0] * len(Figures._fields)
    squares = list(mean)
    for done, figures in enumerate(estimates, 1):
        for place, value in enumerate(figures):
            change = value - mean[place]
            mean[place] = mean[place] + change / done
            squares[place] = squares[place] + change**2 * (1 - 1 / done)
        if progress:
            progress(done * BLOCK, blocks * BLOCK)
    errors = Figures(*(np.sqrt(square / (blocks * (blocks - 1))) for square in squares)) if blocks >= 10 else None
    return Figures(*mean), errors


def _movement(mix: np.ndarray, float32: Figures, float64: Figures) -> float:
    """How far float32 moves capital, any line's share of it, or a tail correlation."""
    shares = np.append(mix * (float32.gradient - float64.gradient), float32.capital - float64.capital) / (
        float64.capital or 1
    )
    moves = np.abs(np.append(shares, float32.tail_correlation - float64.tail_correlation))
    is_defined = np.isfinite(np.append(shares, float64.tail_correlation))
    return float(np.nan_to_num(moves[is_defined].max(initial=0), nan=np.inf)) if np.isfinite(shares).all() else np.inf


class Portfolio(Record):
    r"""Lines of business joined by a copula. The total loss is $X = \sum_i e_i U_i$, for exposures $e$.

    Args:
        lines: By name, the distribution of each line's loss $U_i$ for a unit of exposure: one of ``solvjax.lines``, any
            model of one loss, a ``Compound``, or a fit. A ``Merton`` line is an asset, whose loss is
            ``1 - exp(log return)``.
        copula: One of ``solvjax.copulas``, in the order of the lines. By default they are independent.
        exposures: One for each line, in order or by name; by default 1. A negative one is a short position.

    Raises:
        InputError: If a line is not one distribution of losses or returns, the copula or the exposures do not match the
            lines, or all the exposures are zero.

    Examples:
        >>> import solvjax as sj
        >>> lines = {"motor": sj.lines.Normal(0, 3), "fire": sj.lines.Normal(0, 4)}
        >>> portfolio = sj.Portfolio(lines, sj.copulas.Gaussian(0.25), exposures={"motor": 2, "fire": 1})
        >>> found = portfolio.capital_derivatives(sj.TVaR(0.99), draws=50_000)
        >>> round(found.capital), round(float(found.tail_correlation[0, 1]) * 4) / 4  # 2.665 * 8, and the linear one
        (21, 0.25)
    """

    lines: Mapping[str, Distribution]
    copula: Copula = Independent()
    exposures: Exposures = None

    def __post_init__(self) -> None:
        if not isinstance(self.lines, Mapping) or not self.lines:
            raise InputError("A portfolio needs its lines by name, such as {'fire': Lognormal(0, 1)}.")
        if not isinstance(self.copula, Copula):
            raise InputError("The copula must be one of solvjax.copulas, such as Gaussian(0.25).")
        lines = {}
        for name, line in self.lines.items():
            with within(f"line {name}"):
                lines[str(name)] = as_line(line)
        mix = in_line_order(self.exposures, list(lines))
        exposures = dict(zip(lines, mix if is_traced(mix) else mix.tolist(), strict=True))
        self.copula.check(len(lines))
        # JAX sorts a dict's keys, and the copula's rows must keep their lines.
        vars(self).update(lines=OrderedDict(lines), exposures=OrderedDict(exposures))

    @property
    def mix(self) -> np.ndarray:
        """The exposures as an array."""
        return in_line_order(self.exposures, list(self.lines))

    @functools.cached_property
    def samplers(self) -> tuple[Scores, list[Scores]]:
        """The copula and the lines as pytrees that can be called in JAX."""
        return self.copula.sampler(len(self.lines)), [line.score_sampler() for line in self.lines.values()]

    @functools.cached_property
    def _placed(self) -> dict[tuple[str, bool], tuple[Scores, list[Scores]]]:
        """The samplers on each device, in each precision."""
        return {}

    @functools.cached_property
    def standalone(self) -> list[Standalone]:
        """Each line on its own."""
        return [Standalone(line) for line in self.lines.values()]

    @functools.cached_property
    def tail_indices(self) -> list[tuple[float, float]]:
        """For each line, the order from which moments are infinite in its lower tail and in its upper one."""
        return [(float(line.lower_tail_index), float(line.tail_index)) for line in self.lines.values()]

    @functools.cached_property
    def _shifts(self) -> dict[tuple[Measure, int], np.ndarray]:
        """The outcome of each pilot run so far."""
        return {}

    def _sources(self, key: Array, shift: np.ndarray | None) -> tuple[PyTree, ...]:
        """The first arguments of the kernels that draw, on the working device and in the working precision."""
        place = (str(devices.active()[0]), bool(jax.enable_x64.value))
        if place not in self._placed:
            self._placed[place] = devices.placed(self.samplers)
        shift = np.zeros(len(self.lines) + self.copula.factors) if shift is None else shift
        return *self._placed[place], *devices.placed((shift, key))

    def _arithmetic(self, float32: bool) -> contextlib.AbstractContextManager[None]:
        _ = self.samplers  # whose tables must be made in float64
        return devices.arithmetic(float32)

    def block(self, index: int, key: Array, shift: np.ndarray | None = None, float32: bool = False) -> list[np.ndarray]:
        """One block of losses per unit of exposure, with their weights, from normal draws moved by ``shift``."""
        with self._arithmetic(float32):
            parts = importance.draw_block(*self._sources(key, shift), np.uint32(index))
        return [np.asarray(part, dtype=float) for part in parts]

    def batched(self, kernel: Kernel, key: Array, shift: np.ndarray | None, blocks: int, *more: PyTree) -> Batched:
        """A kernel for as many of so many blocks as a GPU has room for, while each GPU gets a share."""
        return Batched(
            kernel,
            lambda indices: (*self._sources(key, shift), indices, *more),
            np.zeros(1, np.uint32),
            on_cpu=1,
            numbers=BLOCK * len(self.lines),
            expected=math.ceil(blocks / len(devices.active())),
        )

    def sample(self, draws: int, seed: int = 0) -> np.ndarray:
        """Equally likely scenarios, by plain Monte Carlo.

        Args:
            draws: Their number.
            seed: Of the random draws.

        Returns:
            Losses for a unit of exposure: a row for each scenario, and a column for each line.

        Raises:
            InputError: If ``draws`` is not a whole number from 1 to a billion.
        """
        blocks = math.ceil(whole(draws, "draws", 1, 1e9) / BLOCK)
        key = seed_key(seed)
        if devices.on_cpu():
            parts = list(threads.each(lambda index: self.block(index, key)[0], range(blocks)))
        else:
            losses = self.batched(importance.losses_of_blocks, key, None, blocks)
            parts = [part.reshape(-1, len(self.lines)) for part in threads.each(losses, _groups(blocks, losses))]
        return np.concatenate(parts)[:draws]

    def _derivatives(
        self, method: Smoother | StandardDeviation, key: Array, shift: np.ndarray | None, blocks: int, float32: bool
    ) -> Iterator[PyTree]:
        """``of_block`` for each block: on a CPU one at a time, and on a GPU many in one program."""
        mix = self.mix

        def one(index: int) -> PyTree:
            losses, weights = self.block(index, key, shift, float32)
            return jax.device_get(importance.of_block(losses, weights, mix, method))

        if devices.on_cpu():
            return threads.each(one, range(blocks))
        with self._arithmetic(float32):
            batched = self.batched(importance.derivatives_of_blocks, key, shift, blocks, mix, method)

        def many(indices: np.ndarray) -> list[PyTree]:
            with self._arithmetic(float32):
                found = batched(indices)
            return [jax.tree.map(operator.itemgetter(place), found) for place in range(len(indices))]

        return itertools.chain.from_iterable(threads.each(many, _groups(blocks, batched)))

    def shift_for(self, measure: Measure, seed: int) -> np.ndarray:
        """The shift of the normal draws towards the tail that drives the measure, from a pilot run."""
        measure = jax.tree.map(float, measure)
        if (measure, seed) not in self._shifts:
            key = seed_key(seed, Stream.CALIBRATION)
            shift = importance.pilot_shift(*self.samplers, self.mix, self.copula.factors, measure, key)
            self._shifts[measure, seed] = np.asarray(shift)
        return self._shifts[measure, seed]

    def check_tails(self, measure: Measure) -> list[str]:
        """A warning for lines that barely have a finite capital; raises if one has none."""
        heavy = []
        for name, indices, exposure in zip(self.lines, self.tail_indices, self.mix, strict=True):
            lower, upper = indices
            harmful = upper if exposure >= 0 else lower
            if min(indices) <= 1 or harmful <= measure.least_tail_index:
                what = "its mean" if min(indices) <= 1 else f"its {measure}"
                raise InputError(
                    f"Line {name} has a tail index of {figure(min(indices))}, so {what} is infinite and there is no "
                    f"capital at {measure} net of the mean. Cap the line and give it as empirical, or review its fit."
                )
            if harmful <= 2 * measure.least_tail_index:
                heavy.append(name)
        note = "The tail is so heavy that simulation tends to understate both the capital and its standard error, for: "
        return [f"{note}{listing(heavy)}."] if heavy else []

    def capital(
        self, measure: Measure, draws: int = 100_000, seed: int = 0, *, smoothing: float | None = None
    ) -> Array:
        """The risk measure of the total less its mean, by importance sampling, in pure JAX.

        It has a gradient and a Hessian in the lines' parameters, the copula's, the exposures and the measure's level,
        by the pathwise method. A line with atoms or gaps has fewer derivatives, and says so.

        Args:
            measure: The risk measure.
            draws: The number of scenarios, at most 50 million. It is rounded up to a multiple of 2,000, and all are
                held in memory at once.
            seed: Fixes the underlying normal draws. These common random numbers make capital move smoothly.
            smoothing: The kernel's bandwidth, as in ``solvjax.capital_derivatives``.

        Returns:
            The capital. Under a transformation, it is NaN if a line's mean or capital is infinite.

        Raises:
            InputError: If a line's mean or capital is infinite, or an argument is out of range.

        Examples:
            >>> import jax, solvjax as sj
            >>> def capital(correlation):
            ...     lines = {"motor": sj.lines.Normal(0, 3), "fire": sj.lines.Normal(0, 4)}
            ...     return sj.Portfolio(lines, sj.copulas.Gaussian(correlation)).capital(sj.VaR(0.995))
            >>> round(float(jax.grad(capital)(0.0)))  # 2.576 * 3 * 4 / 5
            6
        """
        require_measure(measure)
        count = importance.batches_for(whole(draws, "draws", 1, MOST_AT_ONCE))
        if not is_traced(self.lines, self.exposures, measure):
            with jax.core.eval_context():
                self.check_tails(measure)
        lines = list(self.lines.values())
        sources = pathwise_samplers(self.lines, self.copula)
        mix = jnp.asarray(self.mix)
        fixed = jax.lax.stop_gradient((*sources, mix))
        pilot_measure = jax.lax.stop_gradient(measure) if is_traced(measure) else measure
        shift = importance.pilot_shift(*fixed, self.copula.factors, pilot_measure, seed_key(seed, Stream.CALIBRATION))
        losses, weights = importance.draw(*sources, shift, seed_key(seed), np.uint32(0), count, False)
        one_or_nan = jnp.where(_has_capital(lines, mix, measure), self.copula.one_or_nan(), np.nan)
        if isinstance(measure, StandardDeviation):
            return one_or_nan * capital_of(losses, mix, measure)
        smoother = importance.smoother_for(measure, len(losses), smoothing)
        means = jnp.stack([line.limited_mean(np.inf) for line in lines])
        # The exact means take the place of the draws' own.
        error_of_mean = (weights @ losses / weights.sum() - means) @ mix
        return one_or_nan * (smoothed_capital(smoother, Plan(), losses, mix, weights) + error_of_mean)

    def capital_derivatives(
        self,
        measure: Measure,
        draws: int = 1_000_000,
        seed: int = 0,
        *,
        smoothing: float | None = None,
        progress: Progress | None = None,
    ) -> CapitalDerivatives:
        """Capital with its Euler allocation, Hessian and tail correlations, by importance sampling.

        The draws are streamed in blocks of 50,000, so memory does not grow with their number. Means and stand-alone
        capital come from quadrature. The class has an example.

        Args:
            measure: The risk measure.
            draws: The number of scenarios, rounded up to whole blocks. Standard errors need ten blocks or more.
            seed: Of the random draws.
            smoothing: The kernel's bandwidth, as in ``solvjax.capital_derivatives``.
            progress: Is called with the draws done and their total, as a ``ProgressBar`` can be.

        Returns:
            Capital net of the mean, and its derivatives in the exposures.

        Raises:
            InputError: If a line's mean or capital is infinite, an argument is out of range, or anything is traced.
                Under ``jit``, ``vmap`` or ``grad``, use ``Portfolio.capital``.
        """
        require_measure(measure)
        if is_traced(self, measure):
            raise InputError(
                "Portfolio.capital_derivatives streams its draws, and needs actual numbers. Under jit, vmap or grad, "
                "use Portfolio.capital."
            )
        blocks = math.ceil(whole(draws, "draws", 1, MAX_DRAWS) / BLOCK)
        mix = self.mix
        notes = self.check_tails(measure)
        shift = self.shift_for(measure, seed)
        means = np.array([line.mean for line in self.standalone])
        signs = np.where(mix < 0, -1.0, 1.0)
        alone = np.array([line.capital(measure, sign) for line, sign in zip(self.standalone, signs, strict=True)])
        method = (
            measure
            if isinstance(measure, StandardDeviation)
            else importance.smoother_for(measure, blocks * BLOCK, smoothing)
        )
        atoms = []

        def figures_of(found: PyTree) -> Figures:
            if isinstance(measure, StandardDeviation):
                return standard_deviation_figures(found, mix, measure.multiple, alone)
            atoms.append(float(found.diagnostics.atom))
            return Figures.of(mix, found.gradient - means, found.hessian, alone)

        def estimates(count: int, float32: bool) -> Iterator[Figures]:
            return map(figures_of, self._derivatives(method, seed_key(seed), shift, count, float32))

        verdict = precision.judge(lambda: _movement(mix, *estimates(1, True), *estimates(1, False)))
        mean, errors = _mean_and_error(estimates(blocks, verdict.float32), blocks, progress)
        figures = Figures.of(mix, mean.gradient, mean.hessian, alone)
        about = tuple(self.lines), measure, getattr(method, "smoothing", None), (*notes, *verdict.warnings)
        return CapitalDerivatives(
            *figures, mix, means, errors, *about, Diagnostics(np.inf, max(atoms)) if atoms else None
        )


def _has_capital(lines: list[Distribution], mix: Floats, measure: Measure) -> Array:
    """``check_tails`` in pure JAX."""
    lower, upper = (jnp.array([getattr(line, name) for line in lines]) for name in ("lower_tail_index", "tail_index"))
    return ((jnp.minimum(lower, upper) > 1) & (jnp.where(mix >= 0, upper, lower) > measure.least_tail_index)).all()
