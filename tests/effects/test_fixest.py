"""Against values recorded from R's fixest, with no small-sample correction on either side."""

import pandas as pd
import pytest

import glate_nb as gl
from tests.effects.recorded import PATH, tables

CROSSED, PANEL = tables()
IN_PANEL = {"data": PANEL, "panel": ["county", "year"], "covariates": ["x"], "weights": "w"}
CASES = {
    "two factors": ({"data": CROSSED, "absorb": ["a", "b"]}, gl.Fit.two_stage),
    "three factors": ({"data": CROSSED, "covariates": "x | a + b + c", "weights": "w"}, gl.Fit.two_stage),
    "a combination": ({"data": CROSSED, "covariates": "x | a + b^c", "cluster": "a"}, gl.Fit.two_stage),
    "panel 2sls": (IN_PANEL, gl.Fit.two_stage),
    "panel effect": (IN_PANEL, lambda fit: fit.effect(1, 0)),
    "pre-trends": (IN_PANEL, gl.Fit.pre_trends),
}


@pytest.mark.filterwarnings("ignore::glate_nb.OverlapWarning")
@pytest.mark.parametrize("case", CASES)
def test_it_equals_fixest(case):
    (options, ask), theirs = CASES[case], pd.read_csv(PATH).query("case == @case")
    ours = ask(gl.fit(outcome="y", treatment="t", instrument="z", variance="plain", **options))
    assert ours.params.tolist() == pytest.approx(theirs["estimate"].tolist(), rel=1e-8)
    if case != "panel effect":
        assert ours.std_errors.tolist() == pytest.approx(theirs["std_error"].tolist(), rel=1e-8)
