"""The manual's examples run, and its links lead somewhere."""

import inspect
import re
import tomllib
from pathlib import Path

import pytest

import glate_nb as gl
from glate_nb.study import read_design

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    broken = [link for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text) if not (page.parent / link).exists()]
    assert not broken
    for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        if "design" in tomllib.loads(block):
            assert read_design(tomllib.loads(block)["design"]).types
    if page.name == "r.md" and gl.r.unavailable():
        pytest.skip("R is not available")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, page.name, "exec"), names)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*gl.__all__, *gl.designs.__all__, *gl.learners.__all__, *inspect.signature(gl.fit).parameters]
    names += [name for name in vars(gl.Fit) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"\b{name}\b", text)] == []


def test_links_to_sections_lead_to_headings():
    def anchors(page):
        prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
        return {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in re.findall(r"^#+ (.*)", prose, re.M)}

    links = [
        (page, target, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert [link for link in links if link[2] not in anchors(link[0].parent / (link[1] or link[0].name))] == []


def test_the_readme_s_headline_percentages_are_on_the_validation_page():
    headlines = (ROOT / "README.md").read_text(encoding="utf-8").split("## Headline figures")[1].split("\n## ")[0]
    validation = " ".join((ROOT / "docs" / "validation.md").read_text(encoding="utf-8").split())
    figures = re.findall(r"[\d.]+%(?: to [\d.]+%)?", headlines)
    assert figures
    assert [figure for figure in figures if figure not in validation] == []
