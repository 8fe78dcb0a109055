"""Every notebook runs at small parameters."""

import nbformat
import pytest

from glate_nb.cli import main
from glate_nb.report.execute import bundled_notebooks
from tests.test_stored_formats import STORED

SMALL = ["--replications", "3", "--jobs", "1"]
RUNS = {
    "analysis": (["report", "birthweight"], "Mean `bweight` is"),
    "birthweight": (["render", "birthweight"], "Mean equals median"),
    "crosscheck": (["render", "crosscheck"], "# "),
    "designs": (["render", "designs"], "| causal_response(educ) | 0.1191 |"),
    "efficiency": (["simulate", "efficiency", *SMALL], "0.0488"),
    "regression": (["render", "regression", "--set", "n=3000"], "2SLS |"),
    "restrictions": (["simulate", "restrictions", *SMALL], "model 4"),
    "savings": (["render", "savings"], "What each assumption buys"),
    "simulation": (["simulate", str(STORED / "plan-v1.toml"), *SMALL], "power"),
    "tutorial": (["render", "tutorial"], "college against none"),
    "weak": (["simulate", "weak", "--where", "n=250", *SMALL], "2.20484"),
}


@pytest.mark.parametrize("name", bundled_notebooks())
def test_it_is_stored_bare_and_runs(name, tmp_path):
    cells = nbformat.read(bundled_notebooks()[name], 4).cells
    assert sum("parameters" in cell.metadata.get("tags", []) for cell in cells) == 1
    assert not any(cell.get("outputs") for cell in cells)
    arguments, expected = RUNS[name]
    assert main([*arguments, "--markdown", "--out", str(tmp_path)]) == 0
    (page,) = tmp_path.glob("*.md")
    text = page.read_text()
    assert expected in text
    assert "Warning:" not in text
    assert text.count("![Figure") == len(list(tmp_path.glob("*_files/*.png")))
