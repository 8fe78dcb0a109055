"""Sets a notebook's parameters, in a new cell after the one that is tagged `parameters`."""

import ast
import datetime
import math
from collections.abc import Mapping
from typing import Any

import nbformat

from glate_nb.errors import InputError, did_you_mean

INJECTED = "injected-parameters"


def inject(notebook: nbformat.NotebookNode, parameters: Mapping[str, Any], name: str) -> nbformat.NotebookNode:
    if not parameters:
        return notebook
    cells = [cell for cell in notebook.cells if INJECTED not in cell.metadata.get("tags", ())]
    tagged = [at for at, cell in enumerate(cells) if "parameters" in cell.metadata.get("tags", ())]
    defaults = _defaults(cells[tagged[0]].source, name) if tagged else {}
    for key in parameters.keys() - defaults.keys():
        raise InputError(f"The notebook `{name}` has no parameter `{key}`. {did_you_mean(key, defaults)}")
    lines = [f"{key} = {_source(_like(value, defaults[key]))}" for key, value in parameters.items()]
    cell = nbformat.v4.new_code_cell("\n".join(["# Parameters", *lines]), metadata={"tags": [INJECTED]})
    if notebook.nbformat_minor < 5:
        del cell["id"]
    notebook.cells = [*cells[: tagged[0] + 1], cell, *cells[tagged[0] + 1 :]]
    return notebook


def _defaults(source: str, name: str) -> dict[str, ast.expr | None]:
    from IPython.core.inputtransformer2 import TransformerManager

    try:
        statements = ast.parse(TransformerManager().transform_cell(source)).body
    except SyntaxError as error:
        raise InputError(f"The parameters of the notebook `{name}` are not valid Python: {error.msg}.") from error
    defaults: dict[str, ast.expr | None] = {}
    for statement in statements:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            for target in statement.targets if isinstance(statement, ast.Assign) else [statement.target]:
                names = [node.id for node in ast.walk(target) if isinstance(node, ast.Name)]
                defaults |= dict.fromkeys(names, statement.value if isinstance(target, ast.Name) else None)
    return defaults


def _like(value: Any, default: ast.expr | None) -> Any:
    """A command line cannot say whether a list is meant as a tuple, or a date as text. The default does."""
    if isinstance(value, list) and isinstance(default, ast.Tuple):
        return tuple(value)
    if isinstance(value, datetime.date | datetime.time) and isinstance(getattr(default, "value", None), str):
        return value.isoformat()
    return value


def _source(value: Any) -> str:
    match value:
        case datetime.date() | datetime.time():
            kind = next(k for k in ("datetime", "date", "time") if isinstance(value, getattr(datetime, k)))
            return f"__import__('datetime').{kind}.fromisoformat({value.isoformat()!r})"
        case tuple():
            return f"({', '.join(map(_source, value))}{',' * (len(value) == 1)})"
        case list():
            return f"[{', '.join(map(_source, value))}]"
        case dict():
            return f"{{{', '.join(f'{_source(key)}: {_source(item)}' for key, item in value.items())}}}"
        case float() if not math.isfinite(value):
            return f"float('{value}')"
        case None | int() | float():
            return str(value)
    return repr(str(value))
