import numpy as np
import pytest

import glate_nb as gl
from glate_nb.simulation.studies.worlds import STANDARD
from tests.helpers import assert_calibrated, fit


def test_true_spreads_and_profiles_match_a_large_sample():
    fitted = fit(STANDARD.draw(np.random.default_rng(0), 200_000))
    found = gl.stack(fitted.std("a"), fitted.profile("x2", "to_a"))
    gaps = found.params - [STANDARD.std("a", "to_a"), STANDARD.covariate_mean(1, "to_a")]
    assert (gaps.abs() < 4 * found.std_errors).all()


@pytest.mark.parametrize("sample", ["clustered", "weighted"])
def test_distributions_are_calibrated(sample):
    table = gl.simulate("combinations", replications=40, where={"case": f"{sample}, auto"}).tidy()
    assert_calibrated(table[table["term"] != "step-down"])


def test_every_case_runs():
    assert gl.simulate("combinations", replications=1).failures.empty
