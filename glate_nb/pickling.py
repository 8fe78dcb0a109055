"""Pickling for results that keep local functions, to draw or to compute more on request."""

import io
import pickle
from contextvars import ContextVar
from functools import cache
from typing import Any, SupportsIndex

_CACHED = type(cache(abs))
_is_packing: ContextVar[bool] = ContextVar("is_packing", default=False)


class HoldsFunctions:
    """Goes through cloudpickle, which stores a function's code. Only the same version of Python can load that."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if _is_packing.get():
            return super().__reduce_ex__(protocol)
        token = _is_packing.set(True)
        try:
            return pickle.loads, (_packed(self),)
        finally:
            _is_packing.reset(token)


def _packed(result: object) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            # A cached function pickles by its name, and a local one has none to be found by.
            if type(value) is _CACHED and "<" in getattr(value, "__qualname__", "<"):
                return cache, (value.__wrapped__,)
            return super().reducer_override(value)

    Pickler(stream := io.BytesIO()).dump(result)
    return stream.getvalue()
