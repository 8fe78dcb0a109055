import os

import pytest

import glate_nb as gl
from glate_nb.r import session
from scripts.setup_r import R_PACKAGES


@pytest.fixture(scope="session")
def live_r():
    """Skips without R and Debian's packages, or fails in CI."""
    problem = gl.r.unavailable()
    # The one test of clubSandwich asks for it, since `make test-conda` goes without.
    needed = [name for name in R_PACKAGES if name != "clubSandwich"]
    if problem is None and (absent := [name for name in needed if session.version(name) is None]):
        problem = f"R lacks {', '.join(absent)}. Run `python scripts/setup_r.py`."
    if problem and os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"CI needs R. {problem}")
    if problem:
        pytest.skip(problem)
