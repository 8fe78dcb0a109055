"""Text files, as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from glate_nb.errors import DataWarning, InputError
from glate_nb.files import column_names, read_table

CLEAN = "id,wage,arm\n1,1234.5,none\n2,,Zürich\n3,-0.25,none\n"
EXPECTED = pd.DataFrame({"id": [1, 2, 3], "wage": [1234.5, np.nan, -0.25], "arm": ["none", "Zürich", "none"]})


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return read


def notes(frame):
    return " ".join(frame.attrs["notes"])


def test_a_clean_file_has_no_notes(read):
    frame = read(CLEAN)
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert frame.attrs == {"source": "data.csv", "notes": [], "value_labels": {}}


SAVED = {
    "bom": (CLEAN.encode("utf-8-sig"), "byte-order mark"),
    "utf-16": (CLEAN.encode("utf-16"), "UTF-16"),
    "utf-16 unmarked": (CLEAN.encode("utf-16-be"), "UTF-16-BE"),
    "cp1252": (CLEAN.encode("cp1252"), "line 3 has `Zürich`"),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "tabs": (CLEAN.replace(",", "\t"), "separated"),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";"), "sep=;"),
    "decimal comma": (CLEAN.replace(",", ";").replace(".", ","), "decimal comma"),
    "grouped": (CLEAN.replace("1234.5", '"1,234.5"'), "`1,234.5` is 1234.5"),
    "grouped by points": ("id;wage;arm\n1;1.234,5;none\n2;;Zürich\n3;-0,25;none", "`1.234,5` is 1234.5"),
    "grouped by spaces": (CLEAN.replace("1234", "1\xa0234").replace("-", "−"), "is 1234.5"),
    "NA": (CLEAN.replace(",,", ",NA,"), "`NA` in `wage` as missing (1 cell)"),
    "dot": (CLEAN.replace(",,", ",.,"), "`.` in `wage`"),
    "extended": (CLEAN.replace(",,", ",.a,"), "`.a` in `wage`"),
    "spaces": (CLEAN.replace(",", " , "), "stray spaces"),
    "space before quote": (CLEAN.replace(",none", ', "none"'), ""),
    "case": (CLEAN.replace("25,none", "25,NONE"), "`NONE` into `none`"),
    "blank rows": (CLEAN.replace("\n2", "\n\n,,\n2") + "\n", "2 blank lines"),
    "row of spaces": (CLEAN.replace("\n2", "\n  \n2"), "1 blank line"),
    "title": ("Wages\nWave 2, final\n\n" + CLEAN, "line 4 as the header"),
    "padded title": ("Wages,,\n,,\n" + CLEAN, "`Wages`"),
    "trailing delimiters": (CLEAN.replace("\n", ",,\n"), ""),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("columns", [None, ["arm", "wage"]])
def test_a_file_as_saved_equals_the_clean_one(read, saved, columns):
    content, note = SAVED[saved]
    frame = read(content, columns=columns)
    pd.testing.assert_frame_equal(frame, EXPECTED[columns or list(EXPECTED)])
    assert note in notes(frame)


def test_a_guessed_code_page_warns_only_if_it_matters(read, recwarn):
    content = "x,city\n1,Москва\n2,Новосибирск\n3,Нижний Новгород\n".encode("cp1251")
    read(content, columns=["x"])
    assert read(content, encoding="cp1251").city[0] == "Москва"
    assert not recwarn
    with pytest.warns(DataWarning, match='line 2 has `Москва`.*encoding="cp1251"'):
        read(content)
    with pytest.raises(InputError, match="Line 2 .* not valid utf-8"):
        read(content, encoding="utf-8")


def test_one_legacy_line_does_not_garble_the_rest(read):
    assert list(read("city\nZürich\n".encode() + "Zürich\n".encode("cp1252")).city) == ["Zürich"] * 2


@pytest.mark.parametrize("mark", [".", ","])
def test_floats_round_trip(read, mark):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=500) * 10.0 ** rng.integers(-200, 200, 500)).tolist()
    values = [0.1, *values, *rng.normal(size=500).tolist()]
    assert read("x;y\n" + "".join(f"{value!r};1\n" for value in values).replace(".", mark)).x.tolist() == values


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("None|some|None", ["None", "some", "None"]),
        ("0|0|0|1-5|11+", ["0", "0", "0", "1-5", "11+"]),
        ("0|1|2|1|3 or more", ["0", "1", "2", "1", "3 or more"]),
        ("TRUE|false|True", [True, False, True]),
        ("007|7|8", ["007", "7", "8"]),
        ("007|008", [7, 8]),
        ("9007199254740993|9007199254740992", ["9007199254740993", "9007199254740992"]),
        ("AA|Aa|aa", ["AA", "Aa", "aa"]),
        ("Na|K|null", ["Na", "K", "null"]),
        ("some  College|Some college|Some college", ["Some college"] * 3),
        ("1.234|2.500", [1.234, 2.5]),
        ("1.5|-Inf", [1.5, -np.inf]),
        ("01.02.2024|03.04.2024", ["01.02.2024", "03.04.2024"]),
    ],
)
def test_kinds_of_column(read, cells, expected):
    values = read("k,x\n" + "".join(f"1,{cell}\n" for cell in cells.split("|")), columns=["x"]).x.tolist()
    assert [(type(value), value) for value in values] == [(type(value), value) for value in expected]


def test_gaps_keep_booleans_and_rows(read):
    frame = read("k,x\n1,TRUE\n2,\n,FALSE\n", columns=["x"])
    pd.testing.assert_series_equal(frame.x, pd.Series([True, None, False], dtype="boolean", name="x"))
    assert len(read("k,x,y\n1,1,1\n,,2\n", columns=["x"])) == 2


def test_ambiguous_numbers_need_an_option_or_evidence(read):
    content = "k;x\n1;12\n2;1.234\n"
    with pytest.raises(InputError, match=r'`1.234` in column `x`, line 3.*decimal="\.".*thousands="\."'):
        read(content)
    assert read(content, decimal=".").x[1] == 1.234
    assert read(content, thousands=".").x[1] == 1234
    assert read(content.replace("1;", "1,5;")).x[1] == 1234
    assert read(content, columns=["k"]).k.tolist() == [1, 2]
    with pytest.raises(InputError, match="could be 1.234 or 1234"):
        read('k,x\n1,"1,234"\n')
    with pytest.raises(InputError, match="`decimal`"):
        read("k;x\n1;1.5\n", decimal=",", columns=["x"])


def test_a_stray_word(read):
    content = "k,x\n1,2.5\n\n2,refused\n3,-99.0\n"
    with pytest.raises(InputError, match="line 4 has `refused`.*missing_values.*text_columns"):
        read(content, columns=["x"])
    with pytest.warns(DataWarning, match="stays text"):
        assert read(content).x[0] == "2.5"
    assert read(content, columns=["k"]).k.tolist() == [1, 2, 3]
    assert read(content, columns=["x"], text_columns=["x"]).x[2] == "-99.0"
    np.testing.assert_array_equal(read(content, missing_values=["Refused", -99]).x, [2.5, np.nan, np.nan])


@pytest.mark.parametrize(
    "cells",
    [
        [0, 1] * 20 + ["?"],
        [*range(18, 90), "90+"],
        [*range(20)] + ["skip"] * 80,
        [f"${n}" for n in range(20)],
    ],
)
def test_numbers_do_not_become_categories(read, cells):
    with pytest.raises(InputError, match="text_columns"):
        read("k,x\n" + "".join(f"1,{cell}\n" for cell in cells), columns=["x"])


def test_text_columns_keep_every_spelling(read):
    with pytest.warns(DataWarning, match="keeps `NA`"):
        assert read("k,x\n1,NA\n2,za\n3,ZA\n", text_columns=["X"]).x.tolist() == ["NA", "za", "ZA"]


def test_names(read, tmp_path):
    content = "Wage ,x,X,d,d\n1,2,3,4,5\n"
    frame = read(content, columns=["X", "wage"])
    assert frame.to_dict("list") == {"X": [3], "wage": [1]}
    assert "`Wage ` as `wage`" in notes(frame)
    assert column_names(tmp_path / "data.csv") == ["Wage", "x", "X", "d", "d"]
    for columns, message in [
        (["wgae"], "Did you mean `Wage`"),
        (["d"], "positions 4, 5"),
        (None, "called `d`"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, columns=columns)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (",x\n0,a\n1,b\n", {}, {"column_1": [0, 1], "x": ["a", "b"]}),
        ('"x" "y"\n"1" 5 "a b"\n"2" 6 "c"\n', {}, {"column_1": [1, 2], "x": [5, 6], "y": ["a b", "c"]}),
        ("x   y\n1  2.5\n", {}, {"x": [1], "y": [2.5]}),
        ("x\n1,5\n2,25\n", {}, {"x": [1.5, 2.25]}),
        ("arm\nsome college\nfour year\n", {}, {"arm": ["some college", "four year"]}),
        ('x,y\n1,"a\nb"\n2,"c, ""d"""\n', {}, {"x": [1, 2], "y": ["a\nb", 'c, "d"']}),
        ("a,b\n\n2019,2020\n1,2\n", {"header_row": 3}, {"2019": [1], "2020": [2]}),
        ("x:y\n1:2\n", {"delimiter": ":"}, {"x": [1], "y": [2]}),
    ],
)
def test_layouts(read, content, options, expected):
    assert read(content, "data.txt", **options).to_dict("list") == expected


def test_a_row_of_totals_warns(read):
    with pytest.warns(DataWarning, match="`Total`"):
        read("who,x\na,1\nb,2\nTotal,3\n", columns=["x"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3\n4,5\n", "Line 3 .* 1 cell, but the header on line 1 has 2"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 .* 3 cells"),
        ("a,b\n1,2,5\n2,3,5\n", "Line 2 .* 3 cells"),
        ('a,b\n1,"x\n2,y\n', "Line 2 .* quote"),
        ("a,b\n" + "1,x\n" * 300 + '1,"x\n2,y\n', "Line 302 .* quote"),
        ("1,2\n3,4\n", "header_row=1"),
        ("a,b\n", "no rows"),
        ("\n\n", "empty"),
        (b"PK\x03\x04\x00\x00\x08\x00\x01", "not text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"columns": [1]},
        {"columns": []},
        {"encoding": "klingon"},
        {"delimiter": ";;"},
        {"decimal": ";"},
        {"decimal": ",", "thousands": ","},
        {"header_row": 0},
        {"header_row": 99},
        {"sheet": 1.5},
        {"missing_values": [None]},
        {"text_columns": 3},
    ],
)
def test_bad_options(read, options):
    with pytest.raises(InputError, match=f"`{next(iter(options))}"):
        read(CLEAN, **options)
