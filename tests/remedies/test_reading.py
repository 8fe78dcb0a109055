"""The errors of reading a file. Each mended file or option must give the lottery's own estimate."""

from pathlib import Path

import openpyxl
import pyreadstat
import pytest
import rdata

import glate_nb as gl
from glate_nb.files import column_names
from tests.remedies.cases import LOTTERY, WALD, Case, assert_right, each, fitting
from tests.remedies.refusals import refused

TABLE = LOTTERY[["y", "t", "z"]]
CSV = TABLE.to_csv(index=False, lineterminator="\n")
ROWS = CSV.partition("\n")[2]
NOTED = TABLE.assign(note="café").to_csv(index=False, lineterminator="\n")
TWICE = TABLE.assign(a=1, b=2)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reading(content=CSV, name="a.csv", path=None, **options):
    """Saves text, bytes or what a function writes as `name`, and reads that or `path`."""

    def read():
        Path(name).parent.mkdir(exist_ok=True)
        if callable(content):
            content(name)
        else:
            Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return gl.read(name if path is None else path, **options)

    return read


def headed(*names):
    return TWICE.to_csv(index=False, header=["y", "t", "z", *names])


def workbook(path):
    TABLE.to_excel(path, sheet_name="trial", index=False)


def transport(cut):
    def write(path):
        pyreadstat.write_xport(TABLE, path)
        Path(path).write_bytes(Path(path).read_bytes()[: -cut or None])

    return write


def stata(path):
    TABLE.assign(note="éclair").to_stata(path, write_index=False, version=114)


def in_thousandths(**options):
    """The outcome is written as 1,234, which could be either number."""
    marked = TABLE.assign(y=[f"{y:,.0f}" for y in 1_000 * (5 + TABLE.y)])
    return reading(marked.to_csv(index=False, sep="\t"), **options)


ROUNDED = fitting(TABLE.assign(y=(5 + TABLE.y).round(3)))


@each(
    Case("must be the path of a file", reading(path=TABLE), reading()),
    Case("is a folder. Give the path", reading(name="d/a.csv", path="d"), reading(name="d/a.csv")),
    Case("There is no file", reading(path="A.cvs"), reading(), says="mean `a.csv`?"),
    Case("is not that of a format", reading(name="a.data"), reading(name="a.txt")),
    Case("is empty. Check that it was saved", reading(""), reading()),
    Case("is empty. Check that it was saved", reading("\n \n"), reading()),
    Case("has no rows of data", reading("y,t,z\n"), reading()),
    Case("It may be damaged, cut short", reading(name="a.xlsx"), reading(workbook, "a.xlsx")),
    Case("not a SAS transport file", reading(transport(7), "a.xpt"), reading(transport(0), "a.xpt")),
    Case(
        "holds no data frame",
        reading(lambda path: rdata.write_rds(path, TABLE.y.to_numpy()), "a.rds"),
        reading(lambda path: rdata.write_rds(path, TABLE), "a.rds"),
    ),
    Case("Check that it is the right file", reading(openpyxl.Workbook().save, "a.xlsx"), reading(workbook, "b.xlsx")),
    Case(
        "or save it again as UTF-8",
        reading(NOTED.encode("cp1252"), encoding="utf-8"),
        reading(NOTED.encode("cp1252"), encoding="cp1252"),
        reading(NOTED, encoding="utf-8"),
    ),
    Case(
        "holds bytes that are not text",
        reading(CSV.encode("utf-16-le"), encoding="ascii"),
        reading(CSV.encode("utf-16-le"), encoding="utf-16"),
    ),
    Case(
        "give it the right extension",
        reading(lambda path: TABLE.to_stata(path), "a.csv"),
        reading(lambda path: TABLE.to_stata(path), "a.dta"),
    ),
    Case("cannot be read as", reading(stata, "a.dta", encoding="utf-8"), reading(stata, "a.dta", encoding="latin-1")),
    Case(
        "opens a quote that is not closed",
        reading(NOTED.replace("café", '"café', 1)),
        reading(NOTED.replace("café", '"café"', 1)),
        reading(NOTED),
    ),
    Case("needs quotes), or set `delimiter`", reading(NOTED + "1,1,1,a,b\n"), reading(NOTED)),
    Case("but the header", reading(NOTED[:-2] + ",e\n"), reading(NOTED[:-5] + '"caf,e"\n')),
    Case("blank ones included", reading("\n" + CSV, header_row=1), reading("\n" + CSV, header_row=2)),
    Case(
        "holds numbers where the column names",
        reading(ROWS),
        reading("y,t,z\n" + ROWS),
        lambda: reading("1,2,3\n" + ROWS, header_row=1)().set_axis(list(TABLE), axis=1),
    ),
    Case(
        "list the columns that you need",
        reading(headed("a", "a")),
        reading(headed("a", "b")),
        reading(headed("a", "a"), columns=list(TABLE)),
    ),
    Case("Spell it one way throughout", reading(columns=[*TABLE, "Y"]), reading(columns=[*TABLE, "y"])),
    Case(
        "Give an exact name, or rename",
        reading(headed("ab", "AB"), columns=[*TABLE, "Ab"]),
        reading(headed("ab", "AB"), columns=[*TABLE, "AB"]),
        reading(headed("ab", "c"), columns=[*TABLE, "Ab"]),
    ),
    Case("` has no column `", reading(columns=["yy", "t", "z"]), reading(columns=list(TABLE)), says="mean `y`?"),
    Case(
        "nothing else in the file says which",
        in_thousandths(),
        in_thousandths(decimal=","),
        lambda: in_thousandths(thousands=",")().eval("y = y / 1000"),
        gives=ROUNDED,
    ),
)
def test_files(case):
    case.follow()


@each(
    Case("`columns` is empty", reading(columns=[]), reading(columns=list(TABLE)), reading()),
    Case("must be a list of ", reading(columns=[0, 1, 2]), reading(columns=list(TABLE))),
    Case("They must differ", reading(decimal=".", thousands="."), reading(decimal=".", thousands="")),
    Case("` must be one of ", reading(decimal="point"), reading(decimal=".")),
    Case("`encoding` cannot be", reading(encoding="unicode"), reading(encoding="utf-8")),
    Case("`delimiter` must be one character", reading(delimiter="comma"), reading(delimiter=",")),
    Case("`sheet` must be a name", reading(workbook, "a.xlsx", sheet=1.0), reading(workbook, "a.xlsx", sheet=1)),
    Case(
        "Did you mean `trial`?", reading(workbook, "a.xlsx", sheet="trail"), reading(workbook, "a.xlsx", sheet="trial")
    ),
    Case(
        "is not an option for reading files",
        lambda: column_names("a.csv", delimeter=","),
        lambda: reading()()[column_names("a.csv", delimiter=",")],
        says="mean `delimiter`?",
    ),
)
def test_options(case):
    case.follow()


def test_a_file_that_may_not_be_opened(monkeypatch):
    def locked(*_, **__):
        raise PermissionError

    Path("a.csv").write_text(CSV)
    # Permissions do not bind the superuser, who often runs the tests.
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", locked)
        with refused("Check its permissions"):
            gl.read("a.csv")
    assert_right(gl.read("a.csv"), WALD)
