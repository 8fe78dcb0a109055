import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glate_nb as gl
from glate_nb.design import identification
from glate_nb.design.cones import cone_facets
from glate_nb.simulation.studies.efficiency import DESIGN as MAIN
from glate_nb.simulation.studies.worlds import THREE_VALUES


@pytest.mark.parametrize(
    ("treatment", "k", "group", "weights"),
    [
        ("t1", 1, ("s4",), [-1, 1]),
        ("t1", 2, ("s1",), [1, 0]),
        ("t2", 1, ("s5",), [-1, 1]),
        ("t2", 2, ("s2",), [1, 0]),
        ("t3", 1, ("s4", "s5"), [1, -1]),
        ("t3", 2, ("s3",), [0, 1]),
    ],
)
def test_weights_printed_in_section_2(treatment, k, group, weights):
    assert MAIN.group(treatment, k) == group
    assert MAIN.weights(treatment, group).tolist() == weights


def test_weights_printed_in_appendix_a():
    binary = gl.designs.binary()
    found = [binary.weights(t, binary.group(t, k)).tolist() for t, k in ((0, 1), (1, 1), (0, 2), (1, 2))]
    assert found == [[1, -1], [-1, 1], [0, 1], [1, 0]]


def test_sets_and_switchers():
    assert MAIN.group("t1", 0) == ("s2", "s3", "s5")
    assert MAIN.takes_at("t1", "s4") == ("z2",)
    assert MAIN.switchers("t3") == MAIN.switchers() == ("s4", "s5")
    with pytest.raises(gl.DesignError, match="no one set W"):
        THREE_VALUES.takes_at("l")


def test_a_violation_of_monotonicity_is_named():
    defiers = gl.Design([0, 1], {"complier": [0, 1], "defier": [1, 0]})
    assert MAIN.is_unordered_monotone
    assert not defiers.is_unordered_monotone
    assert "`defier` moves into `0`" in " ".join(repr(defiers).split())


def test_what_is_not_identified_says_why_and_points_to_bounds():
    with pytest.raises(gl.NotIdentifiedError, match="cannot separate.*`s4\\+s5`.*fit.bounds"):
        MAIN.weights("t3", "s4")
    with pytest.raises(gl.NotIdentifiedError, match="never takes"):
        MAIN.weights("t1", "s5")
    assert THREE_VALUES.identified().set_index("group").loc["hml"].tolist() == ["yes", "(bounds only)"]


def test_overidentification():
    assert not any(design.is_overidentified for design in (MAIN, THREE_VALUES, gl.designs.unconfounded([1, 2, 3])))
    assert gl.Design(MAIN.instrument, {k: v for k, v in MAIN.types.items() if k != "s5"}).is_overidentified


def test_presets():
    assert list(gl.designs.binary(always_takers=False).types) == ["never", "complier"]
    assert gl.designs.toward("m", ["n", "o"]).types["from_o"] == ("o", "m")
    assert gl.designs.between(["a", "b"], ["c", "d"]).switchers("c") == ("a_to_c", "b_to_c")
    assert len(gl.designs.ordered([1, 2, 3], [0, 1, 2]).types) == 10
    arms = gl.designs.assigned("none", {"A": "a", "B": "b"}, "control")
    assert arms.weights("none", arms.switchers("a")).tolist() == [1, -1, 0]


def test_the_ladder_needs_and_states_the_boundary_assumption():
    ladder = gl.designs.ladder([1, 2, 3, 4], [0, 1, 2])
    assert [ladder.weights(t, "complier").sum() for t in (2, 3, 4)] == pytest.approx([0, 0, 0])
    assert "boundary assumption" in repr(ladder)
    with pytest.raises(gl.NotIdentifiedError):
        gl.designs.ladder([1, 2, 3], [0, 1], boundary=False).weights(2, "complier_from_1")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gl.Design([0, 1], {"a": [0]}), "lists 1 treatments"),
        (lambda: gl.Design([0, 0], {"a": [0, 1]}), "each listed once"),
        (lambda: gl.Design([0, 1], {"a": [0, 1], "b": [False, 1.0]}), "same treatments"),
        (lambda: gl.Design([0, 1], {"a": "xy"}), "list of levels"),
        (lambda: gl.designs.ordered(range(50), range(20)).types, "limit is 5,000"),
        (lambda: gl.designs.assigned(0, {arm: arm for arm in range(1, 60)}, 0), "limit is 5,000"),
        (lambda: MAIN.weights("t1", "S4"), "Did you mean `s4`"),
    ],
)
def test_bad_designs(build, message):
    with pytest.raises(gl.InputError, match=message):
        build()


def test_the_main_example_implies_the_papers_three_inequalities():
    assert MAIN.implications().tidy()["implication"].tolist() == [
        "P(Y in A, T=t1 | Z=z2) ≥ P(Y in A, T=t1 | Z=z1)",
        "P(Y in A, T=t2 | Z=z2) ≥ P(Y in A, T=t2 | Z=z1)",
        "P(Y in A, T=t3 | Z=z1) ≥ P(Y in A, T=t3 | Z=z2)",
    ]
    assert len(gl.designs.binary().implications()) == 2


def test_only_a_share_restriction_protects_hml():
    shares = THREE_VALUES.implications().tidy().query("kind == 'share inequality'")
    assert shares["group"].tolist() == ["hml"]


def test_facets_of_a_cube():
    corners = np.array(list(np.ndindex(2, 2, 2, 2))).T
    assert len(cone_facets(np.vstack([np.ones(16), corners]))) == 8


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.sets(st.tuples(*[st.integers(0, 2)] * 3), min_size=4, max_size=10), st.integers(0, 99))
def test_implications_are_exactly_the_feasible_treatment_probabilities(paths, seed):
    from scipy.optimize import nnls

    design = gl.Design([0, 1, 2], {str(path): path for path in sorted(paths)})
    assert design.is_overidentified == bool(
        identification.share_equalities(design) or identification.outcome_equalities(design)
    )
    shares = np.random.default_rng(seed).normal(1, 1, len(paths))
    chances = design.response @ (shares / shares.sum())
    feasible = nnls(design.response[design.possible].astype(float), chances[design.possible])[1] < 1e-9
    values = [(item.weights * chances).sum() for item in design.implications().items]
    assert feasible == (min(chances.min(), *values, 0) > -1e-9)
