"""Counts each draw's warnings, and shows none, while other threads make other draws."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from glate_nb.errors import GlateWarning, collected_warnings

# The filters belong to the whole process, so the first draw to start sets them and the last to end restores them.
_lock, _filters = threading.Lock(), ExitStack()
_running: list[None] = []


@contextmanager
def counting_warnings() -> Iterator[list[str]]:
    with _lock:
        if not _running:
            _filters.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", GlateWarning)
            warnings.showwarning = _collect
        _running.append(None)
    caught: list[str] = []
    token = collected_warnings.set(caught)
    try:
        yield caught
    finally:
        collected_warnings.reset(token)
        with _lock:
            _running.pop()
            if not _running:
                _filters.close()


def _collect(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    if issubclass(category, GlateWarning) and (caught := collected_warnings.get()) is not None:
        caught.append(str(message))
