import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from harness.audit.statistics import (
    SizeHistogram,
    mcnemar_p_value,
    mean_interval,
    paired_proportions,
    wilson_interval,
)

counts = st.integers(0, 60)


@given(counts, counts)
def test_wilson_and_mcnemar_agree_with_scipy(first, second):
    if first + second:
        test = stats.binomtest(first, first + second)
        expected = tuple(test.proportion_ci(method="wilson"))
        assert wilson_interval(first, first + second) == pytest.approx(expected, abs=1e-12)
        assert mcnemar_p_value(first, second) == pytest.approx(test.pvalue)
    else:
        assert mcnemar_p_value(first, second) == 1


@given(counts, counts, counts, st.integers(1, 60))
def test_the_paired_interval_holds_the_estimate_and_is_antisymmetric(both, first, second, neither):
    low, high = paired_proportions(both, first, second, neither)
    assert -1 <= low <= (first - second) / (both + first + second + neither) <= high <= 1
    assert paired_proportions(both, second, first, neither) == pytest.approx((-high, -low))


@pytest.mark.parametrize("chances", [(0.8, 0.15, 0.02, 0.03), (0.4, 0.1, 0.1, 0.4)])
def test_the_paired_interval_covers_about_95_percent(chances):
    tables = np.random.default_rng(0).multinomial(40, chances, 3000).tolist()
    intervals = [paired_proportions(*table) for table in tables]
    assert (
        0.935 < np.mean([low <= chances[1] - chances[2] <= high for low, high in intervals]) < 0.985
    )


def test_the_paired_interval_on_newcombes_example():
    assert paired_proportions(36, 12, 2, 0) == pytest.approx((0.0569, 0.3404), abs=5e-5)


def test_the_mean_interval_is_students():
    values = np.array([1.0, 4.0, 2.5, -3.0])
    expected = values.mean(), *stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values) == pytest.approx(expected)
    assert np.isnan(mean_interval(values[:1])).tolist() == [False, True, True]


@given(st.lists(st.floats(1e-8, 1e3), min_size=1), st.integers(0, 9), st.sampled_from([50, 99]))
def test_percentiles_are_rounded_up_by_at_most_one_percent(numbers, cut, rank):
    values, sizes, rest = np.array(numbers), SizeHistogram(), SizeHistogram()
    sizes.add(values[:cut])
    rest.add(np.append(values[cut:], math.nan))
    sizes += rest
    exact = np.percentile(values, rank, method="inverted_cdf")
    assert exact <= sizes.percentile(rank) <= exact * 1.0100001
    assert (sizes.count, sizes.largest) == (len(values), values.max())
    assert (sizes.mean, sizes.rms) == pytest.approx((values.mean(), np.sqrt(np.mean(values**2))))
