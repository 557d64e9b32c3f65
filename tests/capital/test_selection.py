"""Tails that are selected from a long table, in pieces or within one program, against a full sort."""

import jax
import numpy as np
import pytest

import solvjax as sj
from solvjax.capital.allocation.derivatives import estimates
from solvjax.capital.allocation.estimation import Plan
from solvjax.capital.allocation.smoothing import Smoother
from solvjax.capital.allocation.table import Table
from solvjax.numerics.order_statistics import marked_places, marks, upper_quantile
from solvjax.runtime import streaming
from tests.capital.test_derivatives import MIX, by_definition
from tests.support import approx

FAR = sj.TVaR(0.99)
SIZE = 50_001
LONG = np.random.default_rng(2).lognormal(0, [0.3, 0.5, 0.7], (SIZE, 3))
SAMPLED = (np.arange(SIZE) % 3 == 0)[:, None]
HARD = {
    "plain": LONG,
    "sorted": LONG[np.argsort(LONG @ MIX)],
    "the subsample too high": LONG + 100 * SAMPLED,
    "the subsample too low": LONG - 100 * SAMPLED,
    "nearly all zero": np.where(LONG > 4, LONG, 0),
    "capped": np.minimum(LONG, 1.6),
    "negative, with ties": -LONG.round(1) - 1,
    "by column": np.asfortranarray(LONG),
}
COMPILED = jax.jit(lambda cells: sj.capital_derivatives(cells, MIX, FAR, smoothing=1.0))


def assert_same(found, expected, hessian=1e-6):
    for name in "gradient", "standalone":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(
        found.hessian, expected.hessian, atol=1e-10 + hessian * np.nan_to_num(expected.hessian).max()
    )


def test_marks_give_back_their_places():
    values = np.random.default_rng(0).random((5, 128))
    words = np.stack([marks(piece, lambda own: own > 0.9) for piece in values])
    places, count = marked_places(words, 100)
    np.testing.assert_array_equal(np.sort(places[:count]), np.flatnonzero(values > 0.9))


@pytest.mark.parametrize("beyond", [0, 0.5, 17, 300, 1e9])
def test_a_weighted_quantile_with_ties_of_both_signs(beyond):
    rng = np.random.default_rng(0)
    values, masses = rng.standard_cauchy(500).round(1), rng.integers(0, 3, 500).astype(float)
    assert upper_quantile(values, masses, beyond) == min(x for x in values if masses[values > x].sum() <= beyond)


@pytest.mark.parametrize("name", HARD)
def test_a_selected_tail_gives_the_figures_of_a_full_sort(name):
    cells = HARD[name]
    assert all(Plan.of(FAR, 1.0, SIZE))
    found = sj.capital_derivatives(cells, MIX, FAR, smoothing=1.0)
    assert found.capital == approx(by_definition(cells @ MIX, FAR), rel=1e-9)
    assert list(found.standalone) == approx([by_definition(line, FAR) for line in (cells * np.sign(MIX)).T], rel=1e-9)
    assert_same(COMPILED(cells), found)
    # The order within a tie depends on the selection, and moves the smoothing a little.
    unselected = estimates(Table.of(cells), MIX, Smoother.of(FAR, 1.0, SIZE), Plan()).figures
    assert_same(found, unselected, 0.02 if "ties" in name else 1e-6)


@pytest.mark.parametrize("skipped", range(0, 8, 3))
def test_a_long_table_is_read_in_place_at_any_address(skipped, monkeypatch):
    monkeypatch.setattr(streaming, "_CPU_PIECE_NUMBERS", 2**16)
    cells = np.append(np.zeros(skipped), LONG)[skipped:].reshape(LONG.shape)
    np.testing.assert_allclose(Table.of(cells).totals(MIX), LONG @ MIX, atol=1e-13)
    assert np.shares_memory(streaming._Piece.of(cells, range(8192, 16384), 16384).flat, cells)


@pytest.mark.parametrize(("measure", "shape"), [(FAR, (130_000, 20)), (sj.Wang(0.9), (40_000, 40))], ids=str)
def test_a_table_larger_than_a_gpus_memory_goes_in_pieces(measure, shape, as_on_a_gpu, monkeypatch):
    cells = np.random.default_rng(0).lognormal(0, 0.5, shape)
    with sj.using("cpu"):
        expected = sj.capital_derivatives(cells, None, measure)
    memory, needs = int(0.9 * cells.nbytes), []
    call = streaming.Kernel.__call__

    def measured(kernel, *arguments):
        needs.append(kernel.planned(*arguments).memory)
        return call(kernel, *arguments)

    as_on_a_gpu(memory)
    monkeypatch.setattr(streaming.Kernel, "__call__", measured)
    assert_same(sj.capital_derivatives(cells, None, measure), expected)
    assert 0 < max(needs) < memory


def test_many_mixes_at_once():
    mixes = np.array([MIX, [1, 1, 1], [0, -1, 2]])
    many = jax.jit(jax.vmap(jax.value_and_grad(lambda mix, cells: sj.capital_of(cells, mix, FAR)), (0, None)))
    for cells in LONG.round(1), HARD["nearly all zero"]:
        values, gradients = many(mixes, cells)
        assert list(values) == approx([by_definition(cells @ mix, FAR) for mix in mixes], rel=1e-9)
        np.testing.assert_allclose(np.sum(gradients * mixes, axis=1), values, rtol=1e-9)


def test_jaxs_hessian_of_a_selected_tail():
    found = jax.jit(jax.hessian(lambda mix: sj.capital_of(LONG, mix, FAR)))(MIX)
    np.testing.assert_allclose(found, sj.capital_derivatives(LONG, MIX, FAR).hessian, rtol=1e-6)


def test_a_missing_cell_is_nan_where_it_cannot_be_refused():
    found = COMPILED(np.where(LONG[7, 1] == LONG, np.nan, LONG))
    assert np.isnan(found.capital)
    assert np.isnan(found.tail_correlation).all()
