"""The errors of `effect(into=)`, `confounding`, `exclusion` and `heterogeneity`."""

from tests.remedies.asking import AWAY, STEPS, on
from tests.remedies.cases import Case, each, wald

steps = on(STEPS, design=AWAY)
MOVING = wald(STEPS.assign(t=STEPS.t > 0))


@each(
    Case("Name either one `treatment`", steps("effect", 1, into=[1, 2]), steps("effect", into=[1, 2]), gives=MOVING),
    Case("No type in this design moves", steps("effect", into=[0, 1, 2]), steps("effect", into=[1, 2]), gives=MOVING),
    Case(
        "does not take exactly one treatment in `into`",
        steps("effect", into=[1, 2], among=["never", "to_1", "to_2"]),
        steps("effect", into=[1, 2], among=["to_1", "to_2"]),
        gives=MOVING,
    ),
)
def test_moving_into(case):
    case.follow()
