import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.simulation.studies.worlds import STANDARD
from tests.helpers import fit, fit_card


def trimmed_means(values, masses, fraction):
    def lowest(order):
        kept = np.diff(np.minimum(np.cumsum(masses[order]), fraction), prepend=0)
        return kept @ values[order] / fraction

    return lowest(np.argsort(values)), lowest(np.argsort(-values))


@pytest.mark.parametrize(("discrete", "tolerance"), [(True, 1e-7), (False, 0.04)])
def test_bounds_equal_the_trimmed_means(discrete, tolerance):
    data = STANDARD.draw(np.random.default_rng(0), 20_000)
    data["y"] = data["y"].round().clip(0, 3) if discrete else data["y"]
    data["z"] = data["z"].astype(int)
    # Without covariates the instrument must be unconfounded, so keep a narrow slice of the confounder.
    rows = data[data["x1"].abs() < 0.4]
    fitted = fit(rows, covariates=None)
    signed = (1 - 2 * rows["z"]) / rows.groupby("z")["z"].transform("size") * (rows["t"] == "none")
    masses = signed.groupby(rows["y"]).sum() / float(fitted.share())
    fraction = float(fitted.share("to_a") / fitted.share())
    values, cdf = masses.index.to_numpy(), np.maximum.accumulate(masses.cumsum().clip(0, 1).to_numpy())
    expected = trimmed_means(values, np.diff(cdf, prepend=0), fraction)
    found = fitted.bounds("none", "to_a")
    assert (found.lower, found.upper) == pytest.approx(expected, abs=tolerance)
    effect = fitted.bounds("a", versus="none")
    assert float(fitted.mean("a")) - effect.upper == pytest.approx(found.lower, abs=tolerance)


def test_bounds_collapse_where_the_quantity_is_identified(card_fit):
    for found, point in ((card_fit.bounds("some"), card_fit.mean("some")), (card_fit.share_bounds(), card_fit.share())):
        assert found.lower == found.upper == float(point)
        assert found.conf_int(level=0.9) == tuple(point.conf_int(level=0.9).iloc[0])


def test_covariates_tighten_and_units_carry_over(data):
    fitted, rescaled = (fit(table, learner="linear") for table in (data, data.assign(y=100 + 10 * data["y"])))
    pooled, split = (fitted.bounds("none", "to_a", strata=strata) for strata in (1, 3))
    assert pooled.lower < split.lower < split.upper < pooled.upper
    moved = rescaled.bounds("none", "to_a", strata=3)
    np.testing.assert_allclose([moved.lower, moved.upper], 100 + 10 * np.array([split.lower, split.upper]), rtol=1e-6)


def test_an_outcome_that_is_never_seen_needs_its_range(card):
    fitted = fit_card(card.assign(lwage=card["lwage"] > 6.2), covariates=["south"])
    with pytest.raises(gl.InputError, match="never observed for `never`.*outcome_range"):
        fitted.bounds(1, "never")
    with pytest.raises(gl.InputError, match="outside `outcome_range`"):
        fitted.bounds(1, "never", outcome_range=(0, 0.5))
    found = fitted.bounds(1, "never", outcome_range=(-1, 3))
    assert (found.lower, found.upper) == pytest.approx((-1, 3))


def test_the_ordered_design():
    cells = {(0, "l"): 500, (0, "m"): 300, (0, "h"): 200, (1, "l"): 200, (1, "m"): 350, (1, "h"): 450}
    table = pd.DataFrame(
        [(z, t, row % 2) for (z, t), rows in cells.items() for row in range(rows)], columns=["z", "t", "y"]
    )
    fitted = gl.fit(table, outcome="y", treatment="t", instrument="z", design=gl.designs.ordered(list("lmh")))
    with pytest.raises(gl.NotIdentifiedError, match="share_bounds"):
        fitted.share("l_to_m")
    share, mean = fitted.share_bounds("l_to_m"), fitted.bounds("m", "always_m")
    assert (share.lower, share.upper, share.distance) == pytest.approx((0.05, 0.3, 0))
    assert (mean.lower, mean.upper) == pytest.approx((0, 1))
    assert share.conf_int().conf_low < share.lower


def test_noise_is_projected_away_and_reported(card_fit):
    found = card_fit.bounds("some", versus="none")
    assert found.distance > 0
    assert "moving probabilities" in " ".join(repr(found).split())


def test_too_many_types_are_refused():
    table = pd.DataFrame(list(np.ndindex(8, 5)) * 30, columns=["t", "z"]).eval("y = t + z")
    fitted = gl.fit(table, outcome="y", treatment="t", instrument="z", design=gl.designs.ordered(range(8), range(5)))
    with pytest.raises(gl.LimitError, match="792 types.*at most 500"):
        fitted.share_bounds("always_3")


def test_intervals_cover_the_set():
    table = gl.simulate("bounds", replications=6).tidy()
    assert not table["failed"].any()
    assert table.query("term == 'set'")["coverage"].mean() > 0.95 - 4 * np.sqrt(0.0475 / 24)
