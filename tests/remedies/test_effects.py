"""The errors of `absorb=`, `panel=` and `pre_trends`."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.learners import fixed_effects
from tests.remedies.cases import NEAR, SITES, Case, assert_right, each, errors_from_one, fit, fitting, responses
from tests.remedies.refusals import refused

BOTH, PANEL = ["site", "wave"], ["county", "year"]
WAVES = SITES.assign(wave=np.arange(len(SITES)) // 6 % 8)


def _policy():
    """Richer counties adopt sooner, from the fourth year on, and the last ten never do."""
    county, year = np.divmod(np.arange(2_560) // 8, 8)
    start = np.where(county < 30, 3 + county // 6, 99)
    return responses(np.random.default_rng(0), year >= start, 0.5 * year - 0.1 * county, county=county, year=year)


POLICY = _policy()


def absorbing(data=WAVES, **options):
    return fitting(data, **{"absorb": BOTH} | options)


def panel(data=POLICY, **options):
    return fitting(data, **{"panel": PANEL} | options)


def _islands():
    """In the offered arm, the first two sites are seen only in the first wave, and that wave only there."""
    is_apart = WAVES.site.isin(["a", "b"])
    return WAVES[(WAVES.z == 0) | (is_apart == (WAVES.wave == 0))]


FEW_OFFERS = WAVES[(WAVES.z == 0) | (WAVES.index < 400)]
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(len(WAVES), 150))).add_prefix("n")
REPEALED = POLICY.assign(z=POLICY.z * ((POLICY.county > 0) | (POLICY.year < 7)))


@each(
    Case(
        "Cannot read the fixed effects",
        fitting(WAVES, covariates="x | site | t ~ z"),
        fitting(WAVES, covariates="x | site"),
        gives=NEAR,
    ),
    Case("so it cannot also be a fixed effect", absorbing(absorb=["site", "z"]), absorbing(), gives=NEAR),
    Case("learner would shrink or overfit them", absorbing(learner="lasso"), absorbing(), gives=NEAR),
    Case("says that the instrument was randomised in the whole", absorbing(experiment=True), absorbing(), gives=NEAR),
    Case(
        "if the instrument is as good as random given those.",
        absorbing(_islands(), overlap="raise"),
        absorbing(_islands(), overlap="drop"),
        absorbing(_islands(), absorb="region"),
        gives=NEAR,
        says="not linked",
    ),
    Case(
        "has too few rows left to fit their slopes",
        absorbing(FEW_OFFERS.join(NOISE), covariates=list(NOISE)),
        absorbing(FEW_OFFERS, covariates=["x"]),
        gives=NEAR,
    ),
    Case(
        "it does not vary as it does at the others",
        absorbing(WAVES.assign(dose=WAVES.z * WAVES.x**2 * (WAVES.x > 0)), covariates=["dose"]),
        absorbing(),
        gives=NEAR,
    ),
    Case(
        "`absorb`, or a formula's fixed effects,",
        absorbing(route="partitioned"),
        fitting(WAVES, covariates=BOTH, route="partitioned"),
        gives=NEAR,
    ),
    Case("must name two columns, the unit and then the time", panel(panel="county"), panel(), gives=NEAR),
    Case("rests on parallel trends, and `propensity`", panel(propensity=0.5), panel(), gives=NEAR),
    Case(
        "That is every exposed row",
        panel(POLICY[POLICY.county < 6]),
        panel(POLICY[(POLICY.county < 6) | (POLICY.county >= 30)]),
        gives=NEAR,
    ),
    Case(
        "to estimate the effect on the others",
        panel(POLICY[POLICY.county < 30], overlap="raise"),
        panel(POLICY[POLICY.county < 30], overlap="drop"),
        gives=NEAR,
    ),
    Case(
        "must be off or on",
        panel(POLICY.assign(z=POLICY.z * (1 + POLICY.county % 2)), design=gl.designs.ordered([0, 1], [0, 1, 2])),
        panel(),
        panel(POLICY[(POLICY.county % 2 == 0) | (POLICY.county >= 30)]),
        gives=NEAR,
    ),
    Case(
        "must switch on and stay on",
        panel(REPEALED),
        panel(REPEALED[REPEALED.z == POLICY.z]),
        gives=NEAR,
        says="county=0",
    ),
    Case("only shares, and the effect on all who switch", lambda: panel()().mean(1), panel(), gives=NEAR),
    Case("only shares, and the effect on all who switch", lambda: panel()().quantile_effect(1), panel(), gives=NEAR),
    Case("so it has no propensity to weight by", lambda: panel()().overlap(), panel(), gives=NEAR),
    Case("already about the exposed rows", lambda: panel()().effect(1, 0, given=1), panel(), gives=NEAR),
)
def test_remedy(case):
    case.follow()


@pytest.mark.parametrize(
    ("options", "people"),
    [
        ({"covariates": PANEL}, 8),
        *product([{"covariates": "C(county) + C(year)"}, {"covariates": "| county + year"}, {"absorb": PANEL}], [1, 8]),
    ],
)
def test_a_staggered_policy_is_pointed_to_panel(options, people):
    # An id says nothing of its county.
    data = POLICY[POLICY.index % 8 < people].eval("county = county * 17 % 40")
    with pytest.raises(gl.OverlapError, match=r"panel=\[unit, time\]"):
        fit(data, **options)
    assert_right(fit(data, panel=PANEL), NEAR)


def test_leaving_out_the_years_of_a_staggered_policy_is_biased():
    assert errors_from_one(fit(POLICY, absorb="county")) > 5


def test_a_policy_is_not_taken_as_random_in_silence():
    """First with a trend in the year for its effects, and then with five counties that repeal it."""
    repealed = (POLICY.county % 4 == 0) & (POLICY.county < 20) & (POLICY.year >= 5 + POLICY.county // 8)
    changed = POLICY.assign(z=POLICY.z * ~repealed, t=POLICY.t * ~repealed, y=POLICY.y - POLICY.t * repealed)
    for data, covariates in ((POLICY[::8], "C(county) + year"), (changed, "| county + year")):
        with pytest.warns(gl.InferenceWarning, match=r"as a policy would.*panel=\[unit, time\]"):
            fit(data, covariates=covariates, cluster="county")
    assert_right(fit(changed[~repealed], panel=PANEL), NEAR)


def test_pre_trends_need_a_panel_and_earlier_periods():
    with refused("tests the parallel trends of a panel"):
        absorbing()().pre_trends()
    assert absorbing()().balance(["x"]).pvalue > 0.01
    with refused("No trend can be tested"):
        panel(POLICY[POLICY.year.isin([2, 7])])().pre_trends()
    with refused("before exposure can be told from the fixed"):
        panel()().pre_trends(7)
    assert panel()().pre_trends(6).pvalue > 0.01


def test_pre_trends_of_an_outcome_that_is_constant_before_exposure():
    with refused("the fixed effects explain the outcome and take-up exactly"):
        panel(POLICY.assign(y=POLICY.t))().pre_trends()
    assert float(panel(POLICY.assign(y=POLICY.t))().effect(1, 0)) == pytest.approx(1)


def test_weights_that_keep_the_solver_from_converging():
    rng, rows = np.random.default_rng(0), np.arange(3_000)
    chain, weights = [rows // 4, (rows + 2) // 4], rng.lognormal(0, 10, len(rows))
    values = rng.normal(size=751)[chain[0]] + rng.normal(size=751)[chain[1]]
    with refused("The fixed effects did not converge"):
        fixed_effects.FixedEffects(chain, weights).residuals(values)
    kept = weights > 1e-6 * weights.max()
    assert np.abs(fixed_effects.FixedEffects(chain, weights * kept).residuals(values)[kept]).max() < 1e-6
