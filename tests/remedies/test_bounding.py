"""The errors of bounds, sensitivity, attrition and the test of validity."""

import ast
from importlib import import_module

import numpy as np
import pytest

import glate_nb as gl
from glate_nb import assume, designs
from glate_nb.bounds import programme, solver
from tests.remedies.asking import (
    ALIKE,
    BINARY,
    DECLINED,
    REVERSED,
    SPLIT,
    STEPS,
    TAKE_UP,
    TREATED,
    ask,
    close,
    on,
    then,
)
from tests.remedies.cases import LOTTERY, Case, each, fit, spoilt, wald
from tests.remedies.refusals import refused

NOT_FOLLOWED = {
    "No row has an outcome at": "`gl.fit` refuses an instrument value without outcomes before this can.",
    "The linear programme for the bounds failed": "No table is known that makes the solver fail.",
    "leaves out no type that the data could hide": "No remedy is offered: there is no omitted type to vary.",
}


def ends(*arguments, ask=ask, question="bounds", **options):
    return then(ask(question, *arguments, **options), lambda found: [found.lower, found.upper])


RANGE = (-5, 5)
RISING = assume.monotone_response([0, 1])
#: What the treatment does to those who never take it, if it cannot harm them.
HELPED = close(0, 5 - DECLINED.mean())


backward = on(REVERSED, design=designs.ordered([0, 1, 2], [0, 1]))


def never(assumption, **options):
    return ends(1, "never", versus=0, assume=assumption, outcome_range=RANGE, **options)


@each(
    Case("so bounds need the range that", ends(1, "never"), ends(1, "never", outcome_range=RANGE), gives=close(RANGE)),
    Case(
        "must be two finite numbers",
        ends(1, "never", outcome_range=5),
        ends(1, "never", outcome_range=RANGE),
        gives=close(RANGE),
    ),
    Case("for the CDF, but not both", ends(1, q=0.5, at=1), ends(1, at=1), gives=close([(TREATED <= 1).mean()] * 2)),
    Case(
        "Pass `q` for a quantile",
        ends(1, q=0.31, at=1),
        ends(1, q=0.31),
        gives=close([np.quantile(TREATED, 0.31, method="inverted_cdf")] * 2),
    ),
    Case("Bounds take at most", never(RISING, strata=51), never(RISING, strata=50), gives=HELPED),
    Case("Its entries come from `gl.assume`", never("monotone"), never([RISING]), gives=HELPED),
    Case("run in a circle through", never([RISING, assume.monotone_response([1, 0])]), never([RISING]), gives=HELPED),
    Case(
        "twice. Compare separate groups",
        never(assume.dominance(1, "complier", ["never", "complier"])),
        never(assume.dominance(1, "complier", "never")),
        gives=close(np.array([-5, TREATED.mean()]) - DECLINED.mean()),
    ),
    Case(
        "so it compares nothing",
        never(assume.same_mean(1, ["never"])),
        never(assume.same_mean(1, ["never", "complier"])),
        gives=close([TREATED.mean() - DECLINED.mean()] * 2),
    ),
    Case(
        "`stack` joins `Bounds` and",
        ask(lambda fit: gl.stack(fit.bounds(1), fit)),
        ask(lambda fit: gl.stack(fit.bounds(1), fit.mean(1)).tidy().upper.tolist()),
        gives=close([TREATED.mean()] * 2),
    ),
    Case(
        "See `fit.share_bounds` and",
        ends(1, ["0_to_1"], ask=backward, outcome_range=RANGE),
        ends("0_to_1", ask=backward, question="share_bounds"),
        gives=close(0, 0),
    ),
    Case(
        "The sample leaves no room for",
        ends(1, ["0_to_1"], ask=backward, outcome_range=RANGE),
        backward(lambda fit: fit.test_validity(draws=99).pvalue < 0.05),
        gives=True,
    ),
)
def test_bounds(case):
    case.follow()


@pytest.mark.parametrize("scale", [1, -1, 3, 7e-9, 1e7])
def test_the_range_that_is_offered_holds_the_outcome(scale):
    scaled = on(LOTTERY.assign(y=scale * LOTTERY.y))
    with refused("Widen it to at least") as caught:
        scaled("bounds", 1, "never", outcome_range=(0, 1e-12))()
    offered = ast.literal_eval(str(caught.value).partition("at least ")[2].rstrip("."))
    assert ends(1, "never", ask=scaled, outcome_range=offered)() == close(offered)
    assert offered == pytest.approx(sorted(scale * LOTTERY.y.agg(["min", "max"])), rel=1e-5)
    with refused("the data run from") as caught:
        scaled("bounds", 1, "never")()
    assert tuple(map(float, str(caught.value).partition("run from ")[2].rstrip(".").split(" to "))) == offered


UNKNOWN_ORIGIN = designs.between([0, 3], [1, 2])
FOUR = STEPS.assign(t=STEPS.t.mask((STEPS.t == 0) & (STEPS.site == "a"), 3))


def test_groups_that_cannot_be_compared():
    def bounded(assumption, design=UNKNOWN_ORIGIN):
        return ends(1, ["0_to_1", "3_to_1"], ask=on(FOUR, design=design), assume=assumption, outcome_range=RANGE)

    apart = assume.dominance(0, "0_to_1", "3_to_2")
    Case(
        "To compare two groups' means, the design",
        bounded(apart),
        bounded(assume.dominance(0, ["0_to_1", "0_to_2"], "always_0")),
        bounded(apart, UNKNOWN_ORIGIN.without("0_to_2")),
        bounded(RISING),
        gives=close([FOUR.y[FOUR.t == 1].mean()] * 2),
    ).follow()


def test_bounds_that_are_too_large(monkeypatch):
    def bounded(data, order):
        design = designs.away_from(0, sorted(set(data.t) - {0}))
        options = {"versus": 0, "assume": assume.monotone_response(order), "outcome_range": RANGE}
        return ends(1, "never", ask=on(data.assign(y=1 * (data.y > 0.5)), design=design), **options)

    merged = bounded(STEPS.assign(t=LOTTERY.t), [0, 1])
    helped = close(0, 5 - (DECLINED > 0.5).mean())
    monkeypatch.setattr(programme, "_MOST_UNKNOWNS", 40)
    Case("unknowns, and the limit is", bounded(STEPS, [0, 1, 2]), bounded(STEPS, [0, 1]), merged, gives=helped).follow()
    monkeypatch.setattr(solver, "MAX_TYPES", 3)
    Case("types, and bounds take at most", bounded(STEPS, [0, 1]), merged, gives=helped).follow()


two_sided = on(spoilt("t", 1, rows=60), design=BINARY)
TWO_SIDED_WALD = wald(spoilt("t", 1, rows=60))
DEFIER = {"defier": [1, 0]}


def with_none(**options):
    """The bounds on the effect if no one is of the omitted types."""
    found = two_sided("sensitivity", 1, 0, **{"shares": [0]} | options)
    return then(found, lambda found: found.tidy().loc[0, ["lower", "upper"]].tolist())


UNCHANGED = close([TWO_SIDED_WALD] * 2)


@each(
    Case("`shares` must lie between", with_none(shares=[0, 5]), with_none(shares=[0, 0.05]), gives=UNCHANGED),
    Case("`omitted` must map each", with_none(omitted="defier"), with_none(omitted=DEFIER), gives=UNCHANGED),
    Case(
        "but needs one treatment at each of",
        with_none(omitted={"defier": [1]}),
        with_none(omitted=DEFIER),
        gives=UNCHANGED,
    ),
    Case(
        "has the name or the treatments of",
        with_none(omitted={"keen": [0, 1]}),
        with_none(omitted={"contrary": BINARY.excluded().iloc[0, :2]}),
        gives=UNCHANGED,
    ),
)
def test_sensitivity(case):
    case.follow()


def test_too_many_omitted_types(monkeypatch):
    monkeypatch.setattr(import_module("glate_nb.bounds.sensitivity"), "_MOST_OMITTED", 0)
    Case("Name those that worry you", with_none(), with_none(omitted=DEFIER), gives=UNCHANGED).follow()


#: Only those without an offer lose their outcomes.
LOST = SPLIT.assign(y=SPLIT.y.mask((SPLIT.z == 0) & (SPLIT.site == "a")))
lost = on(LOST, design=ALIKE)


def lee(data, arm):
    """Lee's bounds on the offer's effect, from the arm's outcomes less their highest or lowest."""
    control, outcomes = data.y[data.z == 0], np.sort(data.y[data.z == arm])
    kept = np.clip(control.notna().mean() * len(outcomes) - np.arange(len(outcomes)), 0, 1)
    return close([np.average(outcomes, weights=weights) - control.mean() for weights in (kept, kept[::-1])])


def attrition(ask=lost, **options):
    return ends(ask=ask, question="attrition", **options)


@each(
    Case(
        "comparisons. Choose one from",
        attrition(),
        attrition(between=[0, 2]),
        then(lost("attrition"), lambda found: [found.bounds[1].lower, found.bounds[1].upper]),
        gives=lee(LOST, 2),
    ),
    Case("the base first, not", attrition(between=2), attrition(between=[0, 2]), gives=lee(LOST, 2)),
    Case(
        "attrition cannot be measured",
        attrition(on(LOST.assign(x=LOST.x.where(LOST.y.notna())), design=ALIKE, covariates="x"), between=[0, 2]),
        attrition(between=[0, 2]),
        gives=lee(LOST, 2),
    ),
    Case(
        "at which no row has one",
        attrition(on(LOST.assign(y=LOST.y.mask(LOST.z == 1)))),
        attrition(on(LOST[LOST.z != 1])),
        gives=lee(LOST, 2),
    ),
)
def test_attrition(case):
    case.follow()


#: The offer raises the outcomes of those who decline it.
DIRECT = LOTTERY.assign(y=LOTTERY.y + 5 * (LOTTERY.z > LOTTERY.t))


def rejections(settings=None, columns=None, **options):
    """Whether the test rejects for the lottery, and for one in which the offer has a direct effect."""

    def rejects(data):
        return (
            fit(data.assign(**columns or {}), **settings or {}).test_validity(**{"draws": 99} | options).pvalue < 0.05
        )

    return lambda: [rejects(LOTTERY), rejects(DIRECT)]


#: A count that follows the offer closely, with a few far values.
STEEP = {"visits": (LOTTERY.z ^ (LOTTERY.index % 7 == 0)).mask(LOTTERY.index < 6, 4)}
BY_VISITS = {"covariates": "visits", "learner": "linear"}
RIGHT = [False, True]


@each(
    Case("draws. Ask for fewer", rejections(bins=101), rejections(bins=10), gives=RIGHT),
    Case(
        "`trim` belongs to Kitagawa's test",
        rejections(trim=0.1),
        rejections(trim=0.1, recipe="kitagawa"),
        rejections(),
        gives=RIGHT,
    ),
    Case(
        "`trim` must be a positive number",
        rejections(trim=0, recipe="kitagawa"),
        rejections(trim=1, recipe="kitagawa"),
        gives=RIGHT,
    ),
    Case(
        "The default recipe has no such limit",
        rejections({"cluster": "room"}, recipe="kitagawa"),
        rejections({"cluster": "room"}),
        gives=RIGHT,
    ),
    Case(
        "predicts a probability outside",
        rejections(BY_VISITS, STEEP, recipe="kitagawa"),
        rejections(BY_VISITS, STEEP),
        gives=RIGHT,
    ),
)
def test_validity(case):
    case.follow()


def mass(region):
    """The share of everyone that the treated compliers' density adds up to."""

    def total(fit):
        rows = fit.test_validity(draws=19).densities(region).query("series.str.endswith('under 1')")
        return rows.density @ (rows.high - rows.low)

    return ask(total)


@each(
    Case("There is no region", mass("all"), mass("all rows"), gives=TAKE_UP, says="`all rows`"),
    Case(
        "no group's outcome density to check",
        on(design=designs.unrestricted([0, 1], [0, 1]))(lambda fit: fit.test_validity(draws=19).densities()),
        on(design=designs.unrestricted([0, 1], [0, 1]))(
            lambda fit: fit.test_validity(draws=99).violations.p_value.min() > 0.05
        ),
        gives=True,
    ),
)
def test_densities(case):
    case.follow()
