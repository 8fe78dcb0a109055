"""`gl.r.script`: what it writes runs in a bare Rscript, from any folder, and gives the fit's numbers."""

import io
import os
import subprocess

import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.r.probe import r_program
from tests.r.cases import DESIGNS, draw, fit, panel, trial

pytestmark = pytest.mark.usefixtures("live_r")

AWKWARD = {0: "NA", 1: 'près "a"\\\n); stop("run")'}
FITS = {
    "series": lambda: fit(design=DESIGNS["toward"], covariates=["x", "g"], weights="w"),
    "blocks": lambda: fit(trial(), blocks="site", covariates=["x"], cluster="c", variance="corrected"),
    "panel": lambda: fit(panel(), panel=["unit", "year"], variance="plain"),
    "forest": lambda: fit(covariates=["x"], learner={"name": "forest", "trees": 2}, folds=2),
    "awkward names": lambda: fit(
        draw().assign(t=lambda d: d.t.map(AWKWARD)).rename(columns={"x": 'é\nstop("x")'}),
        covariates=['é\nstop("x")'],
        learner="linear",
    ),
}


def rscript(*arguments, **environment):
    command = [r_program("Rscript"), "--vanilla", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)


@pytest.mark.parametrize("name", FITS)
def test_the_script_gives_the_fits_table(name, tmp_path):
    fitted = FITS[name]()
    path = gl.r.script(fitted, tmp_path / "a folder" / "study.R")
    code = "invisible(capture.output(source(commandArgs(TRUE)))); write.csv(estimates)"
    done = rscript("-e", code, path, LC_ALL="C")
    assert done.returncode == 0, done.stderr
    theirs, ours = pd.read_csv(io.StringIO(done.stdout), index_col=0), fitted.summary().tidy()
    theirs = theirs.loc[[term.encode("unicode_escape").decode() for term in ours.term]]
    for column in ("estimate", "std_error", "conf_low", "conf_high"):
        assert theirs[column.replace("_", ".")].tolist() == pytest.approx(ours[column].tolist(), abs=1e-6)


def test_the_script_computes_from_its_data_and_stops_if_they_have_changed(tmp_path):
    path = gl.r.script(fit(), tmp_path / "a folder")
    assert path == tmp_path / "a folder" / "replicate.R"
    assert "equal glate-nb's" in rscript(path).stdout
    data = path.with_name("replicate-data.csv")
    pd.read_csv(data).iloc[1:].to_csv(data, index=False)
    assert "These terms differ from glate-nb's: effect(" in rscript(path).stderr
