"""The cells of Excel and OpenDocument workbooks, as text."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator

from companion.errors import InputError

MAX_WORKBOOK_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000  # in the rectangle from A1 to the last filled cell, which the library holds whole
_ZIP = b"PK\x03\x04"
_OLE = b"\xd0\xcf\x11\xe0"  # .xls, and any workbook with a password
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>')
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError)


class NumberCell(str):
    """A cell that the workbook stores as a number, so its point is a decimal point beyond doubt."""


def is_packed(start: bytes) -> bool:
    """Whether a file that begins so is a workbook or another archive."""
    return start.startswith((_ZIP, _OLE))


def is_workbook(data: bytes) -> bool:
    if not data.startswith(_ZIP):
        return data.startswith(_OLE)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())
    except _ARCHIVE_ERRORS:
        return False


def sheets(data: bytes, source: str) -> Iterator[tuple[str, list[list[str]]]]:
    """The name and the rows of each visible sheet. Rows count from the sheet's first, filled or not."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if data.startswith(_ZIP):
            _check_size(data, source)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in workbook.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                rows = workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                yield sheet.name, [[_text(value) for value in row] for row in rows]
    except (CalamineError, *_ARCHIVE_ERRORS) as error:
        raise InputError(
            f"{source}: cannot be opened as a workbook ({error}); "
            "save it again without a password, as .xlsx or CSV"
        ) from None


def _check_size(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source}: unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB; save one sheet as CSV"
            )
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            width = 0
            height = 0
            for cell in _FILLED_CELL.finditer(archive.read(name)):
                width = max(width, _column_number(cell[1]))
                height = max(height, int(cell[2]))
            if width * height > MAX_CELLS:
                raise InputError(
                    f"{source}: a sheet spans {height} rows and {width} columns, over the limit of "
                    f"{MAX_CELLS:,} cells; delete the stray cells, or save the table as CSV"
                )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return NumberCell(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value)
