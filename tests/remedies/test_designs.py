"""The errors of stating a design, a group or an assumption. Each mended design must have the intended types."""

from functools import partial as call

import numpy as np

import glate_nb as gl
from glate_nb import assume, designs
from glate_nb.design import cones
from tests.remedies.cases import LOTTERY, Case, each, fit, fitting, spoilt
from tests.remedies.refusals import refused

TYPES = {"never": [0, 0], "complier": [0, 1], "always": [1, 1]}
MONOTONE = {(0, 0), (0, 1), (1, 1)}
BINARY, DEFIERS = designs.binary(), (0, 1, 1, 0)
VOUCHER = {0: {}, 1: {1: 1}}


def types_of(build, *arguments, **options):
    return lambda: set(build(*arguments, **options).types.values())


listed = call(types_of, gl.Design)
encouraged = call(types_of, designs.from_incentives, treatments=[0, 1])
forbidding = call(types_of, designs.from_rules, [0, 1], [0, 1])
RIGHT = listed([0, 1], TYPES)


@each(
    Case(
        "Make them agree, or leave",
        listed([0, 1], TYPES, treatments=[0, 2]),
        listed([0, 1], TYPES, treatments=[0, 1]),
        RIGHT,
        gives=MONOTONE,
    ),
    Case("different levels, each listed once", listed([0, 0], TYPES), RIGHT, gives=MONOTONE),
    Case(
        "one value for each of its columns", listed([0, (1, 1)], TYPES), listed([(0, 0), (1, 1)], TYPES), gives=MONOTONE
    ),
    Case("must be a list of levels", listed("01", TYPES), RIGHT, gives=MONOTONE),
    Case("a level must be text or a number", listed([None, 1], TYPES), listed(["none", 1], TYPES), gives=MONOTONE),
    Case("`types` must map each", listed([0, 1], list(TYPES.values())), RIGHT, gives=MONOTONE),
    Case("A type's name must be text", listed([0, 1], dict(enumerate(TYPES.values()))), RIGHT, gives=MONOTONE),
    Case("List one treatment for each", listed([0, 1], TYPES | {"never": [0]}), RIGHT, gives=MONOTONE),
    Case("nothing tells them apart", listed([0, 1], TYPES | {"keen": [0, 1]}), RIGHT, gives=MONOTONE),
    Case("`incentives` must map each arm", encouraged([0, 1]), encouraged(VOUCHER), gives=MONOTONE),
    Case(
        "`normal` must be true or false",
        encouraged(VOUCHER, normal="no"),
        encouraged(VOUCHER, normal=False),
        gives=MONOTONE,
    ),
    Case("must map treatments to strengths", encouraged({0: None, 1: 1}), encouraged(VOUCHER), gives=MONOTONE),
    Case("one finite number", encouraged({0: {}, 1: {1: np.inf}}), encouraged({0: {}, 1: {1: 1e6}}), gives=MONOTONE),
    Case(
        "which is not in",
        encouraged({0: {}, 1: {2: 1}}),
        encouraged(VOUCHER),
        gives=MONOTONE,
        says="Choose from `0`, `1`",
    ),
    Case("each (z, t, z2, t2), not", forbidding("defiers"), forbidding([DEFIERS]), gives=MONOTONE),
    Case("altogether, write (z, t, z, t)", forbidding([(0, 1)]), forbidding([(0, 1, 0, 1)]), gives={(0, 0), (0, 1)}),
    Case("forbids nothing, as no one", forbidding([(0, 1, 0, 0)]), forbidding([DEFIERS]), gives=MONOTONE),
    Case(
        "leave no type. Remove some",
        forbidding([(0, 0, 0, 0), (0, 1, 0, 1)]),
        forbidding([(0, 1, 0, 1)]),
        gives={(0, 0), (0, 1)},
    ),
    Case(
        "leave no type that takes",
        types_of(designs.from_rules, [0, 1, 2], [0, 1], [(0, 2, 0, 2), (1, 2, 1, 2), DEFIERS]),
        forbidding([DEFIERS]),
        gives=MONOTONE,
    ),
    Case(
        "needs one arm for each treatment",
        types_of(designs.crossover, [0, 1], ["none", 0, 1]),
        encouraged({"none": {}, 0: {0: 1}, 1: {1: 1}}),
        gives={(0, 0, 0), (1, 1, 1), (0, 0, 1), (1, 0, 1)},
    ),
    Case(
        "instruments leave more than",
        types_of(designs.several_instruments, 5),
        lambda: len(designs.several_instruments(4).types),
        gives=168,
    ),
    Case(
        "`offers` must map each arm",
        types_of(designs.assigned, 0, [1], 0),
        types_of(designs.assigned, 0, {1: 1}, 0),
        gives={(0, 0), (0, 1)},
    ),
    Case(
        "A ladder needs at least",
        types_of(designs.ladder, [0, 1], [0, 1, 2]),
        types_of(designs.ordered, [0, 1], [0, 1, 2]),
        gives={(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1)},
    ),
    Case(
        "or merge instrument values",
        types_of(designs.ladder, [0, 1], [0, 1, 2]),
        types_of(designs.ladder, [0, 1], [0, 1]),
        gives=MONOTONE,
    ),
    Case(
        "This preset needs two levels",
        types_of(designs.binary, [0, 1], [0, 1, 2]),
        listed([0, 1, 2], {"never": [0, 0, 0], "complier": [0, 1, 1]}),
        gives={(0, 0, 0), (0, 1, 1)},
    ),
    Case(
        "no two treatments are left",
        types_of(BINARY.without, ["complier", "always"]),
        types_of(BINARY.without, "always"),
        gives={(0, 0), (0, 1)},
    ),
)
def test_stating_a_design(case):
    case.follow()


def merged(values):
    """The lottery with its offer split into many values, and then merged again."""
    many = LOTTERY.z * (1 + np.arange(len(LOTTERY)) % (values - 1))
    return fitting(LOTTERY.assign(z=many.clip(upper=1)), design=designs.ordered([0, 1], [0, 1]))


@each(
    Case("levels, and the limit is", types_of(designs.ordered, [0, 1], range(101)), merged(101)),
    Case("The design would have", types_of(designs.assigned, 0, dict.fromkeys(range(1, 14), 1), 0), merged(14)),
    Case("These rules leave", types_of(designs.from_rules, [0, 1], range(13), []), merged(13)),
    Case(
        "or forbid more",
        types_of(designs.from_rules, [0, 1], range(13), []),
        lambda: len(designs.from_rules([0, 1], range(13), [(z, 1, z + 1, 0) for z in range(12)]).types),
        gives=14,
    ),
)
def test_designs_that_are_too_large(case):
    case.follow()


def test_too_many_inequalities(monkeypatch):
    monkeypatch.setattr(cones, "MAX_FACETS", 5)
    with refused("testable inequalities, which is the limit"):
        designs.unrestricted([0, 1], [0, 1, 2, 3]).without("always_0").implications()
    # With two values and no defiers, there is Kitagawa's one inequality for each treatment.
    assert len(designs.unrestricted([0, 1], [0, 1]).without("defier").implications()) == 2


STEPS, LONG = designs.ordered([0, 1], [0, 1, 2]), designs.ordered([0, 1], range(14))
EARLY, LATE = (next(name for name, own in STEPS.types.items() if own == path) for path in [(0, 1, 1), (0, 0, 1)])
TAKE_UP = LOTTERY.t[LOTTERY.z == 1].mean()
ANY = designs.unrestricted([0, 1], [0, 1])
WITH_OTHERS = fitting(spoilt("t", 2, spoilt("y", 7, rows=60), 60), design=gl.Design([0, 1], TYPES | {"other": [2, 2]}))


def ask(question, *arguments, design=BINARY, **options):
    return lambda: getattr(fit(design=design), question)(*arguments, **options)


@each(
    Case(
        "so they have no one set W",
        call(STEPS.takes_at, 1, [EARLY, LATE]),
        lambda: [STEPS.takes_at(1, name) for name in (EARLY, LATE)],
        gives=[(1, 2), (2,)],
    ),
    Case(
        "The design leaves out more than",
        LONG.excluded,
        lambda: "never lowers" in LONG.explain([1] + [0] * 13),
        gives=True,
    ),
    Case(
        "A type takes one treatment at each of",
        call(BINARY.explain, [0]),
        lambda: "complier" in BINARY.explain([0, 1]),
        gives=True,
    ),
    Case(
        "Listing every identified group",
        call(LONG.identified, complete=True),
        lambda: LONG.weights(1, "0_to_" * 13 + "1").round(9).tolist(),
        gives=[0] * 12 + [-1, 1],
    ),
    Case(
        "is not identified: different mixes",
        ask("share", "complier", design=ANY),
        lambda: ask("share_bounds", "complier", design=ANY)().lower,
        gives=TAKE_UP,
    ),
    Case(
        "Choose `given` from",
        ask("mean", 0, "never", given=1),
        ask("mean", 0, "never", given=0),
        gives=LOTTERY.query("z > t").y.mean(),
    ),
    Case(
        "so there is no default group", lambda: WITH_OTHERS().mean(2), lambda: WITH_OTHERS().mean(2, "other"), gives=7.0
    ),
    Case("`among` is empty", ask("effect", 1, 0, []), ask("effect", 1, 0, ["complier"])),
    Case(
        "The design has no type",
        ask("effect", 1, 0, "compliers"),
        ask("effect", 1, 0, "complier"),
        says="mean `complier`?",
    ),
    Case("There is no ", ask("effect", 2, 0), ask("effect", 1, 0), says="Choose from `0`, `1`"),
    Case(
        "`order` must list two or more",
        call(assume.monotone_response, [1]),
        lambda: ask("bounds", 1, "never", versus=0, assume=assume.monotone_response([0, 1]))().lower >= 0,
        gives=True,
    ),
    Case(
        "must be a type's name or a list",
        call(assume.same_mean, 1, [0, 1]),
        lambda: ask("bounds", 1, "never", assume=assume.same_mean(1, ["never", "complier"]))().upper,
        gives=LOTTERY.y[LOTTERY.t == 1].mean(),
    ),
)
def test_naming_a_group(case):
    case.follow()
