"""Ties each error in the source to the test that follows its remedy."""

import ast
import re
from pathlib import Path

import pytest

import glate_nb as gl

PACKAGE = Path(gl.__file__).parent
# Shorter words would match the messages of other errors too.
LEAST_LENGTH = 12


def refused(words):
    """Expects an error whose message has these words, which must stand together in its source."""
    return pytest.raises(gl.GlateError, match=re.escape(words))


def errors_in_the_source():
    """For each place that makes one of our errors with a message of its own: where it is, and its fixed words."""
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""
            if name == "refusal" or (name.endswith("Error") and name not in __builtins__):
                words = [part.value for part in ast.walk(node) if isinstance(getattr(part, "value", None), str)]
                if max(map(len, words), default=0) >= LEAST_LENGTH:
                    yield f"{path.relative_to(PACKAGE)}:{node.lineno}", words


def words_in_the_tests():
    """What this folder's tests pass to `refused` or list first in a case, and the keys of their `NOT_FOLLOWED`."""
    for path in Path(__file__).parent.glob("test_*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            found = []
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("refused", "Case"):
                found = node.args[:1]
            elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "NOT_FOLLOWED":
                found = node.value.keys
            yield from (one.value for one in found if isinstance(one, ast.Constant) and len(one.value) >= LEAST_LENGTH)
