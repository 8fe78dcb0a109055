"""On a table that is the population, every estimate must equal its true value."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.simulation.studies.worlds import STANDARD, THREE_VALUES, confounded
from tests.helpers import assert_same, fit, numbers

DESIGNS = {
    "three values": THREE_VALUES,
    "toward": gl.designs.toward("m", ["n", "o"]),
    "assigned": gl.designs.assigned("none", {"A": "a", "B": "b"}, "control"),
    "ladder": gl.designs.ladder([1, 2, 3], [0, 1, 2]),
    "unconfounded": gl.designs.unconfounded(["a", "b", "c"]),
}


def population(design):
    """A row for each covariate value, type and instrument value, with every potential outcome."""
    rng, rows = np.random.default_rng(0), []
    for x in range(3):
        chances, shares = rng.dirichlet([5] * len(design.instrument)), rng.dirichlet([5] * len(design.types))
        for (name, path), share in zip(design.types.items(), shares, strict=True):
            outcomes = {f"y{t}": rng.normal() for t in design.treatments}
            for z, t, chance in zip(design.instrument, path, chances, strict=True):
                rows.append(
                    {"x": x, "type": name, "z": z, "t": t, "y": outcomes[f"y{t}"], "w": share * chance, **outcomes}
                )
    return pd.DataFrame(rows)


@pytest.mark.parametrize("method", ["cep", "ipw", "aipw"])
@pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
def test_every_identified_quantity_is_right(design, method):
    table = population(design)
    roles = {"outcome": "y", "treatment": "t", "instrument": "z", "covariates": ["x"], "weights": "w"}
    fitted, checked = gl.fit(table, **roles, design=design, learner="cells", method=method), 0
    for mask in list(np.ndindex(*[2] * len(design.types)))[1:]:
        among = design.names(np.array(mask, bool))
        for given in (None, *design.treatments):
            rows = table[table["type"].isin(among) & (given is None or table["t"] == given)]
            questions = [(fitted.share, (), None), (fitted.profile, ("x",), "x")]
            questions += [(fitted.mean, (t,), f"y{t}") for t in design.treatments]
            for ask, arguments, column in questions:
                try:
                    found = float(ask(*arguments, among, given=given))
                except gl.NotIdentifiedError:
                    continue
                true = rows["w"].sum() / 3 if column is None else np.average(rows[column], weights=rows["w"])
                assert found == pytest.approx(true, abs=1e-9)
                checked += 1
    assert checked >= 20


def test_equation_19_weights_groups_by_who_is_treated():
    fitted = confounded(THREE_VALUES, [1] * 7).fit(
        confounded(THREE_VALUES, [1] * 7).draw(np.random.default_rng(0), 1500)
    )
    groups = [THREE_VALUES.group("l", k) for k in (1, 2)]
    means, shares = zip(*((fitted.mean("l", g, given="l"), fitted.share(g, given="l")) for g in groups), strict=True)
    assert_same(fitted.mean("l", given="l"), (means[0] * shares[0] + means[1] * shares[1]) / (shares[0] + shares[1]))


def test_equation_21_by_hand(data):
    fitted = fit(data, learner="linear")
    parts = [(fitted.mean(t, given="none"), fitted.share(f"to_{t}", given="none")) for t in "ab"]
    others = (parts[0][0] * parts[0][1] + parts[1][0] * parts[1][1]) / (parts[0][1] + parts[1][1])
    assert_same(fitted.effect("none", given="none"), fitted.mean("none", given="none") - others)


def test_ladder_effects_for_compliers_and_treated_compliers():
    world = confounded(DESIGNS["ladder"], [0.1, 0.1, 0.1, 0.6, 0.1])
    fitted = world.fit(world.draw(np.random.default_rng(0), 8_000))
    for given in (None, 2):
        effect, median = fitted.effect(3, 1, given=given), fitted.quantile_effect(3, 1, given=given)
        assert_same(effect, fitted.mean(3, "complier", given=given) - fitted.mean(1, "complier", given=given))
        quantiles = [world.quantile(t, "complier", 0.5, given) for t in (3, 1)]
        truth = [world.effect(3, 1, "complier", given), quantiles[0] - quantiles[1]]
        estimates, errors = numbers(gl.stack(effect, median)).T
        assert (np.abs(estimates - truth) < 3 * errors).all()
        assert estimates[0] in effect.robust_set()


def test_questions_that_have_no_answer(card_fit):
    with pytest.raises(gl.NotIdentifiedError, match="bounds"):
        card_fit.effect("some", "none")
    with pytest.raises(gl.NotIdentifiedError, match="ever takes"):
        card_fit.mean("some", "to_some", given="four_year")
    with pytest.raises(gl.InputError, match="no default group"):
        card_fit.effect("some", "four_year")
    with pytest.raises(gl.NotIdentifiedError, match="`versus`"):
        gl.load_study("birthweight").fit().effect("11+")


def test_the_efficient_combination_is_tighter_and_its_test_has_power():
    table = gl.simulate("gmm", replications=25, where={"model": "overidentified design"}).tidy()
    valid, invalid = (table[table["violation"] == size].set_index("term") for size in (0, 0.05))
    assert valid.loc["efficient effect", "mean_se"] < valid.loc["effect", "mean_se"]
    assert valid.loc["efficient effect", "rejection"] <= 0.2 < 0.5 <= invalid.loc["efficient effect", "rejection"]


def test_the_efficient_combination_unites_both_routes_to_a_share(data):
    design = gl.Design([0, 1], {name: path for name, path in STANDARD.design.types.items() if name != "to_b"})
    fitted = fit(data, design=design, learner="linear")
    assert fitted.efficient(fitted.mean("a")).j_test == fitted.test_overidentification()
    routes = [fitted.scores(t, "to_a")["share"].mean() for t in ("a", "none")]
    assert min(routes) < float(fitted.efficient(fitted.share("to_a"))) < max(routes)
    with pytest.raises(gl.DesignError, match="exactly identified"):
        fit(data).test_overidentification()


def test_diagnostics(card_fit, card):
    assert card_fit.balance().tidy()["after"].max() < 1e-10 < card_fit.balance().tidy()["before"].min()
    assert card_fit.overlap().tidy()["lowest"][1] == pytest.approx(
        card.groupby(["black", "south", "smsa"])["nearc4"].mean().min()
    )
    assert card_fit.strength().tidy().query("weak")["group"].tolist() == [
        "to_some",
        "to_four_year",
        "to_some+to_four_year",
    ]
    assert 0.1 < card_fit.nuisance_fit().tidy()["r_squared"][0] < 0.2


def test_a_profile_of_a_column_with_gaps(card_fit):
    profile = card_fit.profile(["fatheduc"], "never")
    assert 7 < float(profile) < 10
    assert "missing in 690 rows" in profile.notes[0]
