"""Calls from R. `glate.R` makes this package's objects behave as R's do, and is sourced when R imports the package."""

import builtins
import sys
from pathlib import Path

_SOURCE = """function(...) {
  home <- new.env(parent = baseenv())
  for (file in c(...)) sys.source(file, home)
  TRUE
}"""


def attach() -> None:
    """Give the R session that runs this Python the methods of `glate.R`. They apply to this package's objects only."""
    # reticulate's object `r` evaluates the R code that it is indexed with.
    for host in (sys.modules["__main__"], builtins):
        if type(session := getattr(host, "r", None)).__name__ == "R":
            here = Path(__file__).parent
            session[_SOURCE](str(here.parent / "columns.R"), str(here / "glate.R"))  # type: ignore[index]
            return
