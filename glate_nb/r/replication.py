"""`script`: writes a fit as plain R, with the functions that the cross-check runs and the same export."""

import os
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import glate_nb
from glate_nb.atomic import write_atomically
from glate_nb.errors import GlateWarning, InputError, LimitError, listing
from glate_nb.fit import Fit
from glate_nb.r.compare import check_fit
from glate_nb.r.comparison import inference
from glate_nb.r.export import written
from glate_nb.r.questions import Subject, for_r

_HERE = Path(__file__).parent
_FUNCTIONS = ("data", "design", "models", "modelled", "absorbed", "additive", "variance", "answers")
_WIDTH = 110


def script(fit: Fit, path: str | os.PathLike[str]) -> Path:
    """Write an R script that reproduces a fit's main table with no Python, and the data that it needs.

    The table has every share, mean and effect of `fit.summary()`, the ITT and the first stage, with standard errors,
    p-values and intervals. The script fits the chosen models again on the same folds, prints the table, and stops if a
    number differs from this fit's. It needs only the packages that come with R. Writing it does not need R.

    Args:
        fit: The result of `gl.fit`.
        path: The script, such as `"replication/card.R"`, or a folder in which to write `replicate.R`. Beside `card.R`
            go `card-functions.R`, and `card-data.csv` with the rows that were used. Files of those names are replaced.

    Returns:
        The script's path.

    Examples:
        >>> import tempfile
        >>> import glate_nb as gl
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     written = gl.r.script(gl.load_study("card").fit(), f"{folder}/card.R")
        ...     sorted(file.name for file in written.parent.iterdir())
        ['card-data.csv', 'card-functions.R', 'card.R']
    """
    check_fit(fit, "script")
    path, subject = Path(path), Subject(fit)
    path = path if path.suffix.lower() == ".r" else path / "replicate.R"
    if subject.export.obstacle:
        raise LimitError(f"No R script can be written for this fit. {subject.export.obstacle}")
    data, functions = (path.with_name(f"{path.stem}-{part}") for part in ("data.csv", "functions.R"))
    with warnings.catch_warnings():
        # The user has seen the fit's own warnings. Those on a term come with the question that asks for it.
        warnings.simplefilter("ignore", GlateWarning)
        text = _main(subject, data.name, functions.name)
    try:
        write_atomically(data, pd.DataFrame(subject.export.data["rows"]).to_csv(index=False, lineterminator="\n"))
        write_atomically(functions, "\n".join((_HERE / f"{name}.R").read_text(encoding="utf-8") for name in _FUNCTIONS))
        write_atomically(path, text)
    except OSError as error:
        raise InputError(f"`{path}` cannot be written ({error.strerror}). Name a script in another folder.") from error
    return path


def _main(subject: Subject, data: str, functions: str) -> str:
    description = {name: value for name, value in subject.export.data.items() if name != "rows"}
    columns = subject.export.data["rows"].values()
    expected = {
        written(estimate.name): (estimate.ours, error.ours, estimate.tolerance)
        for estimate, error, *_ in (inference(term, subject.sample, is_share=q.is_share) for q, term in subject.main)
    }
    parts = {
        "about": "\n#\n".join(_comment(paragraph) for paragraph in _about(subject)),
        "functions": _literal(functions),
        "data": _literal(data),
        "classes": _literal(["character" if column.dtype.kind == "U" else "numeric" for column in columns], 2),
        "description": _literal(description),
        "questions": _literal(for_r(subject.main)),
        "expected": _literal(expected),
    }
    return (_HERE / "replication.template").read_text(encoding="utf-8").format(**parts)


def _about(subject: Subject) -> Iterator[str]:
    yield f"Reproduces the main table of a fit by glate-nb {glate_nb.__version__}. Run it with Rscript, or `source` it."
    yield subject.fit._description
    models = subject.export.models
    if given := sorted({model.learner.name for model in models if model.kind == "given"}):
        yield f"R has no counterpart of {listing(given)}, so the data hold those predictions."
    yield "The folds and each model's terms were chosen from the data, and are not chosen again."


def _comment(text: str) -> str:
    return textwrap.fill(written(" ".join(text.split())), _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _literal(value: Any, indent: int = 0) -> str:
    """R code for plain data. Text is escaped, so a name or a label is never run."""
    if isinstance(value, dict):
        return _call("list", [f"{_name(name)} = {_literal(item, indent + 2)}" for name, item in value.items()], indent)
    if isinstance(value, str):
        return '"' + "".join(c if " " <= c <= "~" and c not in '\\"' else _escaped(c) for c in value) + '"'
    if value is None or not np.size(value):
        return "NULL"
    if np.ndim(value):
        items = [_literal(item) for item in np.asarray(value).tolist()]
        return items[0] if len(items) == 1 else _call("c", items, indent)
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    return {"nan": "NaN", "inf": "Inf"}.get(text := repr(float(value)).removesuffix(".0"), text)


def _escaped(character: str) -> str:
    return f"\\{character}" if character in '\\"' else f"\\U{{{ord(character):x}}}"


def _name(name: str) -> str:
    is_reserved = name in ("if", "else", "repeat", "while", "function", "for", "in", "next", "break")
    return name if name.isascii() and name.isidentifier() and name[0].islower() and not is_reserved else _literal(name)


def _call(function: str, items: list[str], indent: int) -> str:
    line = f"{function}({', '.join(items)})"
    if len(line) + indent <= _WIDTH and "\n" not in line:
        return line
    margin = "\n" + " " * (indent + 2)
    return f"{function}({margin}{f',{margin}'.join(items)}\n{' ' * indent})"
