"""An executed notebook as a self-contained HTML page, or as Markdown with figures."""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from nbconvert import HTMLExporter, MarkdownExporter

from glate_nb.atomic import write_atomically
from glate_nb.display.escape import for_markdown
from glate_nb.errors import InputError
from glate_nb.report.execute import execute, locate_notebook

# A notebook marks the place for its table of contents with this.
_CONTENTS = "<!-- contents -->"
_PAGE = Path(__file__).with_name("page.html")


def render(notebook: str, parameters: Mapping[str, Any], folder: Path, stem: str, markdown: bool = False) -> list[Path]:
    """Run a notebook and write its pages. Nothing is written until all of it has succeeded."""
    source = locate_notebook(notebook)
    if folder.is_file():
        raise InputError(f"`{folder}` is a file. Pass a folder to `--out`.")
    if (folder / f"{stem}.ipynb").resolve() == source.resolve():
        raise InputError(f"The result would replace the notebook `{source}`. Choose another folder with `--out`.")
    executed = execute(source, parameters)
    files: dict[str, str | bytes] = {f"{stem}.ipynb": nbformat.writes(executed), f"{stem}.html": _html(executed)}
    if markdown:
        files = _markdown(executed, stem)
    for name, content in files.items():
        write_atomically(folder / name, content)
    if markdown:
        for stale in set((folder / f"{stem}_files").glob("figure-*.png")) - {folder / name for name in files}:
            stale.unlink()
    return [folder / name for name in files if not name.endswith(".png")]


def _html(notebook: nbformat.NotebookNode) -> str:
    exporter = HTMLExporter(template_name="basic", exclude_anchor_links=True, log=_quiet_log())
    body = exporter.from_notebook_node(notebook)[0]
    links = "".join(f'<li><a href="#{_anchor(text)}">{text}</a></li>' for text in re.findall("<h2>(.*?)</h2>", body))
    body = re.sub("<h2>(.*?)</h2>", lambda found: f'<h2 id="{_anchor(found[1])}">{found[1]}</h2>', body)
    body = body.replace(_CONTENTS, f'<nav aria-label="Contents"><ol>{links}</ol></nav>')
    heading = re.search(r"<h1[^>]*>(.*?)</h1>", body, re.DOTALL)
    top, middle, bottom = re.split("<!-- title -->|<!-- body -->", _PAGE.read_text(encoding="utf-8"))
    return top + (re.sub("<[^>]*>", "", heading[1]) if heading else "Report") + middle + body + bottom


def _markdown(notebook: nbformat.NotebookNode, stem: str) -> dict[str, str | bytes]:
    preferred = ["text/markdown", "image/png", "text/html", "text/plain"]
    exporter = MarkdownExporter(config={"NbConvertBase": {"display_data_priority": preferred}}, exclude_input=True)
    body, resources = exporter.from_notebook_node(notebook)
    links = (f"1. [{text}](#{_anchor(text)})" for text in re.findall("(?m)^## (.*)", body))
    body = body.replace(_CONTENTS, "\n".join(links))
    files: dict[str, str | bytes] = {}
    # Only the HTML form of a figure has its caption.
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    figures = (output.metadata.get("figure", {}) for output in outputs if "image/png" in output.get("data", ()))
    for number, (name, image) in enumerate(resources.get("outputs", {}).items(), 1):
        files[f"{stem}_files/figure-{number}.png"] = image
        figure: dict[str, str] = next(figures, {}) if name.endswith(".png") else {}
        alt, caption = (for_markdown(figure.get(key, "")) for key in ("alt_text", "caption"))
        shown = f"![Figure {number}{alt and f'. {alt}'}](<{stem}_files/figure-{number}.png>)"
        body = body.replace(f"![png]({name})", f"{shown}\n\n{caption}")
    return {**files, f"{stem}.md": re.sub(r"\n\s*\n", "\n\n", body).strip() + "\n"}


def _anchor(heading: str) -> str:
    """As GitHub names a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _quiet_log() -> logging.Logger:
    log = logging.getLogger(__name__)
    log.setLevel(logging.ERROR)
    return log
