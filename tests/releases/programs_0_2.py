"""Programs written against release 0.2.

Run under that release as `python -m tests.releases.programs_0_2`, this writes the two other files of its name.
"""

import dataclasses
import json
import lzma
import pickle
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import solvjax as sj

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
CLAIMS = np.array(sj.Burr(1.6, 1.4, 2.0).sample(1, 600))
TERMS = {"deductible": 0.5, "limit": 12.0}
SEEN = np.minimum(CLAIMS[CLAIMS >= 0.5], 12.0)


@dataclasses.dataclass(frozen=True)
class MeanOfSums(sj.Estimator):
    """It has every hook of that release's architecture page."""

    family: type
    careful: bool = False
    is_staged = True

    def digest(self, observations):
        return observations.sum(), jnp.asarray(len(observations))

    def estimate(self, digest, start):
        mean = digest[0] / digest[1]
        status = jnp.where(self.careful | (mean < 2.3), sj.Status.CONVERGED, sj.Status.NOT_CONVERGED)
        return sj.Estimate(self.family(mean), -digest[1] * (jnp.log(mean) + 1), status)

    def prepare(self, data):
        return np.sort(data)

    def resample(self, prepared, rows):
        return self.digest(prepared[rows])

    def observe(self, truth, key, size):
        return super().observe(truth, key, size)

    def draw(self, truth, key, size):
        return self.digest(self.observe(truth, key, size))

    def reported(self, model):
        return model

    def true_model(self, truth):
        return truth

    def near(self, model, size, data=None):
        return self

    def thorough(self):
        return dataclasses.replace(self, careful=True)

    def estimate_batch(self, digests, start):
        return super().estimate_batch(digests, start)

    def estimate_chunk(self, digests, start, batch_size):
        return super().estimate_chunk(digests, start, batch_size)

    def for_count(self, replicates):
        return self

    def footprint(self, size, scheme):
        return size

    def check(self, data):
        return super().check(data)

    def check_size(self, truth, size):
        return super().check_size(truth, size)

    def solve(self, data):
        return super().solve(data)

    def review(self, fit):
        return fit.status, ["Reviewed."]

    def regular(self, fit):
        return ["scale"]


class Exponential(sj.Model):
    scale: float = sj.parameter(above=0)

    def log_density(self, x):
        return -jnp.log(self.scale) - x / self.scale

    def inverse_survival(self, chance):
        return -self.scale * jnp.log(chance)

    @classmethod
    def build_estimator(cls, observation):
        return MeanOfSums(cls)


def refits(family, losses, **options):
    fit = family.fit(losses, **options)
    results = [sj.bootstrap(fit, None, 8, 3, scheme).values for scheme in ("parametric", "resample", "block")]
    return np.concatenate([[list(fit.model.parameters.values())], *results])


def study(truth, **options):
    return sj.bias_study(truth, lambda model: model.quantile(0.99), 500, 8, 3, **options).values


def capitals():
    """The quantile and its interval for clean listings: undated, overdispersed, net, and by a named model."""
    years = np.repeat(
        np.arange(2015, 2021), np.diff((len(CLAIMS) * np.array([0, 0.2, 0.27, 0.55, 0.62, 0.85, 1])).astype(int))
    )
    cases = [
        (10, {}),
        (years, {}),
        (years, {"treaty": sj.Layer(5, 2), "replicates": 2500}),
        (10, {"model": "lognormal"}),
    ]
    found = [sj.annual_capital(CLAIMS, when, **{"replicates": 300, "seed": 3} | own) for when, own in cases]
    return [[each.quantile, each.lower, each.upper] for each in found]


PROGRAMS = {
    "capital": capitals,
    "weibull": lambda: refits(sj.Weibull, CLAIMS),
    "weibull with terms": lambda: refits(sj.Weibull, SEEN, **TERMS),
    "gamma with terms": lambda: refits(sj.Gamma, SEEN, **TERMS),
    "burr": lambda: refits(sj.Burr, CLAIMS),
    "splice": lambda: refits(sj.Spliced, CLAIMS, body=sj.Weibull),
    "own estimator": lambda: refits(Exponential, CLAIMS),
    "studies": lambda: [
        study(sj.Lomax(2.0, 1.0), limit=10.0),
        study(sj.InverseWeibull(2.0, 1.0), deductible=0.8, before_record=True),
        study(sj.Lognormal(0.0, 1.0), estimator=sj.Gamma, **TERMS),
        study(sj.Blended.from_tail_mass(0.0, 0.5, 0.25, 2.2), estimator=sj.Loglogistic),
    ],
}


def results():
    """One of each kind of result, by name."""
    few, claims = CLAIMS[:200], pd.read_csv(EXAMPLES / "claims.csv")[:300]
    history = pd.read_csv(EXAMPLES / "history.csv").to_numpy().T[1:]
    lines = {"fire": sj.Compound(sj.Poisson(5), sj.Lognormal(0, 1)), "motor": sj.lines.Normal(100, 10)}
    portfolio = sj.Portfolio(lines, sj.copulas.Gaussian(0.3))
    families = sj.Weibull, sj.Gamma, sj.Lognormal, sj.Blended, sj.Hill, sj.GeneralisedPareto, sj.Spliced
    fits = {family.__name__: family.fit(few) for family in families}
    fits["own terms"] = sj.Blended.fit(few, deductible=np.resize([0, 0.01], 200))
    return fits | {
        "bootstrap": sj.bootstrap(fits["Weibull"], None, 40, scheme="resample"),
        "joint bootstrap": sj.bootstrap([fits["Gamma"], fits["Hill"]], None, 40),
        "study": sj.bias_study(sj.Lomax(2.0, 1.0), None, 300, 40),
        "test": sj.chi_square_test(fits["Gamma"], replicates=40),
        "profile": sj.threshold_profile(fits["Blended"]),
        "diagnostics": sj.tail_diagnostics(few),
        "losses": sj.analyse_losses(few, replicates=40),
        "severity": sj.analyse_severity(few, replicates=40),
        "shock": sj.analyse_shock(few, k=30, claims_per_year=40, replicates=40),
        "capital": sj.analyse_capital(claims.iloc[:, -1], dates=claims["date"], replicates=40),
        "returns": sj.analyse_returns(pd.read_csv(EXAMPLES / "prices.csv")["close"][:400], replicates=40),
        "usp": sj.analyse_usp(*history, replicates=40),
        "groups": sj.analyse_usp_groups({"4": history}, replicates=40),
        "reserve": sj.analyse_reserve(pd.read_csv(EXAMPLES / "triangle.csv", index_col=0), segment=5),
        "excess": sj.analyse_excess(few, 5.0, years=5, replicates=40),
        "derivatives": portfolio.capital_derivatives(sj.TVaR(0.99), 50_000),
        "aggregation": sj.analyse_aggregation(pd.read_csv(EXAMPLES / "scenarios.csv")[:2000], measure=sj.TVaR(0.9)),
    }


if __name__ == "__main__":
    rows = (f'"{name}": {json.dumps(np.ravel(program()).tolist())}' for name, program in PROGRAMS.items())
    (HERE / "values_0_2.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    pickled = {name: (pickle.dumps(result), str(result)) for name, result in results().items()}
    (HERE / "results_0_2.pickle.xz").write_bytes(lzma.compress(pickle.dumps(pickled)))
