"""Tables are compiled by pdfLaTeX with only `booktabs`, and must stay within the page."""

import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.display.escape import beyond_pdflatex, for_latex


@pytest.fixture
def compiled(tmp_path):
    """Gives the log and the cross-references of a document."""
    if not shutil.which("pdflatex"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("LaTeX is not installed")

    def run(body, options=""):
        source = rf"\documentclass[{options}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
        (tmp_path / "paper.tex").write_text(f"{source}\n{body}\n\\end{{document}}\n", encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, input=b"", timeout=120)
        assert done.returncode == 0, done.stdout[-800:]
        return [(tmp_path / f"paper.{suffix}").read_text(errors="replace") for suffix in ("log", "aux")]

    return run


def faults(log):
    return re.findall("Overfull .*|Float too large.*|Missing character.*", log)


@pytest.fixture(scope="module")
def tables(four_arms, large_table, card_fit):
    """From a name to its LaTeX, with and without a caption."""
    many = {f"Specification {k}, with a long heading": four_arms for k in range(9)}
    results = {
        "small": card_fit.itt(),
        "weak": card_fit.table(by="south"),
        "large": large_table,
        "subgroups": four_arms.table(["y0", "y1", "y18"], by="female"),
        "compared": gl.compare(many),
        "summary": card_fit.summary(),
        "long_terms": four_arms.summary(),
    }
    caption = "Effects of advice & money on 100% of the outcomes that were registered before the trial began"
    found = {name: one.to_latex(caption=caption, label=f"tab:{name}", stars=True) for name, one in results.items()}
    return found, [one.to_latex() for one in [*results.values(), card_fit.balance(), card_fit.strength()]]


@pytest.mark.parametrize("options", ["10pt", "11pt,a4paper", "12pt"])
def test_tables_fit_the_page_and_come_in_order(compiled, tables, options):
    numbered, bare = tables
    log, references = compiled("\n".join([*numbered.values(), *bare]), options)
    assert faults(log) == []
    found = re.findall(r"\\newlabel\{tab:(\w+)\}\{\{(\d+)\}", references)
    assert found == [(name, str(number)) for number, name in enumerate(numbered, 1)]


def test_a_table_that_is_too_wide_would_be_noticed(compiled):
    assert faults(compiled(r"\begin{tabular}{l}" + "wide " * 40 + r"\end{tabular}")[0])


def test_panels_and_pages_lose_no_number(large_table):
    text = large_table.to_latex(digits=3)
    assert text.count(r"\toprule") == text.count("Outcome") > 2
    ordinary = large_table.tidy().query("0.01 < std_error < 1e6 and column != 'Control mean'")
    assert len(ordinary) > 50
    assert all(f"({error:.3f})" in text for error in ordinary["std_error"])


def test_each_page_of_subgroups_starts_with_its_outcome(four_arms):
    text = four_arms.table([f"y{k}" for k in range(5, 12)], by="female").to_latex()
    firsts = re.findall(r"\\midrule\n(.*)", text)
    assert any("female" in line for line in firsts)
    assert all("Credits earned" in line for line in firsts)


def test_every_character_compiles_or_names_an_engine(compiled):
    claimed = [for_latex(chr(code)) for code in range(0x2300)]
    claimed = [text for text in claimed if not beyond_pdflatex(text)]
    assert {r"$\Delta$", r"$\beta$", "é", "ł", r"$\geq$"} < set(claimed)
    assert faults(compiled("\n\n".join(f"a{text}b" for text in claimed))[0]) == []


def test_awkward_labels_compile(compiled):
    labels = ["Δ log wage", "wage\x1b in\x00 2019", "a\u200bb\n\nc", r"[=`x` <b>& 100% $x_1^2$ {\bad} | #~", "*"]
    assert faults(compiled(gl.format_table(pd.DataFrame({"β": labels, "n": 1}), "latex"))[0]) == []


@pytest.mark.parametrize("label", ["收入", "доход", "εισόδημα"])
def test_other_scripts_are_kept_and_name_the_engine(label):
    with pytest.warns(gl.GlateWarning, match="XeLaTeX or LuaLaTeX"):
        text = gl.format_table(pd.DataFrame({"outcome": [label]}), "latex")
    assert text.startswith("% pdfLaTeX cannot set")
    assert f"\n{label} " in text
