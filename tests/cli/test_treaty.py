import pickle

import numpy as np
import pandas as pd
import pytest

import solvjax as sj
from experiments._treaties import under_treaty
from solvjax.capital.costing import costing, costings
from solvjax.capital.replicated_years import Models
from solvjax.fitting.general.search import repeated
from solvjax.models.treaties.parties import in_layer
from solvjax.tables.toml.portfolio import read_portfolio
from solvjax.tables.toml.settings import read_settings
from tests.support import ROOT, approx, assert_mean, assert_presentable

FILE = ROOT / "examples" / "claims.csv"
LISTING = pd.read_csv(FILE)
LAYER = "[[layers]]", "limit = 400", "retention = 100"


def of_layer(layer, function=costing, model=Models(sj.Poisson(100.0), sj.Lognormal(0.0, 2.0))):  # noqa: B008
    return function(model, in_layer(sj.Tower([layer]), [None], 0), layer)


def test_the_reference_layers_premiums():
    found = of_layer(sj.Layer(200, 50, aggregate_deductible=50, reinstatements=1, premium=100))
    assert [found.expected_loss, 100 * found.reinstated, found.fair_premium] == approx(
        [117.709, 46.549, 80.321], rel=1e-4
    )


@pytest.mark.parametrize(
    "layer", [sj.Layer(4, 3, 4, 1), sj.Layer(1e9, 3, 4, 1), sj.Layer(None, 3, 2), sj.Layer(4, 3)], ids=str
)
def test_a_layers_costing_against_simulated_years(layer):
    generator, count = np.random.default_rng(0), 400_000
    years = np.repeat(np.arange(count), generator.negative_binomial(6, 0.5, count))
    paid = under_treaty(sj.Tower([layer]), generator.lognormal(0, 1, years.size), years, count)[0].reshape(20, -1)
    model = Models(sj.NegativeBinomial(6.0, 2.0), sj.Lognormal(0.0, 1.0))
    found = of_layer(layer, model=model)
    observed = (
        paid.mean(axis=1),
        paid.std(axis=1),
        (paid > 1e-9).mean(axis=1),
        (paid > (layer.cover or 1e9) - 1e-9).mean(axis=1),
    )
    expected = found.expected_loss, found.standard_deviation, found.attachment, found.exhaustion
    assert_mean(np.transpose(observed), expected, 1e-3 * np.array(expected) + 1e-9)
    assert np.ravel(of_layer(layer, costings, repeated(model, 1))) == approx(np.array(found), rel=0.02)


@pytest.mark.slow
def test_a_treaty_file(command):
    found = command.json("capital", FILE, "--treaty", ROOT / "examples" / "treaty.toml", "--replicates", 200)
    gross, ceded, net, [layer] = (found[name] for name in ("gross", "ceded", "net", "layers"))
    assert net["lower"] < net["quantile"] < min(net["predictive"], gross["quantile"])
    assert net["mean"] == approx(gross["mean"] - ceded["mean"] + layer["reinstatement_premium"], rel=1e-4)
    assert layer["expected_loss"] == approx(ceded["mean"], rel=1e-4)
    assert all(lower < layer[name] < upper for name, (lower, upper) in layer["intervals"].items())

    losses = (LISTING.amount - 100).clip(0, 400).groupby(LISTING.date.str[:4]).sum()
    recoveries = (losses - 50).clip(0, 1200)
    assert layer["as_if"]["recovery"] == approx(recoveries.to_numpy())
    premiums = 150 * (recoveries.clip(0, 400) + (recoveries - 400).clip(0, 400) / 2) / 400
    assert layer["as_if"]["reinstatement_premium"] == approx(premiums.to_numpy())

    own, choices = found["choices"]["as_written"], found["choices"]["choices"]
    assert own["premium"] == approx(150)
    assert own["cost"] == approx(150 + net["mean"] - gross["mean"], rel=1e-4)
    assert own["capital_saved"] == approx(gross["scr"] - net["scr"], rel=1e-4)
    assert (len(choices), sum(choice["best_in"] for choice in choices)) == (21, approx(1))


@pytest.mark.exhaustive
def test_a_whole_programme_on_claims_and_events():
    table = pd.read_csv(ROOT / "tests" / "cli" / "listings" / "events.csv")
    tower = sj.Tower(
        [sj.Layer(40_000, 20_000, reinstatements=2, premium=20_000)],
        0.2,
        [sj.Layer(200_000, 100_000, reinstatements=1, premium=40_000)],
        sj.StopLoss(100_000, 600_000, premium=10_000),
    )
    found = sj.analyse_capital(
        table.amount, dates=table.iloc[:, 0], events=table.event_id, treaty=tower, replicates=100
    )
    paid = sum(0.8 * layer.cover.premium * layer.best.reinstated for layer in found.layers)
    assert found.net.mean == approx(found.gross.mean - found.ceded.mean + paid, rel=2e-3)
    assert found.ceded.mean == approx(
        0.2 * found.gross.mean + np.dot([0.8, 0.8, 1], [layer.best.expected_loss for layer in found.layers]), rel=2e-3
    )
    assert (found.net.is_simulated, found.net.numerical_error < 0.01) == (True, True)
    in_layer_by_year = (table.amount - 20_000).clip(0, 40_000).groupby(pd.to_datetime(table.iloc[:, 0]).dt.year).sum()
    assert found.layers[0].as_if.loss == approx(in_layer_by_year.to_numpy())
    assert np.isnan(found.layers[0].best.attachment)
    assert "are simulated" in " ".join(str(found).split())
    assert_presentable(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_portfolios_line_under_a_treaty(write):
    line = '[lines.a]\ndistribution = "compound"\nrate = 100\nclaim = {distribution = "lognormal", mu = 0, sigma = 2}'
    layer = "[[lines.a.treaty.layers]]\nlimit = 200\nretention = 50\naggregate_deductible = 50\nreinstatements = 1"
    portfolio, _ = read_portfolio(read_settings(write(line, layer, '[copula]\nfamily = "independent"', name="p.toml")))
    assert portfolio.lines["a"].quantile(0.995) == approx(2879.7, rel=1e-4)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([*LAYER, "reinstatement = 1"], [], "layer 1 of t.toml has an unknown key, 'reinstatement'. Did you mean"),
        ([*LAYER, *LAYER[:2]], [], "layer 2 of t.toml lacks retention"),
        ([*LAYER, 'per = "claim"'], [], "must be one of: risk, event"),
        ([*LAYER, "reinstatements = 1", "aggregate_limit = 800"], [], "reinstatements sets the aggregate limit"),
        ([*LAYER, *LAYER], [], "overlap"),
        (["format = 2", *LAYER], [], "has format 2"),
        (["format = 1"], [], "cedes nothing"),
        (LAYER, ["--layer", "1xs1"], "holds the whole programme"),
        (LAYER, ["--cost-of-capital", 0.06], "These have none: 400 xs 100"),
        ([*LAYER, "reinstatements = 1"], ["--reinstatements", 2], "none of its own"),
    ],
)
def test_mistakes_are_named(command, write, lines, options, message):
    assert message in command.error("capital", FILE, "--treaty", write(*lines, name="t.toml"), *options)
