"""Formats that store types, and files that cannot be read at all."""

import shutil
import subprocess
import sys
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata

from glate_nb.errors import DataWarning, InputError
from glate_nb.files import column_names, read_table

TABLE = pd.DataFrame({"wage": [0.5, np.nan, -99.0], "arm": ["None", "some ", "None"], "z": [0.0, 1.0, 1.0]})
WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "RData": lambda frame, path: rdata.write_rda(path, {"n": 3, "trial": frame}),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    path = tmp_path / f"data.{request.param}"
    WRITERS[request.param](TABLE.astype({"arm": object}), str(path))
    return path


def test_every_format_gives_the_same_table(saved):
    assert column_names(saved) == ["wage", "arm", "z"]
    frame = read_table(saved, columns=["ARM", "wage"], missing_values=[-99])
    expected = pd.DataFrame({"ARM": ["None", "some", "None"], "wage": [0.5, np.nan, np.nan]})
    pd.testing.assert_frame_equal(frame, expected)
    frame.loc[0, "wage"] = 1.0
    assert read_table(saved, text_columns=["wage"]).wage[0] == "0.5"


@pytest.mark.parametrize("damage", [lambda data: data[:70], lambda _: b"\x01\x02junk" * 50, lambda _: b""])
def test_damaged_files(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(InputError, match=saved.name):
        read_table(saved)


def test_a_transport_file_cut_among_its_rows(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"x": np.arange(100.0)}), str(path))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)


def test_bad_paths(tmp_path):
    (tmp_path / "wages.csv").write_text("a\n1\n")
    (tmp_path / "old.numbers").write_text("a")
    for path, message in [
        (tmp_path, "folder"),
        (tmp_path / "wage.csv", "Did you mean `wages.csv`"),
        (tmp_path / "old.numbers", "`.xlsx`"),
        (3, "`path`"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path)
    with pytest.raises(InputError, match="Did you mean `delimiter`"):
        column_names(tmp_path / "wages.csv", delimeter=";")


def test_stata_labels_and_extended_missing_values(tmp_path):
    pyreadstat.write_dta(
        pd.DataFrame({"t": [1, 2, "a"]}),
        str(tmp_path / "a.dta"),
        variable_value_labels={"t": {1: "small", 2: "regular", "a": "refused"}},
        missing_user_values={"t": ["a"]},
    )
    frame = read_table(tmp_path / "a.dta", columns=["T"])
    np.testing.assert_array_equal(frame["T"], [1, 2, np.nan])
    assert frame.attrs["value_labels"] == {"T": {1: "small", 2: "regular"}}
    assert "`.a` in `T` as missing (1 cell" in frame.attrs["notes"][-1]


def test_spss_labels_and_user_missing_values(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"t": [1.0, 9.0, -2.0, -1.0], "s": ["a", "x", "A", "a"]}),
        str(tmp_path / "a.sav"),
        variable_value_labels={"t": {1: "yes", 9: "refused"}, "s": {"a": "low", "A": "high"}},
        missing_ranges={"t": [{"lo": -5, "hi": -1}, 9], "s": ["x"]},
    )
    frame = read_table(tmp_path / "a.sav")
    np.testing.assert_array_equal(frame.t, [1, np.nan, np.nan, np.nan])
    assert frame.s.fillna("-").tolist() == ["a", "-", "A", "a"]
    assert frame.attrs["value_labels"] == {"t": {1: "yes"}, "s": {"a": "low", "A": "high"}}
    assert "3 cells, user-defined missing" in frame.attrs["notes"][0]


def test_stata_text_in_a_legacy_code_page(tmp_path):
    path = tmp_path / "a.dta"
    pd.DataFrame({"city": ["Z#rich"]}).to_stata(path, version=118, write_index=False)
    path.write_bytes(path.read_bytes().replace(b"Z#rich", b"Z\xfcrich"))
    with pytest.warns(DataWarning, match="cp1252"):
        assert read_table(path).city[0] == "Zürich"
    assert read_table(path, encoding="latin-1").city[0] == "Zürich"


def test_a_workbook_with_a_cover_a_title_and_typed_numbers(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    book.active.append(["About these data"])
    sheet = book.create_sheet("Wave 2")
    rows = [["x", "took", "y", "f"], [1.234, True, 1, "=1+1"], [], ["2,5", False, "#DIV/0!"], ["NA", True, 3]]
    for row in [["Wages"], [], *rows]:
        sheet.append([None, *row])
    book.save(path)
    with pytest.warns(DataWarning, match="sheet `Wave 2`"):
        frame = read_table(path, columns=["x", "took"])
    np.testing.assert_array_equal(frame.x, [1.234, 2.5, np.nan])
    assert frame.took.dtype == bool
    assert frame.took.tolist() == [True, False, True]
    assert column_names(path, sheet=2, header_row=3) == ["x", "took", "y", "f"]
    for options, message in [
        ({"columns": ["y"]}, "row 6 has `#DIV/0!`"),
        ({"columns": ["f"]}, "formulas"),
        ({"sheet": "Wave2"}, "Did you mean `Wave 2`"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path, **options)


def test_parquet_types(tmp_path):
    table = {
        "id": [2**53 + 1, None, 2**53],
        "cost": [Decimal("0.10"), None, Decimal("2.50")],
        "took": [True, None, False],
        "arm": pa.array(["b", "a", "B"]).dictionary_encode(),
    }
    pq.write_table(pa.table(table), tmp_path / "a.parquet")
    frame = read_table(tmp_path / "a.parquet").dropna()
    assert frame.to_dict("list") == {
        "id": [str(2**53 + 1), str(2**53)],
        "cost": [0.1, 2.5],
        "took": [True, False],
        "arm": ["b", "b"],
    }


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_workspace_saved_by_r(tmp_path):
    script = """
    trial <- data.frame(arm = factor(c("none", NA, "four"), c("none", "some", "four")), n = 1:3,
                        took = c(TRUE, NA, FALSE), day = as.Date("2024-01-02") + 0:2, s = c("a", NA, "b"))
    trial$t <- structure(c(1, 9, 2), labels = c(no = 1, yes = 2, refused = 9), na_values = 9)
    trial$scaled <- scale(1:3)
    trial$nested <- list(1, 2:3, 4)
    other <- data.frame(x = 1); f <- function(x) x
    save(f, other, trial, file = "a.RData")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    with pytest.warns(DataWarning, match="`nested`.*left out"):
        frame = read_table(tmp_path / "a.RData", sheet="trial")
    assert list(frame.arm.cat.categories) == ["none", "some", "four"]
    assert frame.loc[2].tolist() == ["four", 3, False, pd.Timestamp("2024-01-04"), "b", 2, 1]
    assert frame.loc[1].isna().tolist() == [True, False, True, False, True, True, False]
    assert frame.attrs["value_labels"] == {"t": {1: "no", 2: "yes"}}
    with pytest.warns(DataWarning, match="also has `trial`"):
        assert list(read_table(tmp_path / "a.RData")) == ["x"]


def test_format_libraries_load_on_demand():
    heavy = {"pyreadstat", "rdata", "openpyxl", "charset_normalizer", "pyarrow.parquet"}
    code = f"import sys, glate_nb.files; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
