"""Rules about the source as a whole."""

import ast
import graphlib
import pickle
import warnings
from collections import Counter
from pathlib import Path
from string import Formatter

import grimp
import pytest

import glate_nb as gl
from glate_nb import notes

PACKAGE = Path(gl.__file__).parent
NODES = [node for path in PACKAGE.rglob("*.py") for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))]


def test_no_modules_import_one_another_even_for_their_types():
    graph = grimp.build_graph("glate_nb", cache_dir=None)
    # The package itself lists every public name for type checkers, and loads each on first use.
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules if name != "glate_nb"}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 100


def test_no_two_types_share_a_name():
    names = Counter(node.name.lstrip("_") for node in NODES if isinstance(node, ast.ClassDef))
    assert [name for name, uses in names.items() if uses > 1] == []


def test_every_note_is_used_and_is_given_its_figures():
    catalogue, calls = notes.catalogue(), 0
    texts = {node.value for node in NODES if isinstance(node, ast.Constant)}
    assert set(catalogue) - texts == set()
    for call in (node for node in NODES if isinstance(node, ast.Call) and node.args):
        if ast.unparse(call.func) == "note" or ast.unparse(call.func).endswith("notes.add"):
            first, given = call.args[0], {keyword.arg for keyword in call.keywords}
            for code in [first.body, first.orelse] if isinstance(first, ast.IfExp) else [first]:
                if isinstance(code, ast.Constant) and None not in given:
                    needed = {field for _, field, _, _ in Formatter().parse(catalogue[code.value][1]) if field}
                    assert needed <= given, code.value
                    calls += 1
    assert calls > 50


def test_a_note_is_a_sentence_with_a_code():
    kept = notes.Notes(subgroup="sex=1")
    with pytest.warns(gl.DataWarning, match="In the subgroup `sex=1`: The outcome `y` is the same"):
        kept.add("constant_outcome", outcome="y")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        kept.add("constant_outcome", outcome="y")
    (copy,) = pickle.loads(pickle.dumps(tuple(kept)))
    assert (copy, copy.code, copy.figures, copy.category) == (
        kept[0],
        "constant_outcome",
        {"outcome": "y"},
        gl.DataWarning,
    )
