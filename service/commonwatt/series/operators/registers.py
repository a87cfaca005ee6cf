"""A member's register from an operator's files, with what the operator allocated of it."""

from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Bools, Floats
from commonwatt.errors import InputError, suggest
from commonwatt.series.gaps import fill_gaps, padded
from commonwatt.series.inputs import FileInput
from commonwatt.series.operators.files import operator_report
from commonwatt.series.operators.report import QUARTER, Report
from commonwatt.series.read import Files
from commonwatt.series.series import Kind, Series
from commonwatt.series.sums import added
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site


@dataclass(frozen=True, eq=False)
class OperatorInput(FileInput):
    shared: Series | None = None
    """What the operator allocated. None if that is not in the file."""
    estimates: Series | None = None
    """Above 0 where the operator did not measure."""

    def is_estimate(self, start: int, step_seconds: int, steps: int) -> Bools:
        assert self.estimates is not None
        return self.estimates.on_grid(start, step_seconds, steps) > 0


def operator_input(
    key: str, source: SeriesFile, member: Member, site: Site, reader: Files
) -> OperatorInput | None:
    """For columns such as "<meter> import". None if the source is not of that kind."""
    columns = [source.column] if isinstance(source.column, str) else source.column or []
    if not columns or not all(name.endswith((" import", " export")) for name in columns):
        return None
    if not (report := operator_report(source, reader)):
        return None
    span = member.within(int(report.starts[0]), int(report.starts[-1]) + QUARTER, site.zone)
    parts, filled = {}, []
    shared, estimates = np.zeros((2, len(report.starts)))
    for column in columns:
        meter, _, side = column.rpartition(" ")
        if not (register := report.meters.get(meter, {}).get(side)):
            raise InputError(f"{key}: no {side} of {meter}. {suggest(meter, report.meters)}")
        own = _series(report, register.kwh * source.scale)
        filled += [(span[0], own.start), *own.gaps(), (own.end, span[1])]
        parts[meter] = padded(fill_gaps(own, source), *span)
        # Before a meter's first reading and after its last, the operator allocated it nothing.
        is_within = (own.start <= report.starts) & (report.starts < own.end)
        shared += np.where(is_within, register.shared_kwh, 0.0)
        estimates += np.nan_to_num(register.is_estimate)
    return OperatorInput(
        key,
        source,
        added(parts) if len(parts) > 1 else parts[meter],
        site.zone if side == "import" else None,
        tuple(filled),
        _series(report, shared) if source.scale == 1 else None,
        _series(report, estimates),
    )


def allocated_kwh(
    files: list[tuple[str, FileInput]], start: int, step_seconds: int, steps: int
) -> Floats:
    """What one member got and gave, as [2, step]. NaN where the operator does not say."""
    kwh = np.zeros((2, steps)) if files else np.full((2, steps), np.nan)
    for key, file in files:
        if isinstance(file, OperatorInput) and file.shared is not None:
            kwh[int(key == "exported")] += file.shared.on_grid(start, step_seconds, steps)
        else:
            kwh += np.nan
    return kwh


def has_allocation(files: list[list[tuple[str, FileInput]]]) -> bool:
    return any(isinstance(f, OperatorInput) and f.shared for own in files for _, f in own)


def _series(report: Report, values: Floats) -> Series:
    starts = report.starts
    if not (known := ~np.isnan(values)).all():
        starts, values = starts[known], values[known]
    return Series(Kind.ENERGY, starts, starts + QUARTER, values)
