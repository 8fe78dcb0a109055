import datetime

import docx


def test_a_word_file_has_nothing_of_its_template_s_origin(card_fit, tmp_path):
    card_fit.summary().to_docx(tmp_path / "a.docx")
    document = docx.Document(tmp_path / "a.docx")
    about = document.core_properties
    assert (about.author, about.comments) == ("", "")
    assert abs(about.created.date() - datetime.date.today()).days <= 1
    assert document.settings.element.xpath(".//w:compatSetting[@w:name='compatibilityMode']/@w:val") == ["15"]
