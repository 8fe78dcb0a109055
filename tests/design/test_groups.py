"""What is identified, and what stands in the way, against a search of every set of types."""

import pickle
import re
from itertools import combinations, permutations

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.design import groups
from glate_nb.design.obstacles import Demand, smallest_removals
from tests.design.populations import fit, population, random_design

LETTER_AND_CALL = gl.designs.assigned("none", {"letter": "train", "call": "train"}, "control")


def in_span(rows, vectors):
    """For each vector, whether the rows span it."""
    rows, vectors = np.atleast_2d(rows).astype(float), np.atleast_2d(vectors).astype(float)
    return np.abs(np.linalg.lstsq(rows.T, vectors.T)[0].T @ rows - vectors).max(axis=1) < 1e-8


def subsets(size):
    return np.array(list(np.ndindex(*[2] * size)), dtype=bool)[1:]


def is_made_of(group, parts):
    return not group.any() or any(is_made_of(group & ~part, parts) for part in parts if (part <= group).all())


@pytest.mark.parametrize("seed", range(50))
def test_every_identified_group_is_found(seed):
    design = random_design(seed)
    every = subsets(len(design.types))
    known = np.array([in_span(takes, every) for takes in design.response])
    shares = in_span(design.response.reshape(-1, len(design.types)), every)
    expected = {
        group.tobytes(): ", ".join(str(design.treatments[t]) for t in np.flatnonzero(under)) or "(bounds only)"
        for group, under in zip(every[shares], known.T[shares], strict=True)
    }

    def listed(complete):
        table = design.identified(complete=complete).query("share_identified == 'yes'")
        return {design.members(row.group).tobytes(): row.outcomes_identified_under for row in table.itertuples()}

    assert listed(True) == expected
    assert listed(False).items() <= expected.items()
    if not groups.unlisted_note(design):
        brief = listed(False)
        shown = np.array([group.tobytes() in brief for group in every])
        for wanted in [*known, shares, *(a & b for a, b in combinations(known, 2))]:
            assert all(is_made_of(group, every[wanted & shown]) for group in every[wanted])


@pytest.mark.parametrize("seed", range(40))
def test_the_summary_has_every_effect_at_its_true_value(seed):
    design = random_design(seed)
    data, sizes, means = population(design, seed)
    found = fit(data, design).summary().params
    every, expected = subsets(len(design.types)), {}
    for group in every:
        names, label = design.names(group), design.label(group)
        suffix = "" if group.all() else f" | {label}"
        takes = {level: design.response[t] for t, level in enumerate(design.treatments)}
        for level in (level for level in takes if in_span(takes[level], group)[0]):
            controls = {other: [other] * len(names) for other in takes if other < level}
            rest = [set(design.types[name]) - {level} for name in names]
            if all(len(others) == 1 for others in rest) and len(set.union(*rest)) > 1:
                controls["others"] = [min(others) for others in rest]
            for versus, own in controls.items():
                parts = {other: [name for name, t in zip(names, own, strict=True) if t == other] for other in own}
                if all(in_span(takes[other], design.members(part))[0] for other, part in parts.items()):
                    gains = [means[name, level] - means[name, other] for name, other in zip(names, own, strict=True)]
                    truth = np.average(gains, weights=[sizes[name] for name in names])
                    expected[f"effect({level} vs {versus}{suffix})"] = truth
    effects = {name: value for name, value in found.items() if name.startswith("effect") and "given" not in name}
    if groups.unlisted_note(design) and len(expected) > 12:
        expected = {name: expected[name] for name in effects}
        assert len(expected) >= 4
    assert effects == pytest.approx(expected, abs=1e-9)


def test_a_letter_and_a_call_each_have_an_effect():
    found = fit(population(LETTER_AND_CALL)[0], LETTER_AND_CALL)
    for arm in ("letter", "call"):
        group = f"accepts_{arm}+accepts_letter_and_call"
        name = f"effect(train vs none | {group})"
        assert found.summary().params[name] == found.effect("train", among=group).params[name]


def test_too_many_groups_are_cut_with_advice():
    design = gl.designs.several_instruments(4)
    summary = fit(population(design)[0], design).summary()
    assert "effect(1 vs 0 | takes 1 at (1, 0, 0, 0) but not at (0, 0, 0, 0))" in summary
    assert len(summary) < 200
    assert "passing its types as `among`" in summary.notes[-1]
    with pytest.raises(gl.LimitError, match="design.weights"):
        gl.designs.ordered(range(20)).identified(complete=True)


@pytest.mark.parametrize(
    "design",
    [
        gl.designs.crossover(range(4)),
        gl.designs.crossover(["regular", "small", "regular+aide"]),
        gl.designs.several_instruments(3),
        gl.designs.ordered(range(12)),
        gl.designs.away_from("0", ["1-5", "11+"]),
    ],
)
def test_a_label_names_its_own_group(design):
    for group in groups.listed_groups(design):
        assert design.members(design.label(group)).tolist() == group.tolist()


def test_long_names_are_shortened_unless_summaries_had_them():
    arms = gl.designs.assigned("none", dict.fromkeys(["letter", "call", "visit"], "train"), "control")
    assert arms.label(arms.response[1, 1]) == "takes train at letter"
    # Here those who take `b` at the first value are also Σ(b,1).
    types = {f"a_type_with_a_long_name_{k}": ["b", f"other_{k}"] for k in range(4)}
    design = gl.Design([0, 1], {**types, "never_b": ["a", "a"]})
    assert design.label(design.members(list(types))) == "b switchers"
    design = gl.Design([0, 1, 2], {name: [*path, "a"] for name, path in types.items()} | {"late": ["a", "b", "b"]})
    assert design.label(design.members(design.group("b", 1))) == "+".join(types)


@pytest.mark.parametrize("seed", range(40))
def test_the_sets_in_the_way_are_the_smallest(seed):
    design = random_design(seed)
    members = subsets(len(design.types))[seed % 15]
    sides = design.response[:2]
    removals = [
        ~kept
        for kept in subsets(len(members))
        if (kept & members).any() and all(in_span(takes[:, kept], members[kept])[0] for takes in sides)
    ]
    least = min((removal.sum() for removal in removals), default=0)
    found, is_complete = smallest_removals([Demand(takes, members) for takes in sides], members)
    assert is_complete
    assert sorted(map(list, found)) == sorted(list(removal) for removal in removals if removal.sum() == least)


def test_following_an_errors_advice_identifies_the_effect():
    followed = 0
    for seed in range(10):
        design = random_design(seed)
        found = fit(population(design)[0], design)
        for treatment, other in permutations(design.treatments, 2):
            among = design.switchers(treatment)
            for versus, given in ((other, None), (None, None), (other, treatment)) if among else ():
                try:
                    found.effect(treatment, versus, among, given=given)
                except gl.NotIdentifiedError as error:
                    sets = re.search(r"without \d+ types?: (.*?)\. ", str(error))
                    for names in sets[1].split(";") if sets else ():
                        if removed := re.findall("`(.*?)`", names):
                            rest = design.without(removed)
                            kept = [name for name in among if name not in removed]
                            assert len(fit(population(rest)[0], rest).effect(treatment, versus, kept, given=given))
                            followed += 1
    assert followed > 50


def test_the_error_names_the_types_in_the_way(card_fit):
    with pytest.raises(gl.NotIdentifiedError, match="In the way is `to_four_year`.*without 1 type") as caught:
        card_fit.effect("some", "none")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.raises(gl.NotIdentifiedError, match="never takes.*Ruling out other types would not"):
        card_fit.mean("some", "never")
