"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineError, CalamineWorkbook

from commonwatt.errors import InputError
from commonwatt.series.parsing.delimited import check_size, is_packed, numbered, unpack
from commonwatt.series.parsing.numbers import Cell
from commonwatt.series.parsing.table import Row, Table, make_table

MAX_UNPACKED_BYTES = 400_000_000
_CELL_NAME = re.compile(rb"""\sr=["']([A-Z]+)(\d+)["']""")


def read_workbook(data: bytes) -> list[Table]:
    tables = [
        unpack(rows, name) if is_packed(rows) else make_table(rows, name, ".")
        for name, rows in rows_by_sheet(data).items()
    ]
    return [table for table in tables if table]


def rows_by_sheet(data: bytes) -> dict[str, list[tuple[int, Row]]]:
    try:
        if data.startswith(b"PK"):
            _check_journal_writer(zipfile.ZipFile(io.BytesIO(data)))
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in workbook.sheet_names
        }
    except (zipfile.BadZipFile, zlib.error, CalamineError, RuntimeError, EOFError) as error:
        raise InputError(f"it is not a readable workbook ({error}). Export it again.") from None
    return {
        name: list(numbered([_plain(cell) for cell in row] for row in cells))
        for name, cells in sheets.items()
    }


def _check_journal_writer(archive: zipfile.ZipFile) -> None:
    """A small file can unpack to gigabytes, or name one far cell that makes a huge grid."""
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("it is an archive, but not an xlsx workbook. Unpack it, or save as xlsx.")
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"a workbook may unpack to at most {MAX_UNPACKED_BYTES // 10**6} MB.")
    for name in archive.namelist():
        rows = columns = 0
        with archive.open(name) as sheet:
            tail = b""
            while chunk := sheet.read(1 << 22):
                if names := _CELL_NAME.findall(tail + chunk):
                    letters, digits = map(set, zip(*names, strict=True))
                    rows = max(rows, *(int(number[:12]) for number in digits))
                    columns = max(columns, *map(_column_number, letters))
                    check_size(rows, columns)
                tail = chunk[-30:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:5])))


def _plain(cell: object) -> Cell:
    """Times become the text that a CSV file would hold, so that one parser serves both."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else cell
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    return cell.isoformat() if isinstance(cell, date | time) else str(cell).strip()
