import numpy as np
import pytest
from scipy import stats

import solvjax as sj
from tests.support import approx, assert_presentable, data_file, last_column

CLAIMS = stats.lomax(2.5, scale=1000).rvs(600, random_state=0)


@pytest.mark.parametrize(
    "name",
    [
        "australian_bodily_injury.csv",
        "danish_fire_2167.csv",
        "danish_fire_2492.csv",
        "french_motor_liability.csv",
        "norwegian_fire.csv",
        "secura_re.csv",
        "soa_medical_1991.csv",
        "../cases/claims_flat_fees.csv",
        "../cases/claims_soft_threshold.csv",
    ],
)
def test_the_headline_agrees_with_real_claims(name):
    claims = last_column(name)
    found = sj.tail_quantile(claims)
    assert found.lower < np.quantile(claims, 0.995) < found.upper < 2 * found.lower
    assert stats.binomtest(int(np.sum(claims > found.estimate)), len(claims), 0.005).pvalue > 0.05


def test_the_table_on_the_danish_losses(command):
    output = command.json("severity", data_file("danish_fire_2492.csv"), "--replicates", 99)
    models = {model["name"]: model for model in output["models"]}
    assert [models[name]["aic"] for name in ("lognormal", "burr")] == approx([8871.782, 7676.238], abs=0.01)
    assert models["burr"]["bic"] - models["burr"]["aic"] == approx(3 * (np.log(2492) - 2))
    assert [model["aic"] for model in output["models"]] == sorted(model["aic"] for model in output["models"])
    assert len(models) == 10
    assert all(models[name]["rejected"] for name in ("lognormal", "gamma", "weibull", "blended"))
    standing = [model["quantile"] for model in models.values() if not model["rejected"]]
    assert output["model_risk"] == {"lowest": min(standing), "highest": max(standing)}
    assert models["lognormal + GPD"]["quantile"] in standing


def test_the_options_reach_the_library(command, write):
    options = "--threshold", 1500, "--body", "observed", "--level", 0.99, "--prior-trend", 0, "--replicates", 0
    output = command.json("severity", write("claim", *CLAIMS), *options)
    k = int(np.sum(CLAIMS > 1500))
    found = sj.tail_quantile(CLAIMS, 0.99, k=k, prior=sj.TailPrior(trend=0.0))
    assert [output[name] for name in ("quantile", "lower", "upper")] == approx(
        [found.estimate, found.lower, found.upper]
    )
    [spliced] = [model for model in output["models"] if model["name"] == "observed + GPD"]
    assert spliced["aic"] is None
    assert spliced["quantile"] == approx(sj.GeneralisedPareto.fit(CLAIMS, 1500).model.quantile(0.99))
    without = sj.tail_quantile(np.sort(CLAIMS)[:-1], 0.99, k=k - 1, prior=found.prior)
    assert output["without_largest"][0] == approx(
        {"claim": CLAIMS.max(), "estimate": without.estimate, "lower": without.lower, "upper": without.upper}
    )


def test_the_result_is_presentable():
    assert_presentable(sj.analyse_severity(CLAIMS, replicates=39))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--threshold", 1e9], "Lower the --threshold"),
        (["--threshold", 1500, "--k", 50], "not both"),
        (["--body", "hill"], "lognormal, weibull"),
        (["--no-prior", "--prior-trend", 1], "one or the other"),
        (["--prior-roughness", -1], "zero or more"),
        (["--replicates", 5], "at least 39"),
    ],
)
def test_bad_input(command, write, options, message):
    assert message in command.error("severity", write("claim", *CLAIMS), *options)


def test_blended_leads_with_the_verdict_when_the_tail_contradicts_it(command, write):
    path = data_file("danish_fire_2167.csv")
    opening = " ".join(command("blended", path, "--replicates", 0).out.split("\n\n")[1].split())
    assert opening.startswith("The largest losses contradict the blended model")
    assert sj.tail_quantile(last_column(path.name)).sentence() in opening
    own = sj.Blended(5.0, 0.4, 353.55, 3.9).rvs(1000, 0)
    assert not command.json("blended", write("loss", *own), "--replicates", 0)["contradicted"]


def test_shocks_automatic_k_gives_a_year_near_the_reference(command):
    output = command.json("shock", data_file("danish_fire_2167.csv"), "--claims-per-year", 197, "--replicates", 0)
    assert output["k"] < 300
    assert output["after"]["annual_quantile"] == approx(1300.5, rel=0.25)


def test_a_record_that_lowers_the_scr_is_explained():
    losses = np.append(np.linspace(1, 2, 300), np.linspace(3, 3.5, 20))
    warnings = " ".join(sj.analyse_shock(losses, 3.6, k=20, replicates=0).warnings)
    assert "The record lowers the SCR" in warnings
    assert "The threshold rises from 2 to 3" in warnings
