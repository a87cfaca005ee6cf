"""Recognise an operator's files, and join those that follow each other."""

import re
from pathlib import Path

import numpy as np

from commonwatt.errors import InputError, naming
from commonwatt.series.operators import eda, edc
from commonwatt.series.operators.report import Register, Report, Rows
from commonwatt.series.parsing.delimited import rows_of_text
from commonwatt.series.parsing.opening import MAX_FILE_BYTES
from commonwatt.series.parsing.workbook import rows_by_sheet
from commonwatt.series.read import MAX_FILES, Files, files_of
from commonwatt.settings.inputs import SeriesFile
from commonwatt.text import decode
from commonwatt.timebase import iso

_HEAD_BYTES = 20_000
_SAME_KWH = 1e-6


def operator_report(source: SeriesFile, reader: Files) -> Report | None:
    """None if these are no operator's files."""
    assert source.file
    key = "operator", source.file, source.timezone, source.decimal, source.sheet
    if key not in reader.memo:
        reader.memo[key] = _read_all(files_of(source.file), source)
    report: Report | None = reader.memo[key]
    return report


def _read_all(files: list[Path], source: SeriesFile) -> Report | None:
    if not 0 < len(files) <= MAX_FILES:
        return None
    # Excel keeps such a file beside a workbook that is open.
    files = [file for file in files if not file.name.startswith("~$")]
    reports = {file: _read(file, source) for file in files}
    if not (known := {file: report for file, report in reports.items() if report}):
        return None
    if others := [file for file in files if file not in known]:
        raise InputError(
            f"{others[0]} is no operator's file, as {min(known).name} is. Move it away, or "
            "narrow the pattern."
        )
    return _joined(known)


def _read(file: Path, source: SeriesFile) -> Report | None:
    with naming(file):
        found = (
            read(rows, source) for rows in _sheets(file, source) for read in (eda.read, edc.read)
        )
        return next(filter(None, found), None)


def _sheets(file: Path, source: SeriesFile) -> list[Rows]:
    """What cannot be opened is left to the ordinary reader, which says why."""
    try:
        if not file.is_file() or file.stat().st_size > MAX_FILE_BYTES:
            return []
        with file.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
        if head.startswith(b"PK"):
            sheets = rows_by_sheet(file.read_bytes())
            # A report's overview lists the meters too, so the sheet of readings goes alone.
            wanted = source.sheet or "Energiedaten"
            return [sheets[wanted]] if wanted in sheets else list(sheets.values())
        if re.search(f"{eda.MARK}|{edc.MARK}".encode(), head.replace(b"\0", b"")):
            return [rows_of_text(decode(file.read_bytes(), "text"))]
    except OSError:
        pass
    return []


def _joined(reports: dict[Path, Report]) -> Report:
    """Files may overlap where they agree."""
    starts = np.unique(np.concatenate([report.starts for report in reports.values()]))
    whole = Report(starts, {})
    for file, report in reports.items():
        rows = np.searchsorted(starts, report.starts)
        whole.names.update(report.names)
        for meter, registers in report.meters.items():
            own = whole.meters.setdefault(meter, {})
            for side, part in registers.items():
                if side not in own:
                    own[side] = Register(*np.full((3, len(starts)), np.nan))
                kept = own[side]
                apart = np.fmax(
                    np.abs(kept.kwh[rows] - part.kwh),
                    np.abs(kept.shared_kwh[rows] - part.shared_kwh),
                )
                if (clash := apart > _SAME_KWH).any():
                    raise InputError(
                        f"{file}: another file has a different value for meter {meter} at "
                        f"{iso(report.starts[clash][0])}. Keep only the corrected file."
                    )
                for name, values in vars(part).items():
                    getattr(kept, name)[rows] = np.fmin(getattr(kept, name)[rows], values)
    return whole
