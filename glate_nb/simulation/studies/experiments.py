"""The default in lotteries and trials, and its intervals and tests in small samples."""

from dataclasses import replace
from functools import partial

import numpy as np

from glate_nb.design import Design
from glate_nb.estimands.moments import Moment
from glate_nb.fit import Fit
from glate_nb.inference import Estimates, stack
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure, rejection
from glate_nb.simulation.studies.trials import EFFECT, THREE, TWO, Layout, Trial, lottery, trial, two_stage, villages

# In this setting the blocks are plain numbers, and in the others a category.
_NUMBERED = "80 numbered blocks of 25"
SETTINGS = {
    "260 blocks of 20": lottery([20] * 260),
    "260 blocks of 20, 3 controls": lottery([20] * 260, covariates=3),
    "50 blocks of 20": lottery([20] * 50),
    "150 blocks of 6": lottery([6] * 150),
    "200 pairs": lottery([2] * 200),
    "200 pairs, 3 controls": lottery([2] * 200, covariates=3),
    "40 blocks of 30, 150 of 1": lottery([30] * 40 + [1] * 150),
    "60 blocks of 20, 15 with one arm": lottery([20] * 60, one_arm=0.25),
    _NUMBERED: lottery([25] * 80),
    "trial of 200, 10 controls": trial(200, 10),
    "trial of 500, 40 controls": trial(500, 40),
    "12 villages": villages([6, 6]),
    "30 villages": villages([15, 15]),
    "5 villages of 50": villages([45, 5]),
    "20 villages, 3 controls": villages([10, 10], covariates=3),
}
_SMALL = {
    **{f"{2 * half} clusters": (half, half) for half in (5, 10, 15, 25)},
    **{f"{offered} clusters of 50": (50 - offered, offered) for offered in (4, 5)},
}


def lotteries() -> Experiment:
    truth = dict.fromkeys(("declared", "covariates", "2SLS"), EFFECT)
    scenarios = [
        Scenario({"setting": name, "treatments": levels}, truth, partial(_draw_lottery, world, name))
        for levels, world in ((2, TWO), (3, THREE))
        for name in SETTINGS
    ]
    description = (
        "The switchers' effect under the default, with `blocks` or `experiment` (`declared`), and with any blocks "
        "among the `covariates`. `2SLS` has a fixed effect for each block. With three treatments, effects differ by "
        "block or village with standard deviation 0.5."
    )
    return Experiment("lotteries", description, 1_000, scenarios)


def _draw_lottery(world: Trial, name: str, rng: np.random.Generator) -> Draw:
    data = world.draw(SETTINGS[name], rng)
    if "blocks" in data and name != _NUMBERED:
        data["blocks"] = data["blocks"].astype("category")
    draw = {"2SLS": {"estimate": two_stage(data)}}
    for term, declared in (("declared", True), ("covariates", False)):
        draw |= measure(-world.fit(data, declared).effect(world.design.treatments[0]), {term: EFFECT})
    return draw


def small_samples() -> Experiment:
    never, complier, _ = TWO.shares
    truth = {
        "share(complier)": complier,
        "share(never)": never,
        "mean(1 | complier)": EFFECT,
        "mean(0 | complier)": 0.0,
        "effect": EFFECT,
    }
    layouts = {**{name: villages(by_arm) for name, by_arm in _SMALL.items()}, "60 rows": trial(60)}
    scenarios = [Scenario({"sample": name}, truth, partial(_draw_small, one, truth)) for name, one in layouts.items()]
    description = (
        "Default intervals and Anderson–Rubin sets with few clusters of unequal size, which are assigned whole, and "
        "with few rows. `plain_coverage` is that of `variance='plain'`, and `widening` the default's width over its."
    )
    return Experiment("small_samples", description, 1_000, scenarios)


def _draw_small(layout: Layout, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    data = TWO.draw(layout, rng)
    default, plain = (_basics(TWO.fit(data, False, variance=variance)) for variance in ("auto", "plain"))
    draw, uncorrected = measure(default, truth, robust=True), measure(plain, truth)
    widths = [np.diff(estimates.conf_int().to_numpy())[:, 0] for estimates in (default, plain)]
    for name, wide, narrow in zip(truth, *widths, strict=True):
        draw[name].pop("unbounded", None)
        draw[name] |= {"plain_coverage": uncorrected[name]["coverage"], "widening": wide / narrow if narrow else 1.0}
    return draw


def _basics(fit: Fit) -> Estimates:
    return stack(fit.share("complier"), fit.share("never"), fit.mean([1, 0]), fit.effect(1))


def sizes() -> Experiment:
    layouts = {name: (villages(by_arm), villages(_three_arms(*by_arm))) for name, by_arm in _SMALL.items()}
    layouts["60 rows"] = trial(60), trial(60, arms=3)
    truth = dict.fromkeys(("Wald", "step-down", "restrict", "J", "validity", "overidentification"), np.nan)
    scenarios = [Scenario({"sample": name}, truth, partial(_draw_tests, *pair)) for name, pair in layouts.items()]
    truth = {"overidentification": np.nan, "efficient": EFFECT}
    scenarios += [Scenario({"sample": f"ten arms, {n:,} rows"}, truth, partial(_draw_arms, n)) for n in (400, 3_000)]
    description = (
        "How often each test rejects a true hypothesis at 5%. Three treatments share one mean (`restrict`, `J`), and "
        "two shares and two means have their true values (`Wald`, `step-down`). For `validity` no one switches, so "
        "every inequality binds. For `overidentification` the larger arm is split in two."
    )
    return Experiment("sizes", description, 1_000, scenarios)


def _three_arms(control: int, offered: int) -> tuple[int, int, int]:
    return control - control // 2, control // 2, offered


def _idle_arms(controls: int, offers: int) -> Trial:
    """Several arms that do the same, so that the design is overidentified."""
    arms = controls + offers
    types = {"never": [0] * arms, "complier": [0] * controls + [1] * offers, "always": [1] * arms}
    return Trial(Design(list(range(arms)), types), (0.25, 0.5, 0.25))


_TWO_CONTROLS, _TEN_ARMS = _idle_arms(2, 1), _idle_arms(5, 5)
_LEVEL = replace(THREE, spread=0.0)
_NO_SWITCHERS = replace(_LEVEL, shares=(0.4, 0.3, 0.3, 0, 0))


def _draw_tests(two_arms: Layout, three_arms: Layout, rng: np.random.Generator) -> Draw:
    fit = _LEVEL.fit(_LEVEL.draw(two_arms, rng), False)
    means, offsets = fit.mean(), (0.0, EFFECT, EFFECT)
    gaps = stack(fit.share("to_a"), fit.share("to_b"), means[:2]) - [0.36, 0.36, *offsets[:2]]
    moments = [Moment.mean("none"), *(Moment.mean(level, equals=lambda theta: theta[0] + EFFECT) for level in "ab")]
    tests = {
        "Wald": gaps.wald(),
        "restrict": (means - offsets).restrict().j_test,
        "J": fit.gmm(moments, 0.0).j_test,
        "validity": _NO_SWITCHERS.fit(_NO_SWITCHERS.draw(two_arms, rng), False).test_validity(draws=399),
        "overidentification": _TWO_CONTROLS.fit(_TWO_CONTROLS.draw(three_arms, rng), False).test_overidentification(),
        "step-down": gaps.adjusted_pvalues(draws=2_000).min(),
    }
    return {name: rejection(test) for name, test in tests.items() if test is not None}


def _draw_arms(rows: int, rng: np.random.Generator) -> Draw:
    fit = _TEN_ARMS.fit(_TEN_ARMS.draw(trial(rows, arms=10), rng), False)
    efficient = fit.efficient(fit.effect(1))
    return {"overidentification": rejection(efficient.j_test)} | measure(efficient, {"efficient": EFFECT})
