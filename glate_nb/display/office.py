"""A table and its notes as a Word document."""

import io
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT, WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from glate_nb.display.cells import TextTable
from glate_nb.display.escape import one_line
from glate_nb.display.layout import Page, ems

_POINTS = 10
# In ems: what A4 and Letter both hold within margins of an inch, and Word's own padding of a cell.
# Word breaks a number that outgrows its cell, so there is room for a wider font or for 12 points.
_PAGE = Page(width=45, gap=1.1, column=13, measure=lambda text: 1.28 * ems(text))
_SIDES = {"l": WD_ALIGN_PARAGRAPH.LEFT, "c": WD_ALIGN_PARAGRAPH.CENTER, "r": WD_ALIGN_PARAGRAPH.RIGHT}


def word_document(table: TextTable) -> bytes:
    """Rules above and below the headings and at the foot, as journals print tables."""
    document = _blank_document()
    if table.caption or table.label:
        _add_caption(document, table)
    for number, (panel, widths) in enumerate(_PAGE.panels(table)):
        if number:
            # Word joins tables that have nothing between them.
            document.add_paragraph().paragraph_format.space_after = Pt(6)
        _add_panel(document, panel, widths)
    if table.notes:
        notes = document.add_paragraph()
        notes.paragraph_format.space_before = Pt(4)
        notes.add_run(one_line(table.notes)).font.size = Pt(_POINTS - 1)
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()


def _add_caption(document: Any, table: TextTable) -> None:
    """The label is a bookmark, which Word's cross-references can name."""
    caption = document.add_paragraph(one_line(table.caption), "Caption")
    caption.paragraph_format.keep_with_next = True
    if table.label:
        caption._p.insert(1, _element("bookmarkStart", id="0", name=table.label))
        caption._p.append(_element("bookmarkEnd", id="0"))


def _add_panel(document: Any, panel: TextTable, widths: list[float]) -> None:
    table = document.add_table(1 + len(panel.rows), len(widths))
    table.autofit, table.alignment = False, WD_TABLE_ALIGNMENT.CENTER
    spare = _PAGE.width / (sum(widths) + _PAGE.gap * len(widths))
    lengths = [Pt(_POINTS * (width + _PAGE.gap) * spare) for width in widths]
    for column, length in zip(table.columns, lengths, strict=True):
        column.width = length
    rows, alignment, last = list(table.rows), panel.alignment, len(panel.rows) - 1
    cells = [row.cells for row in rows]
    for number, texts in enumerate([panel.header, *panel.rows], -1):
        properties = rows[number + 1]._tr.get_or_add_trPr()
        properties.extend(map(_element, ["cantSplit", "tblHeader"] if number < 0 else ["cantSplit"]))
        rules = ["top"] * (number < 0) + ["bottom"] * (number in (-1, last - panel.foot, last))
        for cell, text, side, length in zip(cells[number + 1], texts, alignment, lengths, strict=True):
            cell.width, paragraph = length, cell.paragraphs[0]
            paragraph.add_run(one_line(text))
            paragraph.alignment = _SIDES[side]
            paragraph.paragraph_format.keep_with_next = number < 0 or number + 1 in panel.attached
            if rules:
                cell._tc.get_or_add_tcPr().append(borders := _element("tcBorders"))
                borders.extend(_element(rule, val="single", sz="6") for rule in rules)
            if number < 0:
                cell.vertical_alignment = WD_CELL_VERTICAL_ALIGNMENT.BOTTOM
    # A label that wraps spans its rows, so as not to come between an estimate and its standard error.
    for record in panel.records:
        for j in range(panel.stubs):
            if len(record) > 1 and _PAGE.measure(panel.rows[record.start][j]) > widths[j]:
                for number in record:
                    cells[number + 1][j]._tc.vMerge = "continue" if number in panel.attached else "restart"


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _blank_document() -> Any:
    """python-docx's template, without its author, its dates and its Word 2010 compatibility mode."""
    document = docx.Document()
    about = document.core_properties
    about.author = about.last_modified_by = about.comments = ""
    about.created = about.modified = datetime.now(UTC)
    for setting in document.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']"):
        setting.set(qn("w:val"), "15")
    for section in document.sections:
        section.left_margin = section.right_margin = Inches(1)
    for style in (document.styles["Normal"], document.styles["Caption"]):
        style.font.name, style.font.size, style.font.color.rgb = "Times New Roman", Pt(_POINTS), RGBColor(0, 0, 0)
    body = document.styles["Normal"].paragraph_format
    body.space_after, body.line_spacing = Pt(1), 1
    return document
