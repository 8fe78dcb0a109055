"""The errors of `gl.fit(arms=)`, and of doses with too many types to list."""

import numpy as np
import pytest

import glate_nb as gl
from tests.design.test_doses import schooling
from tests.remedies.cases import LOTTERY, Case, each, fit, fitting, spoilt, wald
from tests.remedies.refusals import refused

#: Some of the lottery's losers are in a third arm, where they take a third treatment.
THIRD = (LOTTERY.z == 0) & (LOTTERY.room % 3 == 0)
TRIAL = LOTTERY.assign(z=np.where(THIRD, 2, LOTTERY.z), t=np.where(THIRD & (LOTTERY.x > -1), 2, LOTTERY.t))
DESIGN = gl.designs.assigned(0, {1: 1, 2: 2}, 0)
TWO_CONTROLS = gl.Design([0, 1, 2], {"never": [0, 0, 0], "complier": [0, 1, 0]})
PAIR = wald(TRIAL[~THIRD])


def chosen(data=TRIAL, **options):
    return fitting(data, **{"design": DESIGN, "arms": [0, 1]} | options)


@each(
    Case("must list two or more different values", chosen(arms=[1]), chosen(), gives=PAIR),
    Case("but no row has that value", chosen(design=None, arms=[0, 3]), chosen(design=None), gives=PAIR),
    Case(
        "must be a dict with a probability or a column for each",
        chosen(propensity=0.5),
        chosen(propensity={0: 1 / 3, 1: 1 / 2}),
        gives=PAIR,
    ),
    Case(
        "but no type takes it at",
        chosen(spoilt("t", 2, TRIAL[~THIRD])),
        chosen(TRIAL[~THIRD]),
        gives=PAIR,
    ),
    Case(
        "Add to `arms` a value at which",
        chosen(TRIAL.assign(t=LOTTERY.t), design=TWO_CONTROLS, arms=[0, 2]),
        lambda: chosen(TRIAL.assign(t=LOTTERY.t), design=TWO_CONTROLS, arms=[0, 1, 2])().two_stage(),
    ),
    Case(
        "the instrument values in `arms`",
        lambda: chosen(arms=[0, 2])().effect(1, 0),
        lambda: chosen()().effect(1, 0),
        gives=PAIR,
    ),
    Case(
        "with any others that take the same treatments there",
        lambda: chosen()().effect(1, 0, "accepts_1"),
        lambda: chosen()().effect(1, 0, "0_to_1"),
        gives=PAIR,
        says="`0_to_1`",
    ),
)
def test_remedy(case):
    case.follow()


def test_known_probabilities_of_zero_point_to_arms():
    data = TRIAL[(TRIAL.z < 2) | (TRIAL.site == "a")]
    known = {z: (data.z == z).groupby(data.site).transform("mean").to_numpy() for z in range(3)}
    with pytest.raises(gl.InputError, match="choose those to compare with `arms`"):
        fit(data, design=DESIGN, propensity=known)
    found = fit(data, design=DESIGN, propensity=known, arms=[0, 1]).effect(1, 0)
    assert float(found) == pytest.approx(float(fit(data, design=DESIGN, blocks="site", arms=[0, 1]).effect(1, 0)))


def test_a_long_dose_refuses_questions_about_types():
    data, design = schooling(), gl.designs.ordered(range(21), range(4))
    whole, ends = fit(data, design=design), data[data.z % 3 == 0]
    with refused("This question is about response types") as caught:
        whole.share("always_0")
    assert "`arms=[0, 3]`" in str(caught.value)
    assert float(whole.causal_response()) == pytest.approx(wald(ends))
    merged = fit(data.assign(t=data.t.clip(upper=5)), design=gl.designs.ordered(range(6), range(4)))
    for smaller in (fit(data, design=design, arms=[0, 3]), merged):
        assert float(smaller.share("always_0")) == pytest.approx((data.t[data.z == 3] == 0).mean())
    with refused("mixes the effects of steps and not of types"):
        _ = whole.two_stage().type_weights
    assert whole.causal_response().step_weights.params.sum() == pytest.approx(1)
