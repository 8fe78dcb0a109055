"""A formula's arithmetic as R and Stata do it, where NumPy would silently do something else.

In NumPy `True + True` is `True`, and `maximum(a, b, c)` writes its result into `c`. Such parts are handed to functions
whose names are marks, which `as_typed` takes out again, so that terms keep the names that the user gave them.
"""

import ast
from functools import reduce
from typing import Any

import numpy as np
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

_NUMBER, _NOT, _EACH = "_as_number_", "_one_less_", "_of_each_"
_LOGICAL = ast.BitAnd | ast.BitOr | ast.BitXor
#: The functions that a formula is evaluated with, beside formulaic's own.
CONTEXT = {
    "abs": abs,
    _NUMBER: lambda truth: truth * 1.0,
    _NOT: lambda truth: 1.0 - truth,
    f"{_EACH}maximum": lambda *columns: reduce(np.maximum, columns),
    f"{_EACH}minimum": lambda *columns: reduce(np.minimum, columns),
}


def as_in_r(formula: SimpleFormula) -> SimpleFormula:
    terms = [Term([_marked(factor) for factor in term.factors]) for term in formula]
    return SimpleFormula(terms, _ordering="none")


def as_typed(text: str) -> str:
    return text.replace(_NUMBER, "").replace(_NOT, "~").replace(_EACH, "np.")


def _marked(factor: Any) -> Any:
    """The marks are put into the text itself, from the right, so that nothing else in it changes."""
    if factor.eval_method.value != "python":
        return factor
    text, edits = factor.expr.encode(), []
    for node in ast.walk(ast.parse(factor.expr, mode="eval")):
        operands = []
        if isinstance(node, ast.BinOp) and not isinstance(node.op, _LOGICAL):
            operands = [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
            operands = [node.operand]
        elif isinstance(node, ast.Call) and len(node.args) > 2 and ast.unparse(node.func)[3:] in ("maximum", "minimum"):
            edits.append((node.col_offset, len("np."), _EACH))
        # An operand that binds less tightly than arithmetic stands in brackets, which become those of the call.
        edits += [(text.rindex(b"(", 0, one.col_offset), 0, _NUMBER) for one in operands if _is_bracketed_truth(one)]
        edits += [(one.col_offset, len("~"), _NOT) for one in operands if _is_negation(one)]
    for start, length, mark in sorted(edits, reverse=True):
        text = text[:start] + mark.encode() + text[start + length :]
    return Factor(text.decode(), eval_method=factor.eval_method, kind=factor.kind) if edits else factor


def _is_bracketed_truth(node: ast.expr) -> bool:
    return isinstance(node, ast.Compare) or (isinstance(node, ast.BinOp) and isinstance(node.op, _LOGICAL))


def _is_negation(node: ast.expr) -> bool:
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert) and _is_bracketed_truth(node.operand)
