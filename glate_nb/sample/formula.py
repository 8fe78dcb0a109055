"""Formulas through formulaic, limited to arithmetic and known functions so that one cannot run code."""

import ast
import math
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterator
from copy import copy
from typing import Any

import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from glate_nb.errors import InputError, LimitError, count, listing
from glate_nb.limits import MAX_COLUMNS, check_width
from glate_nb.notes import note
from glate_nb.sample.columns import check_finite, is_numeric
from glate_nb.sample.notation import Notation
from glate_nb.sample.semantics import CONTEXT, as_in_r, as_typed
from glate_nb.thresholds import MANY_LEVELS

_BASES = {"bs", "cc", "cr", "cs", "poly"}
_FUNCTIONS = {"C", "I", "abs", "center", "exp", "log", "log10", "log2", "scale", "standardize", *_BASES}
# NumPy would take any further argument as the place for its output, so each function has a fixed number.
_UNARY = ("abs", "cos", "exp", "floor", "log", "log10", "log1p", "log2", "sin", "sqrt", "square", "tanh", "arcsinh")
_NUMPY = dict.fromkeys(_UNARY, 1) | {"clip": 3, "where": 3, "maximum": 2, "minimum": 2}
_CONTRASTS = {"treatment", "sum"}
_MAX_BASIS = 100


class SafeFormula:
    """A right-hand side that has been checked, with the columns it uses. `known` are those it may use."""

    def __init__(self, text: str, known: Collection[Hashable] = ()) -> None:
        self.text = text
        self._notation = notation = Notation(text, _FUNCTIONS, known)
        try:
            nodes = _operations(DefaultFormulaParser().get_ast(notation.text))
            if _term_bound(nodes) > 4 * MAX_COLUMNS:
                raise LimitError(
                    f"The formula `{text}` expands to more than {MAX_COLUMNS:,} terms, which is the limit. "
                    "Use fewer interactions."
                )
            self.formula = Formula(notation.text)
        except (FormulaicError, SyntaxError, RecursionError) as error:
            raise InputError(
                f"Cannot read the formula `{text}`: {notation.restore(_first_line(error))} Join terms with `+`, put "
                "a column name that has spaces or symbols in backticks, or pass a list of names."
            ) from error
        if not isinstance(self.formula, SimpleFormula):
            raise InputError(f"The formula `{text}` must be a right-hand side only, such as `age + C(region)`.")
        self._factors = {factor.expr: _Expression(factor, notation) for term in self.formula for factor in term.factors}
        self.formula = as_in_r(self.formula)
        self.columns = list(dict.fromkeys(name for factor in self._factors.values() for name in factor.columns))
        #: The columns in which some term jumps, so that the formula has no slope in them.
        self.stepped = {name for f in self._factors.values() if f.jumps and not f.is_name for name in f.columns}
        #: The columns that some term computes with, and those that some term only tells the values of apart.
        self.quantities = {name for factor in self._factors.values() for name in factor.quantities}
        self.labels = {name for factor in self._factors.values() for name in factor.labels}
        crossed = dict.fromkeys(map(notation.restore, _crossed_with_themselves(nodes)))
        self.warnings = [note("self_interaction", name=name) for name in crossed]

    def curved_in(self, quantities: Collection[Hashable]) -> Iterator[str]:
        """The terms that are not linear in these columns, with the other columns held fixed."""
        for term in self.formula:
            factors = [self._factors[as_typed(factor.expr)] for factor in term.factors]
            using = [factor for factor in factors if any(name in quantities for name in factor.columns)]
            if len(using) > 1 or not all(factor.is_name for factor in using):
                yield ":".join(factor.expr for factor in factors)

    def without(self, names: Collection[Hashable]) -> "SafeFormula | None":
        """With no term that uses any of these columns, or `None` if no column is then left."""
        used = {
            term: {name for factor in term.factors for name in self._factors[as_typed(factor.expr)].columns}
            for term in self.formula
        }
        kept = [term for term, columns in used.items() if columns.isdisjoint(names)]
        shorter = copy(self)
        shorter.formula = SimpleFormula(kept, _ordering="none")
        shorter._factors = {as_typed(f.expr): self._factors[as_typed(f.expr)] for term in kept for f in term.factors}
        shorter.columns = [name for name in self.columns if any(name in used[term] for term in kept)]
        return shorter if shorter.columns else None

    def matrix(self, table: pd.DataFrame) -> Any:
        """The expanded columns, as formulaic's `ModelMatrix`."""
        widths = {expr: factor.width(table) for expr, factor in self._factors.items()}
        check_width(len(table), sum(math.prod(widths[as_typed(f.expr)] for f in term.factors) for term in self.formula))
        return self.expand(self.formula, table)

    def terms(self, table: pd.DataFrame) -> pd.DataFrame:
        """`matrix` with no constant. A large category that is in no other term stays one column, to be absorbed."""
        whole, rest = {}, copy(self)
        used = [[self._factors[as_typed(factor.expr)] for factor in term.factors] for term in self.formula]
        uses = Counter(factor.expr for factors in used for factor in factors)
        for first, *others in used:
            is_plain = first.is_name or (len(first.labels) == 1 and re.fullmatch(r"C\([^(),]*\)", first.expr))
            if is_plain and not others and uses[first.expr] == 1 and first.width(table) >= MANY_LEVELS:
                whole[first.expr] = table[first.columns[0]].astype("category")
        kept = [term for term, factors in zip(self.formula, used, strict=True) if factors[0].expr not in whole]
        rest.formula = SimpleFormula(kept, _ordering="none")
        return pd.DataFrame(rest.matrix(table)).drop(columns="Intercept", errors="ignore").assign(**whole)

    def expand(self, specification: Any, table: pd.DataFrame) -> Any:
        """Evaluate the formula, or the `model_spec` of an earlier evaluation, on `table`."""
        try:
            options = {"na_action": "ignore"} if specification is self.formula else {}
            used = table[self.columns].rename(columns=self._notation.stand_ins)
            matrix = specification.get_model_matrix(used, context=CONTEXT, **options)
        except (FormulaicError, ValueError, TypeError) as error:
            cause = self._notation.restore(as_typed(_first_line(error)))
            raise InputError(f"Cannot evaluate the formula `{self.text}`: {cause}") from error
        # 0.0 and -0.0 are one level, and formulaic names it after whichever comes first.
        matrix.columns = [
            re.sub(r"(\[|\[T\.)-0\.0]", r"\g<1>0.0]", self._notation.restore(as_typed(n))) for n in matrix.columns
        ]
        for name in matrix.columns:
            check_finite(matrix[name].to_numpy(dtype=float), f"The formula's term `{name}`")
        return matrix


class _Expression:
    """One factor of a formula. Building it refuses anything outside the allowed expressions."""

    def __init__(self, factor: Any, notation: Notation) -> None:
        self._notation = notation
        self.expr = notation.restore(factor.expr)
        self.columns: list[str] = []
        self.quantities: list[str] = []
        self.labels: list[str] = []
        self.size = 1
        self.is_category = False
        self.jumps = any(symbol in factor.expr for symbol in ("<", ">", "==", "!=", "//", "%", "floor(", "C("))
        self.is_name = factor.eval_method.value == "lookup"
        if self.is_name:
            self.columns.append(notation.column(factor.expr))
        elif factor.eval_method.value == "python":
            tree = ast.parse(factor.expr.strip(), mode="eval").body
            self._check(tree)
            labels = list(filter(None, map(_used_as_label, ast.walk(tree))))
            self.labels = [notation.column(node.id) for node in labels]
            others = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in labels]
            self.quantities = [name for node in others if (name := notation.column(node.id)) in self.columns]

    def width(self, table: pd.DataFrame) -> int:
        """About how many columns the factor becomes."""
        if self.is_name and not is_numeric(table[self.columns[0]]):
            return max(1, table[self.columns[0]].nunique() - 1)
        if self.is_category and not any(symbol in self.expr for symbol in ("<", ">", "==", "//", "floor")):
            return max([1, *(table[name].nunique() - 1 for name in self.columns)])
        return self.size

    def _check(self, node: ast.expr, literal_allowed: bool = False) -> None:
        match node:
            case ast.Name(id=name):
                self.columns.append(self._notation.column(name))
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
        expected = _NUMPY.get(function, 1 if function in ("I", "center") else None)
        has_many = function in ("maximum", "minimum") and len(arguments) > 2
        if expected and not has_many and (len(arguments) > expected or {k.arg for k in keywords} & {"out", "where"}):
            raise InputError(
                f"In `{self.expr}`, `{name}` takes {count(expected, 'argument')}, and would ignore or overwrite any "
                "other. Leave the others out, or compute the term as a column."
            )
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


def _used_as_label(node: ast.AST) -> ast.Name | None:
    """The column in `C(column)`, or in a comparison with text or with a long id."""
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name() as column, *_]):
            return column
        case ast.Compare(left=ast.Name() as column, ops=[ast.Eq() | ast.NotEq()], comparators=[other]):
            value = getattr(getattr(other, "operand", other), "value", None)
            return column if isinstance(value, str) or (isinstance(value, int) and value >= 2**53) else None
    return None


def _operations(root: Any) -> list[Any]:
    """The operators of a parsed formula, each before its arguments. A long sum is too deep for recursion."""
    nodes = [root] if hasattr(root, "operator") else []
    for node in nodes:
        nodes += [argument for argument in node.args if hasattr(argument, "operator")]
    return nodes


def _term_bound(nodes: list[Any]) -> float:
    """An upper bound on the number of terms, found before formulaic lists them."""
    bounds: dict[int, float] = {}
    for node in reversed(nodes):
        sizes, symbol = [bounds.get(id(argument), 1) for argument in node.args], node.operator.symbol
        if symbol in ("**", "^"):
            power = getattr(node.args[1], "token", "1")
            bound = max(sizes[0], 2) ** min(int(power), 20) if power.isdigit() and sizes[0] > 1 else 1
        else:
            bound = {":": math.prod(sizes), "*": sum(sizes) + math.prod(sizes)}.get(symbol, sum(sizes))
        bounds[id(node)] = min(bound, 1e9)
    return max(bounds.values(), default=1)


def _crossed_with_themselves(nodes: list[Any]) -> Iterator[str]:
    for node in nodes:
        first, last = (getattr(node.args[end], "token", None) if node.args else None for end in (0, -1))
        symbol = node.operator.symbol
        if first and ((symbol in ("**", "^") and last != "1") or (symbol in (":", "*") and first == last)):
            yield first


def _first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0].rstrip(".") + "."
