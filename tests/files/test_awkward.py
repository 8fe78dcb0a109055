"""Sound files with something unusual in them."""

import os
import shutil
import subprocess
import sys
import zipfile

import pandas as pd
import pyreadstat
import pytest

from glate_nb.errors import InputError
from glate_nb.files import read_table
from glate_nb.study import read_toml


@pytest.mark.parametrize("essay", ["word " * 300_000, "line,\n" * 40_000], ids=["one line", "many"])
def test_a_long_cell(tmp_path, essay):
    pd.DataFrame({"y": [1.5, 2.5, 3.5], "essay": ["short", essay, "short"]}).to_csv(tmp_path / "a.csv", index=False)
    frame = read_table(tmp_path / "a.csv")
    assert frame.y.tolist() == [1.5, 2.5, 3.5]
    assert frame.essay[1] == essay.strip()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_workspace_that_also_holds_models(tmp_path):
    code = (
        "d <- data.frame(y = c(1, 2, 4), x = 1:3, g = factor(c('a', 'b', 'a'))); m <- glm(y ~ x, poisson, d); "
        "r <- as.raw(1:3); f <- lapply; s <- ecdf(d$y); p <- as.environment('package:stats'); e <- d[2:3, ]; "
        "for (k in 1:1500) assign(paste0('v', k), k); save(list = rev(ls()), file = 'w.RData')"
    )
    subprocess.run(["Rscript", "-e", code], check=True, capture_output=True, cwd=tmp_path)
    assert read_table(tmp_path / "w.RData", sheet="d").to_dict("list") == {
        "y": [1, 2, 4],
        "x": [1, 2, 3],
        "g": list("aba"),
    }
    assert read_table(tmp_path / "w.RData", sheet="e").y.tolist() == [2, 4]


def test_spss_durations_and_an_impossible_date(tmp_path):
    frame = pd.DataFrame({"spell": [60.0, 200_000.0], "born": [1.3e10, 9e13], "seen": [1.3e10, 1.31e10]})
    formats = {"spell": "TIME8", "born": "DATE11", "seen": "DATE11"}
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_format=formats)
    found = read_table(tmp_path / "a.sav", columns=["spell", "seen"])
    assert found.spell.tolist() == [60, 200_000]
    assert "`spell` holds durations" in found.attrs["notes"][0]
    assert found.seen[0].year == 1994
    with pytest.raises(InputError, match="`born`.*no possible date"):
        read_table(tmp_path / "a.sav", columns=["born"])


def test_an_opendocument_workbook(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    grid = [["Survey"], ["y", "z", "arm"], [0.5, 1, "a"], ["NA", 0, "b"]]
    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in grid)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<office:body><table:table table:name="data">{rows}</table:table></office:body>')
    found = read_table(tmp_path / "a.ods")
    assert found.fillna({"y": -1}).to_dict("list") == {"y": [0.5, -1], "z": [1, 0], "arm": ["a", "b"]}
    assert found.z.dtype == "int64"


def test_a_no_break_space_is_named(tmp_path):
    (tmp_path / "a.toml").write_text('data = "a.csv"\noutcome\xa0= "y"\n', encoding="utf-8")
    with pytest.raises(InputError, match="line 2.*no-break space"):
        read_toml(tmp_path / "a.toml")


def test_csv_is_written_as_utf8(tmp_path):
    pd.DataFrame({"y": range(40), "t": ["žádná", "škola"] * 20}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "a.toml").write_text('data = "a.csv"\noutcome = "y"\ntreatment = "t"\n')
    command = [sys.executable, "-m", "glate_nb", "estimate", tmp_path / "a.toml", "--format", "csv"]
    done = subprocess.run(command, capture_output=True, check=True, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert "žádná" in done.stdout.decode("utf-8")
