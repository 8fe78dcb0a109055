"""Our numbers against those recorded from R. These tests need no R."""

from functools import cache
from itertools import compress

import numpy as np
import pytest

from tests.r import pooling, record

RECORDED = record.load()
comparisons_of = cache(record.comparisons)


@pytest.mark.parametrize("case", record.CASES)
def test_our_numbers_equal_the_recorded_ones(case):
    comparisons = comparisons_of(case)
    assert comparisons.keys() == RECORDED[case].keys()
    for adapter, comparison in comparisons.items():
        theirs = RECORDED[case][adapter]["values"]
        quantities = list(compress(comparison.quantities, record.recorded(comparison)))
        assert [quantity.name for quantity in quantities] == list(theirs)
        for quantity in quantities:
            if quantity.tolerance is not None:
                gaps = np.abs(record.thinned(quantity.ours) - theirs[quantity.name])
                assert (gaps <= record.thinned(quantity.tolerance)).all(), (adapter, quantity.name)


@pytest.mark.parametrize("package", pooling.PACKAGES)
def test_pooling_equals_the_recorded_one(package):
    assert pooling.ours(package) == pytest.approx(RECORDED["pooling"][package]["values"], rel=1e-7)


# Typed in from direct calls of the packages, so that they do not pass through our adapters.
DIRECT = [
    ("card, unadjusted", "by_ivreg", "mean(some | to_some)", 6.92079738),
    ("card, unadjusted", "by_ivreg", "s.e. of mean(some | to_some)", 0.25344371),
    ("card, weighted and clustered", "by_iv_robust", "effect(1 vs 0 | complier)", 1.94516645),
    ("card, weighted and clustered", "by_iv_robust", "s.e. of effect(1 vs 0 | complier)", 0.98495693),
    ("card, HC2", "by_iv_robust", "s.e. of effect(1 vs 0 | complier)", 0.55279958),
    ("card, CR2", "by_iv_robust", "s.e. of effect(1 vs 0 | complier)", 0.87111301),
    ("card, CR2", "by_iv_robust", "d.f. of effect(1 vs 0 | complier)", 5.75671254),
    ("card, two ways", "by_ivreg", "s.e. of effect(1 vs 0 | complier)", 0.63809111),
    ("401k, ipw", "by_lateweight", "effect(1 vs 0 | complier)", 3.99428926),
    ("401k, ipw", "by_lateweight", "effect(1 vs 0 | complier, given 1)", -5.29067470),
    ("401k, ipw", "by_larf", "kappa regression's effect of 1", 9.55643717),
    ("401k, ipw", "by_ivdesc", "mean(inc | never)", 41.2983683),
]


@pytest.mark.parametrize(("case", "adapter", "name", "expected"), DIRECT)
def test_our_numbers_equal_those_of_direct_calls_of_the_packages(case, adapter, name, expected):
    ours = {quantity.name: quantity.ours for quantity in comparisons_of(case)[adapter].quantities}
    assert ours[name] == pytest.approx(expected, abs=1e-6)
