"""Installs R and its packages by apt where that needs no password, and then an rpy2 that fits that R.

`GLATE_INSTALL_R=0` declines apt. R is optional, so a failure is only explained, unless `CI=true`.
"""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

CROSSCHECK_PACKAGES = ("AER", "clubSandwich", "estimatr", "Matrix", "nnet", "quantreg", "sandwich")
# The tests also compare `gl.pool` with the first two of these, and call the package from R with the others.
R_PACKAGES = (*CROSSCHECK_PACKAGES, "mice", "mitools", "broom", "reticulate")
# R links against libtirpc, which Debian 12's r-base-dev does not bring. Without it rpy2 does not compile.
BUILD_PACKAGES = ("r-base-dev", "libtirpc-dev", "libffi-dev")
# From 3.6 rpy2 is three distributions that share one directory, so all must go before another comes.
RPY2_PARTS = ("rpy2", "rpy2-rinterface", "rpy2-robjects")
LIST_MISSING = 'for (p in commandArgs(TRUE)) if (!nzchar(system.file(package = p))) cat(p, "")'


def main() -> int:
    problem = set_up()
    if problem is None:
        return 0
    if os.environ.get("CI", "").lower() == "true":
        say(f"{problem} CI needs R, so this is a failure.")
        return 1
    say(f"{problem} Until then the live R tests are skipped, and the recorded R values are still checked.")
    return 0


def set_up() -> str | None:
    """What is still wrong afterwards, and its remedy."""
    missing, loads = missing_r_packages(), rpy2_loads()
    if loads and not missing:
        return None
    wanted = [f"r-cran-{name.lower()}" for name in missing] + ([] if loads else missing_build_packages())
    obstacle = install_by_apt(wanted) if wanted else None
    advice = ""
    if obstacle:
        advice = f" {obstacle} On Debian or Ubuntu, run `sudo apt-get install {' '.join(wanted)}`."
    version = r_version()
    if version is None:
        return f"R is not installed.{advice or ' Install it, and put `Rscript` on the path.'}"
    if not loads and not install_rpy2(version):
        remedy = advice or " See pip's output above: rpy2 needs a C compiler, and R's and Python's headers."
        return f"No working rpy2 could be installed for R {version[0]}.{version[1]}.{remedy}"
    if missing := missing_r_packages():
        return f"R lacks {', '.join(missing)}.{advice} In R, `install.packages` adds them."
    say("R and rpy2 are ready.")
    return None


def install_by_apt(packages: list[str]) -> str | None:
    """Why it did not happen, if it did not."""
    if os.environ.get("GLATE_INSTALL_R") == "0":
        return "GLATE_INSTALL_R=0 declines apt."
    if shutil.which("apt-get") is None:
        return "This system has no apt."
    prefix = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if prefix and output("sudo", "-n", "true") is None:
        return "apt would need a password."
    say(f"Installing by apt: {' '.join(packages)}. To decline, set GLATE_INSTALL_R=0.")
    apt = [
        *prefix,
        "env",
        "DEBIAN_FRONTEND=noninteractive",
        "apt-get",
        "-qq",
        "-o",
        "DPkg::Lock::Timeout=120",
    ]
    # One unreachable source fails the update, though the others may be enough.
    succeeds(*apt, "update")
    return None if succeeds(*apt, "install", "-y", "--no-install-recommends", *packages) else "apt failed."


def install_rpy2(version: tuple[int, int]) -> bool:
    requirement = rpy2_requirement(version)
    say(f"Installing {requirement}, which fits R {version[0]}.{version[1]}.")
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    output(*pip, "uninstall", "--yes", *RPY2_PARTS)
    # A cached wheel may have been built against another R.
    return succeeds(*pip, "install", "--no-cache-dir", requirement) and rpy2_loads()


def rpy2_requirement(version: tuple[int, int]) -> str:
    """rpy2 3.6 calls functions that R gained in 4.5. `glate_nb/r/probe.py` has the same rule."""
    return "rpy2>=3.6" if version >= (4, 5) else "rpy2==3.5.17"


def r_version() -> tuple[int, int] | None:
    found = re.search(r"(\d+)\.(\d+)", output("Rscript", "-e", "cat(format(getRversion()))") or "")
    return (int(found[1]), int(found[2])) if found else None


def missing_r_packages() -> list[str]:
    listed = output("Rscript", "-e", LIST_MISSING, *R_PACKAGES)
    return [name for name in R_PACKAGES if listed is None or name in listed.split()]


def missing_build_packages() -> list[str]:
    wanted = list(BUILD_PACKAGES)
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists():
        wanted.append(f"python{sysconfig.get_python_version()}-dev")
    return [name for name in wanted if output("dpkg-query", "-Wf", "${db:Status-Status}", name) != "installed"]


def rpy2_loads() -> bool:
    return output(sys.executable, "-c", "import rpy2.robjects") is not None


def output(*command: str) -> str | None:
    """What a command prints, or `None` if it fails."""
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    except OSError:
        return None
    return done.stdout if done.returncode == 0 else None


def succeeds(*command: str) -> bool:
    return subprocess.run(command, stdin=subprocess.DEVNULL).returncode == 0


def say(message: str) -> None:
    print(f"R set-up: {message}", flush=True)


if __name__ == "__main__":
    sys.exit(main())
