"""Users' functions of the estimates: the delta method, and minimum distance (Cattaneo 2010, section 5.5)."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.display.words import named
from glate_nb.errors import EstimationError, InputError, did_you_mean
from glate_nb.inference.wald import ChiSquareTest, full_whitener


class Parameters(pd.Series):
    """What a user's function receives: it can be indexed by name or by position."""

    def __getitem__(self, key: Any) -> Any:
        return self.iloc[key] if isinstance(key, int | np.integer) else super().__getitem__(key)


def labelled_values(values: Any, stem: str) -> tuple[list[str], Floats]:
    """Names and numbers from a scalar, a list, a dict or a series."""
    if isinstance(values, Mapping):
        values = pd.Series(values)
    try:
        numbers = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected a number, a list of numbers or a dict of them, not {values!r}.") from error
    if isinstance(values, pd.Series):
        return [str(name) for name in values.index], numbers
    return [stem] if len(numbers) == 1 else [f"{stem}[{j}]" for j in range(len(numbers))], numbers


def restriction_matrix(restrictions: Any, names: Sequence[str]) -> Floats:
    """Restrictions by terms, from rows of weights that go by position or by name."""
    rows: Any = [restrictions] if isinstance(restrictions, Mapping | pd.Series) else restrictions
    try:
        table = pd.DataFrame(rows if np.ndim(rows) != 1 or isinstance(rows[0], Mapping | pd.Series) else [rows])
        if any(isinstance(label, str) for label in table.columns):
            for label in set(table.columns) - set(names):
                raise InputError(f"There is no term `{label}`. {did_you_mean(label, names)}")
            table = table.reindex(columns=names).fillna(0)
        matrix = table.to_numpy(dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError):
        matrix = np.zeros((0, 0))
    if matrix.shape[1] != len(names):
        raise InputError(
            f"Each restriction must be a list of {len(names)} weights, one for each term, or a dict from names to "
            "weights. Or take differences first, as in `(estimates[0] - estimates[1]).wald()`."
        )
    return matrix


def left_inverse(jacobian: Floats, refusal: str) -> Floats:
    """Columns are scaled first, so that the parameters' units do not decide whether they are determined."""
    lengths = np.linalg.norm(jacobian, axis=0)
    if not (lengths > 0).all() or np.linalg.matrix_rank(jacobian / lengths, tol=1e-7) < len(lengths):
        raise EstimationError(refusal)
    return np.linalg.pinv(jacobian / lengths) / lengths[:, None]


def delta_method(
    function: Callable[[pd.Series], Any], names: Sequence[str], values: Floats, spread: Floats
) -> tuple[list[str], Floats, Floats]:
    """The names, values and Jacobian of `function` at the estimates."""
    stem = getattr(function, "__name__", "f").replace("<lambda>", "f")

    def evaluate(point: Floats) -> tuple[list[str], Floats]:
        with np.errstate(all="ignore"):
            return labelled_values(function(Parameters(point, index=list(map(str, names)))), stem)

    labels, result = evaluate(values)
    steps = np.maximum(1e-4 * spread, 1e-8 * np.abs(values))
    moves = np.diag(np.where(steps > 0, steps, 1e-8))
    slopes = np.column_stack([(evaluate(values + h)[1] - evaluate(values - h)[1]) / (2 * h.sum()) for h in moves])
    if not (np.isfinite(result).all() and np.isfinite(slopes).all()):
        raise EstimationError(
            "The function is not finite at or next to the estimates, so the delta method does not apply. "
            "Look for a logarithm or root of a negative estimate, or a division by zero."
        )
    applied = {name: named("{}({:name})", stem, name) for name in names}
    return [applied.get(label, label) for label in labels], result, slopes


def minimum_distance(
    model: Any, start: Any, values: Floats, covariance: Floats
) -> tuple[list[str], Floats, Floats, ChiSquareTest]:
    """The names, values and Jacobian of the parameters that bring `model` closest to the estimates."""
    root = full_whitener(covariance, "estimates")
    if callable(model):
        names, solution, slopes, fitted = _nonlinear(model, start, values, root)
    else:
        names, slopes = _linear_model(model, len(values))
        solution = np.linalg.lstsq(root @ slopes, root @ values)[0]
        fitted = slopes @ solution
    refusal = "The model's parameters are not all determined by the estimates. Remove the redundant ones."
    inverse = left_inverse(root @ slopes, refusal)
    distance = root @ (values - fitted)
    test = ChiSquareTest("Test of the restrictions", float(distance @ distance), len(values) - len(solution))
    return names, solution, inverse @ root, test


def _linear_model(model: Any, terms: int) -> tuple[list[str], Floats]:
    if model is None:
        model = ["common"] * terms
    if isinstance(model, list | tuple) and all(isinstance(label, str) for label in model):
        model = {name: [label == name for label in model] for name in dict.fromkeys(model)}
    try:
        table = pd.DataFrame(model).astype(float)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if len(table) != terms:
        raise InputError(
            f"The model must have one row for each of the {terms} estimates. Pass a list of {terms} names "
            "(equal names are equal), a matrix or dict of columns, or a function with `start`."
        )
    return [name if isinstance(name, str) else f"theta[{name}]" for name in table.columns], table.to_numpy()


def _nonlinear(
    model: Callable[[pd.Series], Any], start: Any, values: Floats, root: Floats
) -> tuple[list[str], Floats, Floats, Floats]:
    from scipy.optimize import least_squares

    if start is None:
        raise InputError("A model given as a function needs `start`: a list or dict of starting values.")
    names, first = labelled_values(start, "theta")

    def predict(point: Floats) -> Floats:
        return labelled_values(model(Parameters(point, index=names)), "f")[1]

    if len(predict(first)) != len(values) or not np.isfinite(predict(first)).all():
        raise InputError(f"At `start` the model must return {len(values)} finite values, one for each estimate.")
    found = least_squares(
        lambda point: root @ (predict(point) - values), first, jac="3-point", x_scale="jac", xtol=1e-13, ftol=1e-13
    )
    if not found.success:
        raise EstimationError("Minimum distance did not converge. Try a `start` nearer to the estimates.")
    return names, found.x, np.linalg.solve(root, found.jac), predict(found.x)
