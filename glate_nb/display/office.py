"""A table and its notes as a Word document."""

import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt

from glate_nb.display.tables import TextTable


def word_document(cells: TextTable, notes: Sequence[str] = ()) -> bytes:
    """Rules above and below the headings and at the foot, as journals print tables."""
    document = _blank_document()
    lines = [cells.header, *cells.rows]
    table = document.add_table(len(lines), len(cells.header))
    for number, (row, line) in enumerate(zip(table.rows, lines, strict=True)):
        for cell, text, right in zip(row.cells, line, cells.numeric, strict=True):
            paragraph = cell.paragraphs[0]
            paragraph.add_run(_printable(text)).font.size = Pt(10)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if right else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.space_after = Pt(0)
            if number in (0, len(lines) - 1):
                borders = OxmlElement("w:tcBorders")
                for side in ("bottom",) if number else ("top", "bottom"):
                    borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
                cell._tc.get_or_add_tcPr().append(borders)
    if notes:
        document.add_paragraph().add_run(_printable(" ".join(notes))).font.size = Pt(9)
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()


def _blank_document() -> Any:
    """python-docx's template, without its author, its dates and its Word 2010 compatibility mode."""
    document = docx.Document()
    about = document.core_properties
    about.author = about.last_modified_by = about.comments = ""
    about.created = about.modified = datetime.now(UTC)
    for setting in document.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']"):
        setting.set(qn("w:val"), "15")
    return document


def _printable(text: str) -> str:
    """XML has no place for control characters."""
    return re.sub(r"[\x00-\x1f\ufffe\uffff]", " ", text)
