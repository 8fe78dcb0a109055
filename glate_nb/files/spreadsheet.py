"""Old Excel and OpenDocument workbooks. calamine gets the cells, which are then read as a newer workbook's are."""

import datetime
import io
from collections.abc import Iterator
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from glate_nb.files.excel import ExcelSheet
from glate_nb.files.header import Row, is_blank


class CalamineSheet(ExcelSheet):
    """One sheet of an `.xls` or `.ods` workbook."""

    def _open(self) -> dict[str, bool]:
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(self.reading.path.read_bytes()))
        sheets = [sheet for sheet in self.book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in sheets}

    def _sheet_rows(self, name: str) -> Iterator[Row]:
        for number, values in enumerate(self.book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1):
            if not is_blank(values):
                yield number, [_cell(value) for value in values]

    def _check_formulas(self, names: dict[int, str], columns: dict[int, list[Any]]) -> None:
        """calamine shows results only."""


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return datetime.datetime.combine(value, datetime.time()) if type(value) is datetime.date else value
