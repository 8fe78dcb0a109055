import datetime

import docx


def test_a_word_file_has_nothing_of_its_template_s_origin(card_fit, tmp_path):
    card_fit.summary().to_docx(tmp_path / "a.docx")
    document = docx.Document(tmp_path / "a.docx")
    about = document.core_properties
    assert (about.author, about.comments) == ("", "")
    assert abs(about.created.date() - datetime.date.today()).days <= 1
    assert document.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']/@w:val") == ["15"]


def test_a_large_table_fits_the_page_and_repeats_its_headings(large_table, tmp_path):
    large_table.to_docx(tmp_path / "a.docx", caption="Effects\x1b", label="effects")
    document = docx.Document(tmp_path / "a.docx")
    (page,), cells = document.sections, large_table.table()
    assert document.paragraphs[0].text.strip() == "Effects"
    assert document.element.xpath("//w:bookmarkStart/@w:name") == ["effects"]
    shown = {}
    for panel in document.tables:
        assert sum(column.width for column in panel.columns) <= page.page_width - page.left_margin - page.right_margin
        assert [bool(row._tr.xpath(".//w:tblHeader")) for row in panel.rows] == [True] + [False] * len(cells)
        rows = [[cell.text for cell in row.cells] for row in panel.rows]
        assert rows[0][0] == "Outcome"
        shown |= {heading: column for heading, *column in zip(*rows, strict=True) if heading != "Outcome"}
    assert len(document.tables) > 1
    assert shown == cells.drop(columns="Outcome").to_dict("list")
