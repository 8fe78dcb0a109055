"""Designs that follow from incentives and rules, and how they explain themselves."""

import pickle
import tomllib
from itertools import permutations, product

import numpy as np
import pytest

import glate_nb as gl
from glate_nb import designs
from glate_nb.sample import matching
from glate_nb.sample.combinations import one_or_several, read_levels
from glate_nb.sample.presets import fitting_presets
from glate_nb.study import read_design
from tests.design.populations import fit, population


def from_matrix(rows, treatments=None, **options):
    treatments = treatments or range(len(rows[0]))
    incentives = {z: dict(zip(treatments, row, strict=True)) for z, row in enumerate(rows)}
    return designs.from_incentives(incentives, treatments, **options)


def paths(design):
    return set(design.types.values())


MTO = from_matrix([[0, 0, 0], [0, 1, 1], [0, 0, 1]], ["h", "m", "l"])


@pytest.mark.parametrize(
    ("rows", "alone", "normal"),
    [("000 011 001", 9, 7), ("000 100 011", 11, 7), ("000 001", 5, 5), ("000 010 001", 8, 8), ("100 010 001", 10, 10)],
)
def test_counts_of_types(rows, alone, normal):
    matrix = [list(map(int, row)) for row in rows.split()]
    assert [len(from_matrix(matrix, normal=flag).types) for flag in (False, True)] == [alone, normal]


def test_the_presets_types():
    assert {"".join(path) for path in paths(MTO)} == {"hhh", "mmm", "lll", "hml", "hll", "mml", "hmh"}
    assert paths(from_matrix([[0, 0, 0], [0, 0, 1]])) == paths(designs.toward(2, [0, 1]))
    assert paths(designs.crossover(list("abc"))) == paths(from_matrix(np.eye(3), list("abc")))
    assert designs.crossover(["a", "b", "c"], [1, 2, 3]).types["a_unless_c"] == ("a", "a", "c")
    assert [len(designs.several_instruments(k).types) for k in (1, 2, 3, 4)] == [3, 6, 20, 168]
    assert designs.several_instruments(2, ["no", "yes"]).types["moved_by_z1"] == ("no", "no", "yes", "yes")
    assert paths(designs.several_instruments(1, range(4))) == paths(designs.ordered(range(4)))
    assert len(designs.factorial().types) == 9
    assert designs.factorial().types["complier_always"] == ((0, 1), (0, 1), (1, 1), (1, 1))
    assert designs.unrestricted([0, 1], [0, 1]).types["defier"] == (1, 0)
    assert len(designs.unrestricted(range(3), range(3)).types) == 27
    assert len(designs.crossover(range(6)).types) == 6 * 31 + 1


@pytest.mark.parametrize("seed", range(10))
def test_whoever_maximises_utility_is_a_type(seed):
    rng = np.random.default_rng(seed)
    strengths = rng.integers(-1, 3, (4, 3))
    tastes = rng.normal(0, 2, (3000, 1, 3))
    chosen = set(map(tuple, (tastes + strengths).argmax(axis=2).tolist()))
    assert chosen <= paths(from_matrix(strengths)) <= paths(from_matrix(strengths, normal=False))
    assert paths(from_matrix(0.1 * strengths + 0.3)) == paths(from_matrix(strengths))


@pytest.mark.parametrize("seed", range(20))
def test_pruning_loses_no_type_and_each_rule_named_is_broken(seed):
    rng = np.random.default_rng(seed)
    moves = [(z, t, z2, t2) for z, z2 in permutations(range(4), 2) for t in range(3) for t2 in range(3)]
    forbid = [moves[k] for k in rng.choice(len(moves), 8)] + [(0, 1, 0, 1)] * (seed % 2)
    design = designs.from_rules(range(3), range(4), forbid)
    broken = {p: [r for r in forbid if (p[r[0]], p[r[2]]) == r[1::2]] for p in product(range(3), repeat=4)}
    assert paths(design) == {path for path, rules in broken.items() if not rules}
    assert len(design.excluded()) == 81 - len(design.types)
    for path, rules in broken.items():
        assert any(f"`{rule}`" in design.explain(path) for rule in rules) == bool(rules)


def test_a_design_says_why_a_type_is_left_out():
    assert MTO.explain(["h", "h", "l"]).startswith("Revealed preference: no one takes `h` at `1` and `l` at `2`")
    assert MTO.explain({2: "l", 1: "l", 0: "m"}).startswith("Normal choice: no one takes `m` at `0` and `l` at `1`")
    assert MTO.excluded()["rule"].str.contains("no one takes").sum() == 20
    assert "as `h/m/l`" in pickle.loads(pickle.dumps(MTO)).explain("h/m/l")
    assert "`without`" in MTO.without("h/m/l").explain(["h", "m", "l"])
    assert "only encourages" in designs.several_instruments(2).explain([0, 1, 0, 0])
    assert "own programme" in designs.factorial().explain([(0, 0), (1, 1), (1, 0), (1, 1)])
    assert designs.binary().explain([1, 0]) == "There are no defiers."
    assert "not among the types" in gl.Design([0, 1], {"complier": [0, 1]}).explain([1, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: designs.from_incentives({0: {}, 1: {"lwo": 1}}, ["high", "low"]), "`lwo`.*Did you mean `low`"),
        (lambda: designs.from_incentives({0: {}, 1: {1: np.nan}}, [0, 1]), "finite number"),
        (lambda: designs.from_incentives({0: {}, 1: "low"}, ["high", "low"]), "must map treatments to strengths"),
        (lambda: designs.from_incentives([[0, 0], [0, 1]], [0, 1]), "must map each arm"),
        (lambda: designs.from_rules([0, 1], [0, 1], [(0, 0, 0, 0), (0, 1, 0, 1)]), r"\(0, 1, 0, 1\).*leave no type\."),
        (lambda: designs.from_rules([0, 1, 2], [0, 1], [(0, 2, 0, 2), (1, 2, 1, 2)]), "no type that takes `2`"),
        (lambda: designs.from_rules([0, 1], [0, 1], [(0, 1, 5, 0)]), "names `5`, which is not in `instrument`"),
        (lambda: designs.from_rules([0, 1], [0, 1], (0, 1, 1, 0)), "list of rules"),
        (lambda: designs.from_rules([0, 1], [0, 1], [(0, 1, 0, 0)]), "forbids nothing"),
        (lambda: designs.from_rules(range(6), range(6), [(0, 1, 1, 0)]), "limit is 5,000"),
        (lambda: designs.unrestricted(range(6), range(6)), "46,656.*limit is 5,000"),
        (lambda: designs.several_instruments(60), "5,000"),
        (lambda: designs.crossover(range(100)), "limit is 5,000"),
        (lambda: designs.crossover([0, 1], [0, 1, 2]), "use `from_incentives`"),
        (lambda: MTO.explain(["h", "m"]), "Give 3"),
        (lambda: MTO.without("h/m/x"), "no type `h/m/x`"),
        (lambda: designs.binary().without(["complier", "always"]), "no two treatments"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(gl.InputError, match=message):
        build()


@pytest.mark.parametrize("forbid", [[(0, 1, 0, 1)], [(0, 1, 1, 1), (1, 0, 0, 1)]])
def test_a_rule_that_forbids_an_observed_pair_is_named(forbid):
    design = designs.from_rules([0, 1], [0, 1], forbid)
    with pytest.raises(gl.DesignError, match="rows with `t` = `1` at `z` = `0`") as caught:
        fit(population(designs.binary())[0], design)
    assert all(f"`{rule}`" in str(caught.value) for rule in forbid)


@pytest.mark.parametrize(
    ("text", "design"),
    [
        (
            'preset = "from_incentives"\ntreatments = [0, 1, 2]\nincentives = { a = {}, b = { 2 = 1 } }',
            designs.from_incentives({"a": {}, "b": {2: 1}}, [0, 1, 2]),
        ),
        (
            'preset = "from_rules"\ntreatments = [0, 1]\ninstrument = [0, 1]\nforbid = [[0, 1, 1, 0]]',
            designs.from_rules([0, 1], [0, 1], [(1, 0, 0, 1)]),
        ),
        ('preset = "unrestricted"\ntreatments = [0, 1]\ninstrument = [0, 1]\nwithout = ["defier"]', designs.binary()),
        ('preset = "crossover"\ntreatments = [1, 2, 3]', designs.crossover([1, 2, 3])),
        ('preset = "factorial"', designs.factorial()),
        ('preset = "several_instruments"\ncount = 2', designs.several_instruments(2)),
    ],
)
def test_presets_in_study_files(text, design):
    assert read_design(tomllib.loads(text)) == design


@pytest.mark.parametrize(
    ("design", "preset"),
    [
        (designs.crossover(["a", "b", "c"], [3, 1, 2]), "crossover"),
        (MTO, "from_incentives"),
        (designs.factorial(), "factorial"),
        (designs.several_instruments(2, ["untreated", "treated"]), "several_instruments"),
        (designs.ordered(range(9), [1, 0]), "ordered"),
    ],
)
def test_the_design_behind_a_crosstab_is_suggested(design, preset):
    data = population(design)[0]
    roles = []
    for name in "tz":
        parts = np.array(data[name].tolist())
        columns = {name: parts} if parts.ndim == 1 else {f"{name}{k}": part for k, part in enumerate(parts.T)}
        data = data.assign(**columns)
        roles.append(one_or_several(list(columns), name))
    counts = 20 * matching.crosstab(*(read_levels(data, role) for role in roles))
    (found,) = (suggestion for suggestion in fitting_presets(counts) if suggestion.name == preset)
    assert paths(found.build()) == paths(design)
    assert eval(found.call()) == found.build()
    assert paths(read_design(tomllib.loads(found.toml())["design"])) == paths(design)
    with pytest.raises(gl.DesignError, match="from_incentives.*from_rules"):
        fit(data, None, treatment=roles[0], instrument=roles[1])
