"""The embedded R. It parses only this package's own `.R` files: everything else reaches it as an argument."""

import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from glate_nb.errors import GlateError, MissingDependencyError
from glate_nb.r.probe import r_home, unavailable


class RError(GlateError):
    """R stopped with this message."""


def start() -> Any:
    """The module `rpy2.rinterface`. It converts nothing, so the user's own converters have no say here."""
    problem = unavailable()
    if problem:
        raise MissingDependencyError(problem)
    if "rpy2.robjects" not in sys.modules and (home := r_home()):
        os.environ["R_HOME"] = home
    library_path = os.environ.get("LD_LIBRARY_PATH")
    import rpy2.robjects

    # Starting R rewrites this, and Python's worker processes would then load the system's libpython.
    os.environ.pop("LD_LIBRARY_PATH", None)
    if library_path is not None:
        os.environ["LD_LIBRARY_PATH"] = library_path
    return rpy2.rinterface


def call(function: str, *arguments: Any, **named: Any) -> Any:
    """Call one of this package's R functions, or one of base R's."""
    functions = _functions()
    value, error = functions["attempt"](
        functions.find(function), *map(as_r, arguments), **{name: as_r(v) for name, v in named.items()}
    )
    if len(error):
        raise RError(" ".join(error[0].split()))
    return value


def version(package: str) -> str | None:
    """The version of an R package, if it is installed."""
    found = call("installed_version", package)
    return str(found[0]) if len(found) else None


def as_r(value: Any) -> Any:
    """Text, numbers, arrays, and dicts of them."""
    r = start()
    if value is None:
        return r.NULL
    if isinstance(value, r.Sexp):
        return value
    if isinstance(value, str):
        return r.StrSexpVector([value])
    if isinstance(value, dict):
        return named_list(list(value), [as_r(item) for item in value.values()])
    array = np.asarray(value)
    flat = array.ravel(order="F")
    if array.dtype.kind == "U":
        vector = r.StrSexpVector(flat.tolist())
    elif array.dtype.kind == "b":
        vector = r.BoolSexpVector(flat.tolist())
    elif array.dtype.kind in "iu":
        vector = r.IntSexpVector.from_memoryview(flat.astype(np.int32).data)
    else:
        vector = r.FloatSexpVector.from_memoryview(flat.astype(float).data)
    if array.ndim > 1:
        vector.do_slot_assign("dim", r.IntSexpVector(array.shape))
    return vector


def as_array(vector: Any) -> np.ndarray:
    """A copy of an R vector of numbers or logicals. rpy2 cannot give a view of an empty one."""
    is_double = vector.typeof == start().RTYPES.REALSXP
    return np.array(vector.memoryview() if len(vector) else [], float if is_double else np.int32)


def named_list(names: list[str], items: list[Any]) -> Any:
    r = start()
    listed = r.ListSexpVector(items)
    listed.do_slot_assign("names", r.StrSexpVector(names))
    return listed


@cache
def _functions() -> Any:
    """An environment that sees `stats` and base R, and nothing that the user has defined."""
    base = start().baseenv
    functions = base["new.env"](parent=base["as.environment"](as_r("package:stats")))
    for path in sorted(Path(__file__).parent.glob("*.R")):
        base["sys.source"](as_r(str(path)), functions)
    return functions
