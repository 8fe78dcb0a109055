"""The errors of the bridge to R."""

import pytest

import glate_nb as gl
from glate_nb.r import export
from tests.r.conftest import live_r  # noqa: F401
from tests.remedies.cases import LOTTERY, SITES, Case, each, fit, spoilt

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
        "takes the result of `gl.fit`",
        lambda: gl.r.crosscheck(fit().summary()),
        lambda: gl.r.crosscheck(fit()).passed,
        gives=True,
    ),
)
@pytest.mark.usefixtures("live_r")
def test_tables(case):
    case.follow()


def test_a_script_that_cannot_be_written(monkeypatch, tmp_path):
    def script(folder, covariates):
        return lambda: gl.r.script(fit(SITES, covariates=covariates, learner="linear"), folder / "a.R").exists()

    (tmp_path / "file").touch()
    Case("cannot be written (", script(tmp_path / "file", ["x"]), script(tmp_path, ["x"]), gives=True).follow()
    monkeypatch.setattr(export, "MOST_WORK", 30 * len(SITES))
    Case("No R script can be written", script(tmp_path, ["site", "x"]), script(tmp_path, ["x"]), gives=True).follow()
