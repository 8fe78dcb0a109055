"""Every question under every way of fitting, on one lottery."""

import pytest

from tests.grid.checks import check_cell
from tests.grid.expected import cell
from tests.grid.questions import QUESTIONS
from tests.grid.ways import TRIAL, WAYS

CELLS = [
    cell(study, way, question)
    for study, ways in {"lottery": WAYS, "trial": TRIAL}.items()
    for way in ways
    for question in QUESTIONS
]


@pytest.mark.parametrize(("study", "way", "question"), CELLS)
def test_each_answer_agrees_with_the_others_or_is_a_listed_refusal(study, way, question):
    check_cell(study, way, question)
