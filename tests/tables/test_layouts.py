"""One triangle, history or table of scenarios, written in many layouts: each is read alike, or is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, event, given, settings
from hypothesis import strategies as st

import solvjax as sj
from solvjax.regulation.chain_ladder import chain_ladder
from solvjax.tables.contents.simulations import layout as simulations
from solvjax.tables.contents.simulations.reading import read_scenarios
from solvjax.tables.contents.triangles.layout import Layout
from solvjax.tables.contents.triangles.reading import read_triangle
from solvjax.tables.contents.years import read_histories
from solvjax.tables.reading import read_sheet

MANY = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
SEEDS = st.integers(0, 99)
ORIGINS = {
    "year": lambda at: 2015 + at,
    "named": lambda at: f"AY {2015 + at}",
    "financial": lambda at: f"{2015 + at}/{16 + at}",
    "relative": lambda at: f"N{at - 6}".removesuffix("0"),
    "numbered": lambda at: at + 1,
}
AGES = {
    "from zero": lambda at: at,
    "from one": lambda at: at + 1,
    "months": lambda at: 12 * at + 12,
    "relative": lambda at: f"N+{at}".removesuffix("+0"),
    "later": lambda at: f"{at} years later" if at else "At end of year",
}


def text_of(table, draw, **options):
    separator, decimal = draw(st.sampled_from([(",", "."), (";", ","), ("\t", ".")]))
    return draw(st.sampled_from(["", "Our figures\n\n"])) + table.to_csv(sep=separator, decimal=decimal, **options)


def alike_or_refused(read, expected):
    try:
        found = read()
    except sj.InputError:
        event("refused")
        return 0
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    return 1


@pytest.fixture
def outcomes():
    """Refusing everything must not pass."""
    were_read = []
    yield were_read
    assert np.mean(were_read) > 0.5


@MANY
@given(SEEDS, st.data())
def test_a_triangle(write, outcomes, seed, data):
    draw, generator = data.draw, np.random.default_rng(seed)
    payments = (400 * 0.55 ** np.arange(7) * generator.lognormal(0, 0.15, (7, 7))).round(1)
    payments[np.add(*np.indices((7, 7))) > 6] = np.nan
    is_incremental = draw(st.booleans())
    origin, age = (draw(st.sampled_from(list(kinds.values()))) for kinds in (ORIGINS, AGES))
    table = pd.DataFrame(payments if is_incremental else payments.cumsum(axis=1)).rename(index=origin, columns=age)
    shape = draw(st.sampled_from(["wide", "newest first", "transposed", "long", "premium", "factors", "total"]))
    if shape == "long":
        table = table.stack().dropna().rename_axis(["origin", "lag"]).rename("paid").sample(frac=1, random_state=seed)
    elif shape == "transposed":
        table = table.T.rename_axis(draw(st.sampled_from(["development", None])))
    else:
        table = table.rename_axis(draw(st.sampled_from(["accident year", None])))
        if shape == "premium":
            table.insert(draw(st.sampled_from([0, 7])), draw(st.sampled_from(["premium", "policies"])), 1500.5)
        elif shape in ("factors", "total"):
            table.loc[draw(st.sampled_from(["Total", "LDF", "check"]))] = table.sum()
        table = table[::-1] if shape == "newest first" else table
    path, layout = write(text_of(table, draw)), Layout(incremental=is_incremental ^ (draw(st.integers(0, 5)) == 5))

    def read():
        found = chain_ladder(read_triangle(read_sheet(path), layout)[0], layout.incremental)
        return found.reserve, found.one_year_error

    expected = chain_ladder(payments, True)
    outcomes.append(alike_or_refused(read, [expected.reserve, expected.one_year_error]))


@MANY
@given(SEEDS, st.data())
def test_a_history(write, outcomes, seed, data):
    draw, volumes = data.draw, np.geomspace(80, 140, 8).round(1)
    ratios = np.random.default_rng(seed).uniform(0.55, 0.85, 8).round(2)
    ways = {
        "losses": ratios * volumes,
        "claims": 1000 * ratios * volumes,
        "losses (EUR k)": 1000 * ratios * volumes,
        "loss (%)": 100 * ratios,
        "loss ratio": draw(st.sampled_from([1, 100])) * ratios,
    }
    name = draw(st.sampled_from(list(ways)))
    columns = {draw(st.sampled_from(["premium", "Earned premium (EUR m)"])): volumes, name: ways[name].round(6)}
    table = pd.DataFrame(
        columns | draw(st.sampled_from([{}, {"policies": 900}])), pd.Index(range(2017, 2025), name="year")
    )
    path = write(text_of(draw(st.sampled_from([table, table[::-1], table.iloc[:, ::-1], table.T])), draw))

    def read():
        own_volumes, losses, years = (
            np.array(each, float) for each in read_histories(read_sheet(path), "premium")[0][""]
        )
        return (losses / own_volumes)[np.argsort(years)]

    outcomes.append(alike_or_refused(read, ratios))


@MANY
@given(SEEDS, st.data())
def test_scenarios(write, outcomes, seed, data):
    draw, losses = data.draw, np.random.default_rng(seed).lognormal(3, 1, (40, 2)).round(2)
    key = draw(st.sampled_from(["year", "Trial", "scenario", "Period"]))
    table = pd.DataFrame(losses, pd.Index(range(1, 41), name=key), pd.Index(["fire", "motor"], name="line"))
    shape = draw(st.sampled_from(["wide", "total", "long", "events", "exposure", "paths"]))
    if shape == "total":
        table[draw(st.sampled_from(["Total", "all"]))] = table.sum(axis=1)
    elif shape == "long":
        table = table.stack().rename("loss").to_frame()
    elif shape in ("events", "exposure"):
        table = pd.concat([table / 2, table / 2]).assign(EventId=np.arange(80) * 3)
        table = table.assign(TIV=9000.5) if shape == "exposure" else table
    elif shape == "paths":
        table = pd.concat([table.assign(**{"projection year": year}) for year in (1, 2)])
    path = write(text_of(table.sample(frac=1, random_state=seed), draw))
    layout = simulations.Layout(years=draw(st.sampled_from([40, 40, None])))

    def read():
        found = read_scenarios(read_sheet(path), layout)[0]
        return np.sort(found.cells[:, np.argsort(found.lines)], axis=0)

    outcomes.append(alike_or_refused(read, np.sort(losses, axis=0)))
