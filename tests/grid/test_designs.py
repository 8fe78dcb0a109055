"""The same questions with one-sided compliance, with three arms, and with an outcome model that fits badly."""

import pytest

from tests.grid import studies
from tests.grid.checks import check_cell
from tests.grid.expected import cell
from tests.grid.questions import QUESTIONS
from tests.grid.ways import BAD_FIT, WAYS


def _cells(study, ways, thorough):
    """To save time, only the ways in `thorough` get the questions that solve many linear programmes."""
    slow = {"bounds", "sensitivity", "attrition, with gaps"}
    return [cell(study, way, name) for way in ways for name in QUESTIONS if way in thorough or name not in slow]


SLICES = {
    "one-sided": ["cells", "linear, repeats", "blocks", "partitioned cells"],
    "three arms": ["cells", "series", "known, ipw", "blocks, covariates", "partitioned linear"],
}
CELLS = [one for study, ways in SLICES.items() for one in _cells(study, ways, {"blocks", "series"})]
# No other design answers these two, so every way meets them here.
CELLS += [
    cell("three arms", way, question)
    for way in WAYS
    if way not in SLICES["three arms"]
    for question in ("efficient", "test_overidentification")
]


@pytest.mark.parametrize(("study", "way", "question"), CELLS)
def test_other_designs_agree(study, way, question):
    check_cell(study, way, question)


@pytest.mark.parametrize(("study", "way", "question"), _cells("curved", BAD_FIT, {"line, ipw"}))
def test_a_right_propensity_makes_up_for_a_wrong_outcome_model(study, way, question):
    check_cell(study, way, question, reference="right shape")


@pytest.mark.parametrize("way", ["cells, ipw", "series", "known, no covariates", "weights", "partitioned linear"])
def test_each_estimator_rejects_a_broken_exclusion_restriction(way):
    """Elsewhere the ways agree that nothing is wrong, as a test with no power would too."""
    data = studies.table("lottery")
    fit = WAYS[way].fit(data.assign(y=data["y"] + 4 * data["z"]), studies.design("lottery"))
    assert fit.test_validity(bins=4, draws=99).pvalue <= 0.01
