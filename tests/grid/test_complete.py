"""Whatever is added to the library fails here until it is in the grid."""

import glate_nb as gl
from glate_nb.estimators.run import ESTIMATORS
from glate_nb.spec.learners import NAMED
from glate_nb.spec.request import METHODS
from tests.grid.expected import refusal
from tests.grid.questions import QUESTIONS
from tests.grid.ways import TRIAL, WAYS

# Each cell checks that its way runs what it claims to.
ESTIMATORS_RUN, LEARNERS_RUN, METHODS_RUN = map(set, zip(*(way.runs for way in (WAYS | TRIAL).values()), strict=True))


def test_every_public_member_of_a_fit_is_a_question():
    assert {name for name in dir(gl.Fit) if not name.startswith("_")} == {name.split(",")[0] for name in QUESTIONS}


def test_every_estimator_is_a_way():
    assert {*ESTIMATORS, "partitioned"} == ESTIMATORS_RUN


def test_every_learner_is_a_way():
    exported = {getattr(gl.learners, name).name for name in gl.learners.__all__}
    assert {*NAMED, *exported, "scikit-learn pair"} == LEARNERS_RUN


def test_every_method_is_a_way():
    assert set(METHODS) == METHODS_RUN


def test_in_memory_no_way_refuses_any_question_but_those_on_assumptions_that_it_lacks():
    in_memory = [name for name, way in WAYS.items() if way.runs[0] != "partitioned"]
    refused = {name for way in in_memory for name in QUESTIONS if refusal("three arms", way, name)}
    assert refused == {"pre_trends", "confounding"}
