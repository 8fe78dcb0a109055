"""Our numbers against those recorded from R. These tests need no R."""

import numpy as np
import pytest

from tests.r import record

RECORDED = record.load()


@pytest.mark.parametrize("case", record.CASES)
def test_our_numbers_equal_the_recorded_ones(case):
    comparisons = record.comparisons(case)
    assert comparisons.keys() == RECORDED[case].keys()
    for adapter, comparison in comparisons.items():
        theirs = RECORDED[case][adapter]["values"]
        assert [quantity.name for quantity in comparison.quantities] == list(theirs)
        for quantity in comparison.quantities:
            if quantity.tolerance is not None:
                gaps = np.abs(record.thinned(quantity.ours) - theirs[quantity.name])
                assert (gaps <= record.thinned(quantity.tolerance)).all(), (adapter, quantity.name)


@pytest.mark.parametrize(
    ("case", "adapter", "quantity", "expected"),
    [
        ("card", "by_ivreg", "mean(some | to_some) [refit: unadjusted]", 6.92079738),
        ("card", "by_ivreg", "s.e. of mean(some | to_some) [refit: unadjusted]", 0.25344371),
        ("card, weighted and clustered", "by_iv_robust", "effect(1 vs 0 | complier)", 1.94516645),
        ("card, weighted and clustered", "by_iv_robust", "s.e. of effect(1 vs 0 | complier)", 0.98495693),
        ("401k, ipw", "by_lateweight", "effect(1 vs 0 | complier)", 3.99428926),
        ("401k, ipw", "by_lateweight", "effect(1 vs 0 | complier, given 1)", -5.29067470),
        ("401k, ipw", "by_larf", "kappa regression's effect of 1", 9.55643717),
        ("401k, ipw", "by_ivdesc", "mean(inc | never) [refit: unadjusted]", 41.2983683),
    ],
)
def test_the_adapters_reproduce_direct_calls_of_the_packages(case, adapter, quantity, expected):
    assert RECORDED[case][adapter]["values"][quantity] == pytest.approx(expected, abs=1e-7)
