"""Lines joined by a copula, and their capital by importance sampling."""

import contextlib
import functools
import itertools
import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from solvjax.capital.allocation import on_host
from solvjax.capital.allocation import scenarios as table
from solvjax.capital.allocation import smoothing as smooth
from solvjax.capital.allocation.blocks import (
    BLOCK,
    centre,
    derivatives_of_blocks,
    draw_block,
    losses_of_blocks,
    steered_smoother,
)
from solvjax.capital.allocation.derivatives import (
    CapitalDerivatives,
    Exposures,
    Figures,
    deviation_derivatives,
    in_line_order,
)
from solvjax.capital.allocation.hessian import Smoother
from solvjax.capital.lines import as_line
from solvjax.capital.measures import Measure, StandardDeviation, require_measure
from solvjax.capital.standalone import Standalone
from solvjax.core.checks import listing, whole
from solvjax.core.errors import InputError, within
from solvjax.core.record import Record
from solvjax.core.text import figure
from solvjax.core.types import Progress, PyTree
from solvjax.fitting.distributions.distribution import Distribution
from solvjax.inference.resampling import precision
from solvjax.models.copulas import Copula, Independent, Scores
from solvjax.numerics.streams import Stream, seed_key
from solvjax.runtime import devices, threads
from solvjax.runtime.batches import Batched
from solvjax.runtime.compiling import Kernel

MAX_DRAWS = 10_000_000_000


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
    return float(np.nan_to_num(moves.max(), nan=np.inf))


class Portfolio(Record):
    """Lines by name, a copula, and exposures, which are 1 by default and may be given by name."""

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
        exposures = dict(zip(lines, in_line_order(self.exposures, list(lines)).tolist(), strict=True))
        self.copula.tail_dependence(len(lines))  # which checks the copula's size
        # JAX sorts a dict's keys, and the copula's rows must keep their lines.
        vars(self).update(lines=OrderedDict(lines), exposures=OrderedDict(exposures))

    @property
    def mix(self) -> np.ndarray:
        """The exposures as an array."""
        return np.array(in_line_order(self.exposures, list(self.lines)))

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
            parts = draw_block(*self._sources(key, shift), np.uint32(index))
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
        """Equally likely scenarios: losses per unit of exposure, a row a scenario."""
        blocks = math.ceil(whole(draws, "draws", 1, 1e9) / BLOCK)
        key = seed_key(seed)
        if devices.on_cpu():
            parts = list(threads.each(lambda index: self.block(index, key)[0], range(blocks)))
        else:
            losses = self.batched(losses_of_blocks, key, None, blocks)
            parts = [part.reshape(-1, len(self.lines)) for part in threads.each(losses, _groups(blocks, losses))]
        return np.concatenate(parts)[:draws]

    def _derivatives(
        self, smoother: Smoother, key: Array, shift: np.ndarray | None, blocks: int, float32: bool
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """For each block, what ``derivatives_of_blocks`` gives. A CPU only draws in JAX, as NumPy ranks faster."""
        mix = self.mix

        def on_the_host(index: int) -> tuple[np.ndarray, ...]:
            losses, weights = self.block(index, key, shift, float32)
            if isinstance(smoother.measure, StandardDeviation):
                return (on_host.covariance(losses, None),)
            return on_host.derivatives(losses, losses @ mix, mix, weights, smoother)

        if devices.on_cpu():
            return threads.each(on_the_host, range(blocks))
        with self._arithmetic(float32):
            batched = self.batched(derivatives_of_blocks, key, shift, blocks, mix, smoother)

        def on_a_gpu(indices: np.ndarray) -> Iterable[tuple[np.ndarray, ...]]:
            with self._arithmetic(float32):
                return zip(*batched(indices), strict=True)

        return itertools.chain.from_iterable(threads.each(on_a_gpu, _groups(blocks, batched)))

    def shift_for(self, measure: Measure, seed: int) -> np.ndarray | None:
        """The mean of the normal draws in the tail that drives the measure, from a pilot run."""
        if isinstance(measure, StandardDeviation):
            return None
        if (measure, seed) not in self._shifts:
            self._shifts[measure, seed] = self._pilot(measure, seed)
        return self._shifts[measure, seed]

    def _pilot(self, measure: Measure, seed: int) -> np.ndarray:
        level = getattr(measure, "level", 0.99)
        key = seed_key(seed, Stream.CALIBRATION)
        shift = np.zeros(len(self.lines) + self.copula.factors)
        # A far tail is approached in steps, each of which sees enough draws.
        steps = [share for share in (1e-2, 1e-4) if share > 2.5 * (1 - level)]
        for index, share in enumerate([*steps, 1 - level]):
            losses, weights = self.block(index, key, shift)
            ranking, rows = on_host.rank(losses @ self.mix, weights, share)
            rows = rows[: np.searchsorted(ranking.beyond, share) + 1]
            shares = np.zeros(BLOCK)
            shares[rows] = weights[rows] / weights[rows].sum()
            shift = np.asarray(centre(shares, shift, key, np.uint32(index)))
        # The Hessian needs the draws around the quantile, which lies a little short of the tail's mean.
        return np.asarray(0.9 * shift)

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

    def capital_derivatives(
        self,
        measure: Measure,
        draws: int = 1_000_000,
        seed: int = 0,
        *,
        smoothing: float | None = None,
        progress: Progress | None = None,
    ) -> CapitalDerivatives:
        """Capital and its derivatives, from draws steered towards the tail and streamed in blocks of 50,000.

        Means and stand-alone capital come from quadrature. Standard errors need ten blocks or more.
        """
        require_measure(measure)
        blocks = math.ceil(whole(draws, "draws", 1, MAX_DRAWS) / BLOCK)
        mix = self.mix
        notes = self.check_tails(measure)
        shift = self.shift_for(measure, seed)
        means = np.array([line.mean for line in self.standalone])
        signs = np.where(mix < 0, -1.0, 1.0)
        alone = np.array([line.capital(measure, sign) for line, sign in zip(self.standalone, signs, strict=True)])
        # Steering puts about a quarter of the draws in the tail, whatever its probability.
        steered = 0.25 * blocks * BLOCK / smooth.tail_count(measure, 1)
        width = max(table.checked_smoothing(smoothing, measure, steered), 0.25 if smoothing is None else 0)

        def figures_of(found: tuple[np.ndarray, ...]) -> Figures:
            if isinstance(measure, StandardDeviation):
                return Figures.of(mix, *deviation_derivatives(found[0], mix, measure.multiple), alone)
            return Figures.of(mix, found[0] - means, found[1], alone)

        def estimates(count: int, float32: bool) -> Iterator[Figures]:
            smoother = steered_smoother(measure, width)
            return map(figures_of, self._derivatives(smoother, seed_key(seed), shift, count, float32))

        with threads.one_blas_thread():
            verdict = precision.judge(lambda: _movement(mix, *estimates(1, True), *estimates(1, False)))
            mean, errors = _mean_and_error(estimates(blocks, verdict.float32), blocks, progress)
        figures = Figures.of(mix, mean.gradient, mean.hessian, alone)
        used = None if shift is None else width
        return CapitalDerivatives(
            *figures, mix, means, errors, tuple(self.lines), measure, used, (*notes, *verdict.warnings)
        )
