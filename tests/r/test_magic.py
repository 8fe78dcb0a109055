import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell

import glate_nb as gl
from glate_nb.r import magic


@pytest.fixture
def shell(tmp_path):
    yield InteractiveShell.instance(ipython_dir=str(tmp_path))
    InteractiveShell.clear_instance()


@pytest.mark.usefixtures("live_r")
def test_an_r_cell_takes_tables_and_estimates_and_returns_a_table(shell):
    table = pd.DataFrame({"a b": pd.Categorical(["x", None]), "if": pd.array([None, 2], dtype="Int64")})
    shell.user_ns.update(table=table, shares=gl.load_study("card").fit().share())
    shell.run_line_magic("load_ext", "glate_nb.r")
    shell.run_cell_magic("R", "-i table -i shares -o back -o size", "back <- table; size <- dim(shares$vcov)")
    pd.testing.assert_frame_equal(shell.user_ns["back"], table)
    assert list(shell.user_ns["size"]) == [1, 1]


def test_without_r_a_cell_says_that_it_did_not_run(shell, monkeypatch):
    monkeypatch.setattr(magic, "unavailable", lambda: "R was not found.")
    shell.run_line_magic("load_ext", "glate_nb.r")
    assert "did not run. R was not found." in repr(shell.run_cell_magic("R", "-i absent", "1 + 1"))
