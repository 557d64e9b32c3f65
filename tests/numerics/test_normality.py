import numpy as np
import pytest
from scipy import stats

from solvjax.numerics import normality


@pytest.mark.parametrize("size", [5, 6, 10, 11, 12, 30, 120])
@pytest.mark.parametrize("freedom", [2, 50])
def test_both_tests_agree_with_scipy(size, freedom):
    sample = np.random.default_rng(size).standard_t(freedom, size)
    w, distance = normality.shapiro_wilk(sample), normality.kolmogorov_smirnov(sample)
    np.testing.assert_allclose([w, normality.shapiro_wilk_p_value(w, size)], stats.shapiro(sample), rtol=1e-5)
    found = distance, normality.kolmogorov_smirnov_p_value(distance, size)
    np.testing.assert_allclose(found, stats.kstest(sample, "norm", method="exact")[:2], rtol=1e-8)
