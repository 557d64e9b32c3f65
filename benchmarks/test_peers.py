"""solvjax beside the libraries that people would use instead, on the same job and at a stated accuracy.

A peer that is not installed is skipped. Those other than SciPy are best kept in an environment of their own:

    pip install -e . pytest pytest-benchmark gemact aggregate proteusllp-actuarial-library chainladder prospicio
    python -m pytest benchmarks/test_peers.py

Each side's first call, with any compiling, is timed apart from its later ones. Neither includes imports, or putting the
data into the library's own containers. Each library uses as many cores as it does by itself. Each of solvjax's jobs is
timed once, in a new process, where it finds nothing compiled.
"""

import functools
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import solvjax as sj
from benchmarks.baselines import aggregation, families, reserves
from benchmarks.measure import seconds
from benchmarks.test_aggregation import TEN_LINES, TVAR
from benchmarks.test_reserves import TRIANGLE
from benchmarks.test_treaties import LAYER, NET_QUANTILE, YEAR
from experiments._treaties import under_treaty
from solvjax.inference.resampling.bootstrap import bootstrap_scheme
from solvjax.regulation.chain_ladder import chain_ladder
from tests.support import resampled_rows

pytestmark = pytest.mark.filterwarnings("ignore:::chainladder.*")  # or recording hundreds would be timed too

PAL = "proteusllp-actuarial-library"
ACCURACY = 1e-3
GROSS_QUANTILE = 5853.06  # the published 99.9% quantile of Poisson(100) lognormal(0, 2) claims
SPANS = 8192, 8000, 7500, 7000, 6500
REPLICATES = 10_000

FRAME = pd.read_csv(TRIANGLE, index_col=0)
PAID = FRAME.to_numpy()
ROWS, LAGS = np.nonzero(~np.isnan(PAID))
CELLS = pd.DataFrame({"origin": FRAME.index[ROWS], "valuation": FRAME.index[ROWS] + LAGS, "paid": PAID[ROWS, LAGS]})


def timed(job):
    """The answer, the first call's time, and the least of up to 20 later ones, which stop after a second."""
    start = time.perf_counter()
    answer = job()
    first, later = time.perf_counter() - start, []
    while len(later) < 20 and sum(later) < 1:
        later.append(seconds(job))
    return answer, first, min(later)


@functools.cache
def timed_afresh(job, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed, functools.partial(job, *arguments)).result()


def duration(time):
    return f"{time:.2f} s" if time >= 0.9995 else f"{time * 1e3:.3g} ms"


def verdict(ours, theirs):
    return f"{theirs / ours:,.1f} times as fast" if ours <= theirs else f"{ours / theirs:,.1f} times as SLOW"


@pytest.fixture
def beside(note):
    """Time ``ours(*arguments)`` and ``theirs()``, which must wait for their answers, and return those."""

    def run(peer, ours, theirs, *arguments):
        (own, own_first, own_later), (other, first, later) = timed_afresh(ours, *arguments), timed(theirs)
        note(
            f"later calls {duration(own_later)} against {duration(later)} in {peer} {version(peer)}, "
            f"{verdict(own_later, later)}; the first call {duration(own_first)} against {duration(first)}, "
            f"{verdict(own_first, first)}"
        )
        return own, other

    return run


LOSSES = {
    "Gamma": stats.gamma.rvs(2, size=1000, random_state=0),
    "Weibull": stats.weibull_min.rvs(0.8, size=1000, random_state=0),
}


def our_fit(family):
    model = getattr(sj, family).fit(LOSSES[family]).model
    return float(model.shape), float(model.scale)


def our_refits():
    return np.asarray(sj.bootstrap(sj.Gamma.fit(LOSSES["Gamma"]), None, 1000, scheme="resample").values)


def our_gross_quantile():
    return float(sj.Compound(sj.Poisson(100), sj.Lognormal(0.0, 2.0), cells=256).quantile(0.999))


def our_net_quantile():
    return float(YEAR.net(LAYER).quantile(0.995))


def our_allocation():
    return np.asarray(TEN_LINES.capital_derivatives(TVAR, 10**6).gradient)


def our_bootstrap():
    payments = np.asarray(sj.reserve_risk(PAID, "odp", REPLICATES).ultimate.values)
    return payments.mean(), payments.std()


def our_reserve():
    fit = chain_ladder(PAID)
    return fit.reserve, fit.one_year_error


def gamma_estimate(losses):
    shape = families.gamma_shapes(losses.mean(-1), np.log(losses).mean(-1))
    return np.stack([shape, losses.mean(-1) / shape], axis=-1)


def weibull_estimate(losses):
    logs = np.log(losses)
    shape = optimize.brentq(lambda shape: np.average(logs, weights=losses**shape) - 1 / shape - logs.mean(), 0.1, 10)
    return shape, np.mean(losses**shape) ** (1 / shape)


@pytest.mark.parametrize(
    ("family", "peer", "exact"),
    [("Gamma", stats.gamma, gamma_estimate), ("Weibull", stats.weibull_min, weibull_estimate)],
    ids=["gamma", "weibull"],
)
def test_scipy_one_fit(beside, family, peer, exact):
    """To 1,000 losses. With the location fixed, SciPy solves one equation for the gamma, and searches for the other."""
    losses = LOSSES[family]
    for found in beside("scipy", our_fit, lambda: peer.fit(losses, floc=0)[::2], family):
        np.testing.assert_allclose(found, exact(losses), rtol=1e-4)


def test_scipy_1000_refits(beside):
    """A gamma fit to 1,000 losses and to 1,000 resamples of them. SciPy has no batched fit, so it loops."""
    losses = LOSSES["Gamma"]

    def resamples():
        return losses[np.random.default_rng(1).integers(1000, size=(1000, 1000))]

    own, other = beside("scipy", our_refits, lambda: [stats.gamma.fit(sample, floc=0)[::2] for sample in resamples()])
    scheme = bootstrap_scheme(sj.Gamma.fit(losses), "resample", 0)
    rows = np.array([resampled_rows(scheme, index) for index in range(100)])
    np.testing.assert_allclose(own[:100], gamma_estimate(losses[rows]), rtol=1e-6)
    np.testing.assert_allclose(other, gamma_estimate(resamples()), rtol=1e-6)
    assert stats.ks_2samp(own[:, 0], np.array(other)[:, 0]).pvalue > 1e-4


def race_to_the_quantile(beside, note, peer, quantile, cells):
    """``quantile(cells, step)`` against solvjax, each on the fewest cells, a power of two, that reach the accuracy.

    A quantile on a lattice can be right by luck, so the peer's cells must do on each of several spans. All of those end
    soon after the answer, which favours the peer: solvjax is told no span, and spends time on finding one.
    """

    def worst_error(cells):
        return max(abs(quantile(cells, span / cells) / GROSS_QUANTILE - 1) for span in SPANS)

    own, other = beside(peer, our_gross_quantile, lambda: quantile(cells, SPANS[0] / cells))
    note(
        f"errors of {own / GROSS_QUANTILE - 1:+.3%} on 256 cells, the fewest that solvjax takes, "
        f"and {other / GROSS_QUANTILE - 1:+.3%} on {cells:,}"
    )
    np.testing.assert_allclose([own, other], GROSS_QUANTILE, rtol=ACCURACY)
    assert worst_error(cells) < ACCURACY
    assert worst_error(cells // 2) > ACCURACY, f"{peer} now needs fewer cells"


def test_gemact_compound_quantile(beside, note):
    """By its Fourier transform, with tilting, and with claims that keep their mean on the grid."""
    lossmodel = pytest.importorskip("gemact.lossmodel")

    def quantile(cells, step):
        year = lossmodel.LossModel(
            lossmodel.Severity("lognormal", {"shape": 2.0, "scale": 1.0}),
            lossmodel.Frequency("poisson", {"mu": 100}),
            aggr_loss_dist_method="fft",
            tilt=True,
            n_aggr_dist_nodes=cells,
            n_sev_discr_nodes=cells,
            sev_discr_step=step,
            sev_discr_method="localmoments",
        )
        return float(year.ppf(0.999))

    race_to_the_quantile(beside, note, "gemact", quantile, 1024)


@pytest.mark.filterwarnings("ignore:year")  # that the grid leaves out the far tail, as it is meant to
def test_aggregate_compound_quantile(beside, note):
    """It rounds claims to the grid, so needs a finer one. Its parser and its slow checks of the grid are bypassed."""
    aggregate = pytest.importorskip("aggregate")

    def quantile(cells, step):
        year = aggregate.Aggregate("year", exp_en=100, freq_name="poisson", sev_name="lognorm", sev_a=2, sev_scale=1)
        year.update_work(step * np.arange(cells), padding=1, normalize=False)
        return float(year.q(0.999))

    race_to_the_quantile(beside, note, "aggregate", quantile, 8192)


def test_prospicio_compound_quantile(beside, note):
    """By its Fourier transform, which on this grid is quicker than its Panjer recursion."""
    aggregate, laws = (pytest.importorskip(f"prospicio.{name}") for name in ("aggregate", "distributions"))

    def quantile(cells, step):
        claim, _ = laws.Grid.local_moment(laws.Lognormal(0, 2), step, cells)
        return aggregate.fft(laws.Poisson(100), claim, cells)[0].quantile(0.999)

    race_to_the_quantile(beside, note, "prospicio", quantile, 1024)


def test_pal_reference_layer(beside, note):
    """The net 99.5% quantile. PAL simulates, and cannot reach 0.1% in a benchmark's time, so its error is stated."""
    pal = pytest.importorskip("pal", reason=f"needs {PAL}")
    from pal import contracts, distributions, frequency_severity

    years = 100_000

    def simulated():
        pal.set_random_seed(0)
        model = frequency_severity.FrequencySeverityModel(distributions.Poisson(100), distributions.LogNormal(0, 2))
        claims = model.generate(years)
        terms = {"aggregate_deductible": 50, "aggregate_limit": 400, "reinstatement_cost": [1.0]}
        ceded = contracts.XoL("layer", limit=200, excess=50, premium=100, **terms).apply(claims)
        net = claims.aggregate() - ceded.recoveries.aggregate() + ceded.reinstatement_premium
        return net.percentile(99.5), net.values, claims

    own, (other, net, claims) = beside(PAL, our_net_quantile, simulated)
    # The standard error of a quantile, from the order statistics two standard deviations to either side.
    error = np.ptp(np.quantile(net, 0.995 + np.array([-2, 2]) * np.sqrt(0.995 * 0.005 / years))) / 4 / other
    note(
        f"errors of {own / NET_QUANTILE - 1:+.3%}, and {other / NET_QUANTILE - 1:+.1%} from {years:,} years, whose "
        f"standard error is {error:.1%}; one of {ACCURACY:.1%} would take {(error / ACCURACY) ** 2:.0f} times as many"
    )
    assert own == pytest.approx(NET_QUANTILE, rel=ACCURACY)
    assert other == pytest.approx(NET_QUANTILE, rel=4 * error)
    np.testing.assert_allclose(net, under_treaty(sj.Tower([LAYER]), claims.values, claims.sim_index, years)[1])


def test_pal_copula_allocation(beside, monkeypatch):
    """The TVaR 99% of ten lognormal lines under a t copula, allocated from a million draws on each side."""
    pal = pytest.importorskip("pal", reason=f"needs {PAL}")
    from pal import copulas, distributions

    monkeypatch.setattr(pal.config, "n_sims", 10**6)

    def theirs():
        pal.set_random_seed(0)
        lines = [distributions.LogNormal(0, 0.5).generate() for _ in range(10)]
        copulas.StudentsTCopula(0.25 + 0.75 * np.eye(10), 5).apply(lines)
        losses = np.column_stack([line.values for line in lines])
        return losses[np.argpartition(losses.sum(1), -10_000)[-10_000:]].mean(0) - losses.mean(0)

    found = beside(PAL, our_allocation, theirs)
    # By symmetry the baseline's ten lines are ten estimates of one number.
    np.testing.assert_allclose(found, aggregation.copula_allocation(0, 10**6).mean(), rtol=0.03)


def race_the_bootstrap(beside, note, peer, theirs):
    """The mean and the standard deviation of all future payments. solvjax also simulates the one-year loss."""
    own, other = beside(peer, our_bootstrap, theirs)
    reserve, error = reserves.chain_ladder(PAID)[0], reserves.odp_error(PAID)
    note(f"standard deviations of {own[1]:.1f} and {other[1]:.1f}, where the formula gives {error:.1f}")
    for mean, deviation in own, other:
        assert mean == pytest.approx(reserve, rel=0.003)
        assert deviation == pytest.approx(error, rel=0.04)


def chainladder_and_triangle():
    peer = pytest.importorskip("chainladder")
    return peer, peer.Triangle(CELLS, origin="origin", development="valuation", columns="paid", cumulative=True)


def test_chainladder_bootstrap(beside, note):
    """With its default, hat-matrix residuals. Without them its standard deviation is 12% short of the formula's."""
    peer, triangle = chainladder_and_triangle()

    def theirs():
        resamples = peer.BootstrapODPSample(n_sims=REPLICATES, random_state=0).fit_transform(triangle)
        payments = peer.Chainladder().fit(resamples).ibnr_.sum("origin").values
        return payments.mean(), payments.std()

    race_the_bootstrap(beside, note, "chainladder", theirs)


def test_chainladder_reserve_and_error(beside):
    """Each gives the error that it has: solvjax Merz and Wüthrich's for one year, and chainladder Mack's for all."""
    peer, triangle = chainladder_and_triangle()

    def theirs():
        fit = peer.MackChainladder().fit(peer.Development(sigma_interpolation="mack").fit_transform(triangle))
        return float(fit.ibnr_.sum()), fit.total_mack_std_err_.to_numpy().item()

    own, other = beside("chainladder", our_reserve, theirs)
    reserve, one_year, ultimate = reserves.chain_ladder(PAID)
    np.testing.assert_allclose([own, other], [(reserve, one_year), (reserve, ultimate)], rtol=1e-9)


def prospicio_and_triangle():
    peer = pytest.importorskip("prospicio.reserving")
    return peer, peer.Triangle.from_long(CELLS["origin"].to_numpy(), 12 * (LAGS + 1), {"paid": PAID[ROWS, LAGS]})


def test_prospicio_bootstrap(beside, note):
    peer, triangle = prospicio_and_triangle()

    def theirs():
        payments = peer.OdpBootstrap(REPLICATES, seed=0).fit(triangle, "paid").reserves
        return payments.mean(), np.sqrt(payments.variance())

    race_the_bootstrap(beside, note, "prospicio", theirs)


def test_prospicio_reserve_and_error(beside):
    """Merz and Wüthrich's one-year error on both sides."""
    peer, triangle = prospicio_and_triangle()

    def theirs():
        fit = peer.Mack(sigma_interpolation="mack").fit(triangle, "paid")
        return fit.total_reserve, fit.claims_development_result().total_one_year_standard_error

    for found in beside("prospicio", our_reserve, theirs):
        np.testing.assert_allclose(found, reserves.chain_ladder(PAID)[:2], rtol=1e-9)
