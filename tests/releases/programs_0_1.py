"""Programs written against release 0.1. Run under that release, this file prints `values_0_1.json`."""

import json

import jax
import jax.numpy as jnp
import numpy as np

import solvjax as sj

BLENDED = sj.Blended.from_tail_mass(0.0, 0.5, 0.25, 2.2)
MERTON = sj.Merton(0.0003, 0.008, 0.1, 0.03)
USP = sj.USP(np.geomspace(100, 640, 10), 0.7, 0.07, 0.5)
TERMS = {"deductible": 0.6, "limit": 9.0}


class Weibull(sj.Model):
    """As that release's manual writes it."""

    shape: float = sj.parameter(above=0)
    scale: float = sj.parameter(above=0)

    def log_density(self, x):
        return jnp.log(self.shape / x) + self.shape * jnp.log(x / self.scale) - (x / self.scale) ** self.shape

    def sample(self, key, size):
        return self.scale * jax.random.exponential(key, (size,)) ** (1 / self.shape)

    def quantile(self, level):
        return self.scale * (-jnp.log1p(-level)) ** (1 / self.shape)

    @classmethod
    def guess(cls, data):
        return cls(1.0, data.mean())


def sample(model, size=300):
    return np.array(model.sample(jax.random.key(1), size))


def seen(losses):
    return np.minimum(losses[losses >= TERMS["deductible"]], TERMS["limit"])


def bootstraps(fit):
    return [sj.bootstrap(fit, None, 4, 3, scheme).values for scheme in ("parametric", "resample")]


def study(truth, size, **options):
    return sj.bias_study(truth, lambda model: model.quantile(0.99), size, 4, 3, **options).values


def portfolio():
    lines = sj.lines
    kinds = lines.Normal(1, 2), lines.StudentT(4), lines.Gamma(2, 3), lines.Exponential(2), lines.Pareto(3)
    more = lines.Empirical([1, 2, 6]), sj.Lognormal(0, 1), BLENDED, MERTON.over(252), Weibull(0.8, 2.0)
    both = sj.Portfolio(dict(enumerate([*kinds, *more])), sj.copulas.StudentT(0.3, 5))
    result = both.capital_derivatives(sj.TVaR(0.99), 50_000, 3)
    return [*both.sample(2, 3), result.gradient, result.standalone, result.means]


PROGRAMS = {
    "lognormal": lambda: bootstraps(sj.Lognormal.fit(sample(BLENDED))),
    "lognormal with terms": lambda: bootstraps(sj.Lognormal.fit(seen(sample(BLENDED)), **TERMS)),
    "blended": lambda: bootstraps(sj.Blended.fit(sample(BLENDED))),
    "blended with terms": lambda: bootstraps(sj.Blended.fit(seen(sample(BLENDED)), max_tail_share=0.4, **TERMS)),
    "hill with terms": lambda: bootstraps(sj.Hill.fit(seen(sample(BLENDED)), k=40, **TERMS)),
    "generalised pareto with terms": lambda: bootstraps(sj.GeneralisedPareto.fit(seen(sample(BLENDED)), 1.5, **TERMS)),
    "exceedance": lambda: bootstraps(sj.Exceedance.fit(sample(BLENDED), threshold=2.0)),
    "merton": lambda: bootstraps(sj.Merton.fit(sample(MERTON, 2500))),
    "usp": lambda: bootstraps(sj.USP.fit(USP.volumes, sample(USP, 10))),
    "own model": lambda: bootstraps(Weibull.fit(sample(Weibull(0.8, 1000.0)))),
    "studies": lambda: [
        study(BLENDED, 200, max_tail_share=0.3),
        study(BLENDED, 200, estimator=sj.Hill, k=20, before_record=True),
        study(BLENDED, 200, estimator=sj.Hill, k=20, **TERMS),
        study(sj.Hill(1.0, 1.0, 0.5), 200, estimator=sj.Lognormal, deductible=2.0, before_record=True),
        study(sj.GeneralisedPareto(10.0, 7.0, 0.5, 0.4), 200),
    ],
    "portfolio": portfolio,
}

if __name__ == "__main__":
    rows = (f'"{name}": {json.dumps(np.ravel(program()).tolist())}' for name, program in PROGRAMS.items())
    print("{\n" + ",\n".join(rows) + "\n}")
