"""Life without a working R. Each test runs in a process of its own, with a stand-in for R or rpy2."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from glate_nb.r import probe
from scripts import setup_r

EVERY_ENTRY = """
import sys, pandas, glate_nb as gl
message = gl.r.unavailable()
fit = gl.load_study("card").fit()
for attempt in (
    lambda: gl.r.crosscheck(fit), lambda: gl.r.to_r(fit), lambda: gl.r.from_r(None),
    lambda: gl.r.dataset("STAR", "AER"),
):
    try:
        attempt()
        sys.exit("It ran.")
    except gl.MissingDependencyError as error:
        assert str(error) == message
assert "rpy2" not in sys.modules
print(message)
"""


def pretend_r(folder, version):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "R").write_text(f"#!/bin/sh\necho 'R version {version}'\n")
    (folder / "R").chmod(0o755)


def message_with(directory):
    root = Path(__file__).parents[2]
    env = {**os.environ, "PATH": str(directory), "PYTHONPATH": f"{directory}{os.pathsep}{root}", "R_HOME": ""}
    # This Python's environment may have an R of its own.
    code = f"import sys; sys.prefix = {str(directory)!r}{EVERY_ENTRY}"
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_without_r_everything_gives_one_message(tmp_path):
    message = message_with(tmp_path)
    assert message.startswith("R was not found")
    assert all(f"r-cran-{name.lower()}" in message for name in setup_r.CROSSCHECK_PACKAGES)


@pytest.mark.parametrize(
    ("failure", "shown"),
    [("raise ImportError('undefined symbol: R_getVar')", "R_getVar"), ("import os; os._exit(9)", "status 9")],
)
def test_a_mismatch_is_explained(tmp_path, failure, shown):
    pretend_r(tmp_path, "4.2.2")
    (tmp_path / "rpy2.py").write_text(failure)
    message = message_with(tmp_path)
    assert all(part in message for part in ("does not load against R 4.2", shown, "rpy2==3.5.17"))


@pytest.mark.parametrize("version", [(4, 2), (4, 4), (4, 5), (5, 0)])
def test_the_message_and_the_set_up_choose_the_same_rpy2(version):
    assert probe._requirement(version) == setup_r.rpy2_requirement(version)


def test_the_environments_own_r_comes_before_the_one_on_the_path(tmp_path, monkeypatch):
    system, own = tmp_path / "system", tmp_path / "conda" / "lib" / "R"
    pretend_r(system / "bin", "4.2.2")
    pretend_r(own / "bin", "4.5.3")
    (tmp_path / "rpy2").mkdir()
    (tmp_path / "rpy2" / "__init__.py").touch()
    (tmp_path / "rpy2" / "robjects.py").write_text(f"import os; assert os.environ['R_HOME'] == {str(own)!r}")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PATH", str(system / "bin"))
    monkeypatch.setenv("R_HOME", "")
    monkeypatch.delitem(sys.modules, "rpy2.robjects", raising=False)
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "conda"))
    assert probe.unavailable() is None

    monkeypatch.setenv("R_HOME", str(system))
    message = probe.unavailable()
    assert "against R 4.2" in message
    assert message.endswith("Unset `R_HOME`.")
