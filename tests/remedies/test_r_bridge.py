"""The errors of the bridge to R."""

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.r import refits
from tests.r.conftest import live_r  # noqa: F401
from tests.remedies.cases import LOTTERY, NEAR, SITES, Case, each, fit, spoilt

NOT_FOLLOWED = {
    "is not installed, so its data": "Installing an R package needs the network.",
    "numbers where ": "It offers no remedy: it marks a comparison as not run when an R package changes its output.",
}


def in_r(code):
    """The value of R code, in which `d` is the lottery."""
    from rpy2 import robjects

    return robjects.r(f"function(d) {code}")(gl.r.to_r(LOTTERY[["y", "t", "z"]]))


def from_r(code):
    return lambda: gl.r.from_r(in_r(code))


def size(name, package="datasets"):
    return lambda: gl.r.dataset(name, package).shape


WITH_NUL = spoilt("site", "a\0")


@each(
    Case("`from_r` takes an R data frame", from_r("as.matrix(d)"), from_r("as.data.frame(as.matrix(d))")),
    Case(
        "has no pandas equivalent", from_r("transform(d, k = 1i)"), from_r("subset(transform(d, k = 1i), select = -k)")
    ),
    Case(
        "holds a NUL character",
        lambda: gl.r.to_r(WITH_NUL),
        lambda: gl.r.from_r(gl.r.to_r(WITH_NUL.assign(site=WITH_NUL.site.str.replace("\0", "")))),
    ),
    Case("`name` and `package` must be text", size("cars", None), size("cars"), gives=(50, 2)),
    Case("has no data set", size("carz"), size("cars"), gives=(50, 2), says="mean `cars`?"),
    Case(
        "R cannot make a data frame of",
        size("UScitiesD"),
        lambda: from_r("as.data.frame(as.matrix(datasets::UScitiesD))")().shape,
        gives=(10, 10),
    ),
    Case(
        "`crosscheck` takes the result of",
        lambda: gl.r.crosscheck(fit().summary()),
        lambda: gl.r.crosscheck(fit()).passed,
        gives=True,
    ),
)
@pytest.mark.usefixtures("live_r")
def test_tables(case):
    case.follow()


def weighted(data, covariates):
    """The fit that R's weighting estimators are asked to repeat."""
    return lambda: refits.Refits(fit(data, covariates=covariates)).weighting.fit


def test_a_logit_that_r_cannot_repeat(monkeypatch):
    # Too few rows have `rare` for the fit to leave them out, and all of them had an offer.
    data = SITES.assign(rare=np.isin(SITES.index, SITES.index[SITES.z == 1][:4]) * 1)
    remedies = weighted(data[data.rare == 0], ["region", "x", "rare"]), weighted(data, ["region", "x"])
    Case("a logit has no finite", weighted(data, ["region", "x", "rare"]), *remedies, gives=NEAR).follow()
    monkeypatch.setattr(refits, "MOST_COLUMNS", 4)
    Case("large to repeat in R", weighted(SITES, ["site", "x"]), weighted(SITES, ["region", "x"]), gives=NEAR).follow()
