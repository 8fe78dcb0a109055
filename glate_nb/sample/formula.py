"""Formulas through formulaic, limited to arithmetic and known functions so that one cannot run code."""

import ast
import math
from typing import Any

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.utils.code import sanitize_variable_names

from glate_nb.errors import InputError, LimitError, listing
from glate_nb.sample.columns import check_finite, is_numeric
from glate_nb.sample.limits import MAX_COLUMNS, check_width

_BASES = {"bs", "cc", "cr", "cs", "poly"}
_FUNCTIONS = {"C", "I", "abs", "center", "exp", "log", "log10", "log2", "scale", "standardize", *_BASES}
_NUMPY = {
    "abs", "clip", "cos", "exp", "floor", "log", "log10", "log1p", "log2", "maximum", "minimum", "sin", "sqrt",
    "square", "tanh", "arcsinh", "where",
}  # fmt: skip
_CONTRASTS = {"treatment", "sum"}
_MAX_BASIS = 100


class SafeFormula:
    """A right-hand side that has been checked, with the columns it uses."""

    def __init__(self, text: str) -> None:
        self.text = text
        try:
            if _term_bound(DefaultFormulaParser().get_ast(text)) > 4 * MAX_COLUMNS:
                raise LimitError(
                    f"The formula `{text}` expands to more than {MAX_COLUMNS:,} terms, which is the limit. "
                    "Use fewer interactions."
                )
            self.formula = Formula(text)
        except (FormulaicError, SyntaxError, RecursionError) as error:
            raise InputError(
                f"Cannot read the formula `{text}`: {_first_line(error)} Put a column name that has spaces or "
                "symbols in backticks, rename one that is a Python keyword, or pass a list of names."
            ) from error
        if not isinstance(self.formula, SimpleFormula):
            raise InputError(f"The formula `{text}` must be a right-hand side only, such as `age + C(region)`.")
        self._factors = {factor.expr: _Factor(factor) for term in self.formula for factor in term.factors}
        self.columns = list(dict.fromkeys(name for factor in self._factors.values() for name in factor.columns))
        #: The columns in which some term jumps, so that the formula has no slope in them.
        self.stepped = {name for f in self._factors.values() if f.jumps and not f.is_name for name in f.columns}

    def matrix(self, table: pd.DataFrame) -> Any:
        """The expanded columns, as formulaic's `ModelMatrix`."""
        widths = {expr: factor.width(table) for expr, factor in self._factors.items()}
        check_width(len(table), sum(math.prod(widths[f.expr] for f in term.factors) for term in self.formula))
        return self.expand(self.formula, table)

    def expand(self, specification: Any, table: pd.DataFrame) -> Any:
        """Evaluate the formula, or the `model_spec` of an earlier evaluation, on `table`."""
        try:
            options = {"na_action": "ignore"} if specification is self.formula else {}
            matrix = specification.get_model_matrix(table, context={"abs": abs}, **options)
        except (FormulaicError, ValueError, TypeError) as error:
            raise InputError(f"Cannot evaluate the formula `{self.text}`: {_first_line(error)}") from error
        for name in matrix.columns:
            check_finite(matrix[name].to_numpy(dtype=float), f"The formula's term `{name}`")
        return matrix


class _Factor:
    """One factor of a formula. Building it refuses anything outside the allowed expressions."""

    def __init__(self, factor: Any) -> None:
        self.expr = factor.expr
        self.columns: list[str] = []
        self.size = 1
        self.is_category = False
        self.jumps = any(symbol in self.expr for symbol in ("<", ">", "==", "!=", "//", "%", "floor(", "C("))
        self.is_name = factor.eval_method.value == "lookup"
        if self.is_name:
            self.columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            self._aliases: dict[str, str] = {}
            self._check(ast.parse(sanitize_variable_names(factor.expr, {}, self._aliases), mode="eval").body)

    def width(self, table: pd.DataFrame) -> int:
        """About how many columns the factor becomes."""
        if self.is_name and not is_numeric(table[self.expr]):
            return max(1, table[self.expr].nunique() - 1)
        if self.is_category and not any(symbol in self.expr for symbol in ("<", ">", "==", "//", "floor")):
            return max([1, *(table[name].nunique() - 1 for name in self.columns)])
        return self.size

    def _check(self, node: ast.expr, literal_allowed: bool = False) -> None:
        match node:
            case ast.Name(id=name):
                self.columns.append(self._aliases.get(name, name))
            case ast.Constant(value=value) if isinstance(value, int | float) or literal_allowed:
                pass
            case ast.List(elts=items) | ast.Tuple(elts=items) if literal_allowed:
                self._check_all(items, True)
            case ast.UnaryOp(operand=operand):
                self._check(operand)
            case ast.BinOp(left=left, op=operator, right=right):
                self._check_all([left, right], False)
                # Python's integers are unbounded, so a power of constants could run for ever.
                if isinstance(operator, ast.LShift | ast.MatMult) or (
                    isinstance(operator, ast.Pow) and not any(isinstance(n, ast.Name) for n in ast.walk(left))
                ):
                    self._refuse()
            case ast.Compare(left=left, comparators=others):
                self._check_all([left, *others], True)
            case ast.Call(func=function, args=arguments, keywords=keywords):
                self._check_call(ast.unparse(function), arguments, keywords)
            case _:
                self._refuse()

    def _check_call(self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> None:
        module, _, function = name.rpartition(".")
        allowed = {"": _FUNCTIONS, "np": _NUMPY, "contr": _CONTRASTS}.get(module, ())
        if function not in allowed or any(keyword.arg is None or keyword.arg[0] == "_" for keyword in keywords):
            self._refuse()
        self.is_category |= name == "C"
        values = [*arguments, *(keyword.value for keyword in keywords)]
        self._check_all(values, module != "np" and name != "I")
        if name in _BASES:
            sizes = [*arguments[1:2], *(k.value for k in keywords if k.arg in ("df", "degree"))]
            for size in sizes:
                if not (isinstance(size, ast.Constant) and isinstance(size.value, int) and size.value <= _MAX_BASIS):
                    raise LimitError(f"In `{self.expr}` the size must be a whole number up to {_MAX_BASIS}.")
                self.size = max(self.size, size.value)

    def _check_all(self, nodes: list[ast.expr], literal_allowed: bool) -> None:
        for node in nodes:
            self._check(node, literal_allowed)

    def _refuse(self) -> None:
        raise InputError(
            f"A formula cannot contain `{self.expr}`. It may use columns, arithmetic, comparisons, "
            f"{listing(sorted(_FUNCTIONS), 20)} and NumPy's elementary functions. Compute anything else as a column."
        )


def _term_bound(node: Any) -> float:
    """An upper bound on the number of terms, found before formulaic lists them."""
    if not hasattr(node, "operator"):
        return 1
    sizes = [_term_bound(argument) for argument in node.args]
    symbol = node.operator.symbol
    if symbol in ("**", "^"):
        power = getattr(node.args[1], "token", "1")
        return min(max(sizes[0], 2) ** min(int(power), 20), 1e9) if power.isdigit() else 1
    return min({":": math.prod(sizes), "*": sum(sizes) + math.prod(sizes)}.get(symbol, sum(sizes)), 1e9)


def _first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0].rstrip(".") + "."
