"""The devices' path for a table of scenarios, against the host's and against a full sort."""

import re

import jax
import numpy as np
import pytest

import solvjax as sj
from solvjax.capital.allocation import on_device, tail
from tests.capital.test_derivatives import MEASURES, MIX, SKEWED, WEIGHTS, by_definition
from tests.support import approx

FAR = sj.TVaR(0.99)
ORDINARY = np.random.default_rng(2).standard_normal(50_000)
HARD_TOTALS = {
    "sorted": np.sort(ORDINARY),
    "the subsample too high": ORDINARY + 100 * (np.arange(50_000) % 33 == 0),
    "the subsample too low": ORDINARY - 100 * (np.arange(50_000) % 33 == 0),
    "nearly all zero": np.where(ORDINARY > 2.7, ORDINARY, 0.0 * ORDINARY),
    "capped": np.minimum(ORDINARY, 0.5),
    "negative, with ties": -np.exp(ORDINARY).round(1) - 1,
    "constant": np.full(50_000, -3.0),
}


def assert_same(found, expected):
    for name in "gradient", "standalone", "means":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(found.hessian, expected.hessian, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("name", HARD_TOTALS)
def test_the_tail_is_that_of_a_full_sort(name):
    totals = HARD_TOTALS[name]
    found = jax.jit(tail.tail_of, static_argnums=2)(totals, np.ones(50_000), 1000)
    assert len(found.rows) < 5000
    np.testing.assert_array_equal(found.rows[:1000], np.argsort(-totals, kind="stable")[:1000])
    assert found.ranking.beyond[-1] == approx(np.mean(totals >= float(found.ranking.totals[-1])), rel=1e-12)


@pytest.mark.parametrize("measure", [FAR, sj.VaR(0.995), *(MEASURES[place] for place in (2, 5, 6))], ids=str)
def test_the_two_paths_agree(measure, as_on_a_gpu):
    rare = np.where(SKEWED > 4, SKEWED, 0)
    cases = [(cells, None) for cells in (SKEWED, SKEWED.round(), np.minimum(SKEWED, 1.6), rare)] + [
        (SKEWED, WEIGHTS + 1)
    ]
    with sj.using("cpu"):
        expected = [sj.capital_derivatives(cells, MIX, measure, weights=weights) for cells, weights in cases]
    as_on_a_gpu()
    for (cells, weights), own in zip(cases, expected, strict=True):
        assert_same(sj.capital_derivatives(cells, MIX, measure, weights=weights), own)


@pytest.mark.parametrize("measure", [FAR, sj.Wang(0.9)], ids=str)
def test_a_table_larger_than_the_memory_goes_in_pieces(measure, as_on_a_gpu, monkeypatch):
    cells = np.random.default_rng(0).lognormal(0, 0.5, (20_000, 60))
    with sj.using("cpu"):
        expected = sj.capital_derivatives(cells, None, measure)
    memory, needs = cells.nbytes // 2, []
    call = on_device.Kernel.__call__

    def measured(kernel, *arguments):
        needs.append(kernel.planned(*arguments).memory)
        return call(kernel, *arguments)

    as_on_a_gpu(memory)
    monkeypatch.setattr(on_device.Kernel, "__call__", measured)
    assert_same(sj.capital_derivatives(cells, None, measure), expected)
    assert 0 < max(needs) < memory / 2


def test_a_missing_cell_is_named_on_a_device_too(as_on_a_gpu):
    as_on_a_gpu()
    with pytest.raises(sj.InputError, match="position 7, line 2"):
        sj.capital_derivatives(np.where(SKEWED[7, 1] == SKEWED, np.nan, SKEWED), MIX, FAR)


def test_many_mixes_at_once_without_a_full_sort():
    mixes = np.array([MIX, [1, 1, 1], [0, -1, 2]])
    cells = SKEWED.round(1)
    many = jax.jit(jax.vmap(jax.value_and_grad(lambda mix: sj.capital_of(cells, mix, FAR))))
    values, gradients = many(mixes)
    assert list(values) == approx([by_definition(cells @ mix, FAR) for mix in mixes], rel=1e-9)
    np.testing.assert_allclose(np.sum(gradients * mixes, axis=1), values, rtol=1e-9)
    sorted_lengths = re.findall(r"\[3,(\d+)\][^=\n]*= sort\[", str(jax.make_jaxpr(many)(mixes)))
    assert 0 < max(map(int, sorted_lengths)) < len(cells) / 5


def test_the_hessian_of_a_selected_tail_is_the_hosts():
    found = jax.hessian(lambda mix: sj.capital_of(SKEWED, mix, FAR))(MIX)
    np.testing.assert_allclose(found, sj.capital_derivatives(SKEWED, MIX, FAR).hessian, rtol=1e-6)
