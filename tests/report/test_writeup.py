"""The report's sections on designs of every kind, and notebooks from the first release."""

import re
from pathlib import Path

import IPython.display
import nbformat
import pytest

import glate_nb as gl
from glate_nb.cli import main
from glate_nb.report import writeup
from glate_nb.report.execute import bundled_notebooks
from glate_nb.study import Study
from tests.estimands.test_paper_questions import DESIGN, three_arms, trial
from tests.test_stored_formats import STORED

SOURCE = nbformat.read(bundled_notebooks()["analysis"], 4)
SECTIONS = re.findall(r"report\.(\w+)\(\)", "".join(cell.source for cell in SOURCE.cells))


@pytest.fixture
def write(monkeypatch):
    """From a study to each section's Markdown."""
    shown = []
    monkeypatch.setattr(IPython.display, "display", lambda found: shown.append(found._repr_markdown_()))
    monkeypatch.setattr("matplotlib.pyplot.show", lambda: None)

    def sections(study):
        report, texts = writeup.Writeup(study), {}
        for name in SECTIONS:
            if name != "crosscheck":
                getattr(report, name)()
                texts[name] = "\n".join(shown)
                shown.clear()
        warnings = re.findall(r"> \*\*Warning.*", "\n".join(texts.values()))
        assert len(warnings) == len(set(warnings))
        assert not re.search(r"(mean|effect|share)\(", "".join(texts[name] for name in texts if name != "appendix"))
        return texts

    return sections


def study(data, report=(), **arguments):
    return Study("test", {"data": data, "outcome": "y", "treatment": "d", "instrument": "z", **arguments}, dict(report))


def test_retirement_reads_as_prose(write):
    texts = write(gl.load_study("retirement"))
    assert "19.3% are households that eligibility moves from an IRA to a 401(k)" in texts["findings"]
    assert "is 11.6 higher with a 401(k)" in texts["findings"]
    assert "Eligibility was not randomised" in texts["sample"]
    assert "2SLS is 3.17 below our estimate" in texts["effects"]
    assert "Equal (p)" in texts["subgroups"]


def test_three_arms_with_a_backtick_in_a_label(write):
    labels = {"a": "pro`gramme A", "z": {0: "control", 1: "offer A", 2: "offer B"}}
    texts = write(study(three_arms(), design=DESIGN, blocks="site", labels=labels))
    assert "another treatment's effect" in texts["effects"]
    assert "ITT: offer B" in texts["subgroups"]
    assert "pro\\`gramme A" in texts["findings"]
    assert "pro`" not in "".join(texts.values())


def test_lists_of_columns_counts_and_two_way_clusters(write):
    data = trial(n=240).assign(z2=lambda d: d["day"] % 2, tiny=lambda d: (d.index == 0) * 1)
    options = {"instrument": ["z", "z2"], "design": gl.designs.several_instruments(2), "cluster": ["village", "day"]}
    report = {"outcomes": ["other"], "by": ["tiny", "nowhere"], "balance": ["x"]}
    texts = write(study(data, report, frequency="count", **options))
    assert "Joint test of balance" in texts["sample"]
    assert "clustered by day and village" in texts["subgroups"]
    assert "`tiny=1` could not be fitted" in texts["subgroups"]
    assert "no column `nowhere`" in texts["subgroups"]


def test_a_dose_opens_with_its_effect_per_unit(write, card):
    data = card.assign(y=card["lwage"], d=card["educ"].clip(12, 15), z=card["nearc4"])
    assert "causal_response(d)" in write(study(data, design=gl.designs.ordered([12, 13, 14, 15])))["findings"]


def test_advice_points_to_the_page_and_not_to_calls(write, card):
    data = card.assign(y=card["lwage"], d=card["ba"], z=1 - card["nearc4"])
    data["other"] = data["exper"].mask((data["z"] == 0) & (data.index % 3 == 0))
    texts = write(study(data, {"outcomes": ["other"]}, design=gl.designs.binary()))
    assert "See the test of the design, and read the robust set for their mean." in texts["findings"]
    assert re.search(r"For other: Dropped .* See the section on attrition\.", texts["subgroups"])
    assert "".join(texts.values()).count("is negative, -6.9%") == 1


def test_the_report_reads_nothing_private():
    for path in Path(writeup.__file__).parent.glob("*.py"):
        assert not re.findall(r"\w+(?<!self)\._[a-z]\w*", path.read_text(encoding="utf-8")), path.name


def test_a_notebook_from_the_first_release_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    notebook = str(STORED / "analysis-v1.ipynb")
    assert main(["report", "card", "--notebook", notebook, "--markdown", "--out", str(tmp_path)]) == 0
    text = (tmp_path / "card.md").read_text(encoding="utf-8")
    assert text.index("Only 3.1%") < text.index("Table 1") < text.index("6.7927") < text.index("Table 3")
