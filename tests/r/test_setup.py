"""`scripts/setup_r.py` on a pretend machine, where no command really runs."""

from dataclasses import dataclass, field

import pytest

from scripts import setup_r


@dataclass
class Machine:
    has_r: bool = False
    has_rpy2: bool = False
    is_root: bool = True
    changes: list[str] = field(default_factory=list)

    def output(self, *command):
        if command[0] == "Rscript" and self.has_r:
            return "4.2.2" if "getRversion" in command[2] else ""
        if command[0] == "dpkg-query" and self.has_r:
            return "installed"
        return "" if command[-1] == "import rpy2.robjects" and self.has_rpy2 else None

    def succeeds(self, *command):
        self.changes.append(" ".join(command))
        print("RAN")
        self.has_r |= "r-base-dev" in command
        self.has_rpy2 |= "rpy2==3.5.17" in command
        return True


@pytest.fixture
def machine(monkeypatch):
    machine = Machine()
    monkeypatch.setattr(setup_r, "output", machine.output)
    monkeypatch.setattr(setup_r, "succeeds", machine.succeeds)
    monkeypatch.setattr(setup_r.shutil, "which", lambda name: name)
    monkeypatch.setattr(setup_r.os, "geteuid", lambda: 0 if machine.is_root else 1000)
    monkeypatch.delenv("CI", raising=False)
    monkeypatch.delenv("GLATE_INSTALL_R", raising=False)
    return machine


def test_it_says_so_first_and_installs_once(machine, capsys):
    assert setup_r.main() == 0
    printed = capsys.readouterr().out
    assert printed.index("GLATE_INSTALL_R=0") < printed.index("RAN")
    _, apt, pip = machine.changes
    assert all(name in apt for name in ("r-cran-aer", "r-base-dev", "libtirpc-dev"))
    assert pip.endswith("rpy2==3.5.17")
    assert setup_r.main() == 0
    assert len(machine.changes) == 3


def test_with_r_present_only_rpy2_is_installed(machine):
    machine.has_r = True
    assert setup_r.main() == 0
    assert len(machine.changes) == 1


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
@pytest.mark.parametrize("obstacle", ["declines", "password"])
def test_without_r_it_explains_and_fails_only_in_ci(machine, monkeypatch, capsys, obstacle, ci, status):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("GLATE_INSTALL_R", "0" if obstacle == "declines" else "1")
    machine.is_root = obstacle != "password"
    assert setup_r.main() == status
    assert obstacle in capsys.readouterr().out
    assert not machine.changes
