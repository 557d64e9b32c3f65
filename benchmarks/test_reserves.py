from functools import partial

import pandas as pd
from scipy import stats

import solvjax as sj
from benchmarks.baselines.reserves import odp_one_year
from tests.support import ROOT

TRIANGLE = ROOT / "examples" / "small_insurer" / "paid.csv"


def test_reserve_bootstrap(race):
    paid = pd.read_csv(TRIANGLE, index_col=0).to_numpy()
    baseline = partial(odp_one_year, paid)
    losses = race(lambda replicates: sj.reserve_risk(paid, "odp", replicates).one_year, 10**6, baseline, 10**6)
    assert stats.ks_2samp(losses.values, baseline(1, 200_000)).pvalue > 1e-4


def test_a_million_reserve_replicates(memory):
    memory(
        f"import pandas as pd\nrisk = sj.reserve_risk(pd.read_csv({str(TRIANGLE)!r}, index_col=0), 'odp', 10**6)\n"
        "assert risk.one_year.quantile(0.995) < risk.ultimate.quantile(0.995) - risk.reserve",
        f"from benchmarks.baselines import reserves\npaid = pd.read_csv({str(TRIANGLE)!r}, index_col=0).to_numpy()\n"
        "assert stats.ks_2samp(risk.one_year.values, reserves.odp_one_year(paid, 1, 200_000)).pvalue > 1e-4\n"
        "assert_allclose(np.std(risk.ultimate.values), reserves.odp_error(paid), rtol=0.02)",
        1,
    )
