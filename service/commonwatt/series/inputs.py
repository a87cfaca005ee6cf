"""A site's input files, each ready to be laid on the planner's grid."""

from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.arrays import Bools, Floats
from commonwatt.errors import InputError
from commonwatt.series.calendar import on_calendar
from commonwatt.series.gaps import fill_gaps
from commonwatt.series.member_table import table_series
from commonwatt.series.parsing.request import Request
from commonwatt.series.plausibility import doubts_about
from commonwatt.series.read import Files
from commonwatt.series.series import Kind, Series
from commonwatt.settings.inputs import LIMITS, SeriesFile
from commonwatt.timebase import DAY

_KINDS = {
    "price": Kind.PRICE,
    "carbon": Kind.CARBON,
    "imbalance_price": Kind.PRICE,
    "reserve_price": Kind.RESERVE,
    "share": Kind.SHARE,
}
_MARGIN_DAYS = 14
_GENERATION = ("pv", "wind", "surplus")


def kind_of(name: str) -> Kind:
    return _KINDS.get(name, Kind.ENERGY)


@dataclass(frozen=True, eq=False)
class FileInput:
    key: str
    source: SeriesFile
    series: Series
    weekday_zone: ZoneInfo | None
    """None for a series that follows the weather, and not the week."""
    filled: tuple[tuple[int, int], ...] = ()
    """The gaps that the file had before any were filled."""
    _laid: dict[int, tuple[int, Floats]] = field(default_factory=dict, init=False)

    @classmethod
    def read(
        cls,
        name: str,
        source: SeriesFile,
        zone: ZoneInfo,
        files: Files,
        key: str = "",
        *,
        in_table: bool = False,
    ) -> "FileInput":
        """Read the input `name`, such as `price` or `pv`. Errors name `key`."""
        key = key or f"inputs.{name}"
        if source.file is None:
            raise InputError(f"{key}: history needs a file. `commonwatt fetch SITE` downloads one.")
        try:
            request = Request(source, kind_of(name), name in _GENERATION, files.currency)
            series = (in_table and table_series(request, files)) or files.read(request)[0]
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if name in LIMITS and series.values.min() < 0:
            raise InputError(f"{key}: a limit is 0 kW or more, also for export.")
        doubts = () if name in LIMITS else doubts_about(series, name, files.currency)
        whole = fill_gaps(series.noting(*doubts), source)
        weekday_zone = None if name in (*_GENERATION, "need") else zone
        return cls(key, source, whole, weekday_zone, tuple(series.gaps()))

    @property
    def fits_any_year(self) -> bool:
        return self.source.align == "calendar"

    def __str__(self) -> str:
        return f"{self.key} ({self.source.file and self.source.file.name}, {self.series.span})"

    def lacks(self, start: int, step_seconds: int, steps: int) -> Bools:
        """The steps that the file itself does not cover, whatever stands in for them."""
        lacking = np.zeros(steps, np.bool_)
        end = start + step_seconds * steps
        for begin, until in [(start, self.series.start), *self.filled, (self.series.end, end)]:
            if until > begin:
                first, last = (begin - start) // step_seconds, -((start - until) // step_seconds)
                lacking[max(first, 0) : max(last, 0)] = True
        return lacking

    def is_estimate(self, start: int, step_seconds: int, steps: int) -> Bools:
        """The steps that the file itself marks as not measured."""
        return np.zeros(steps, np.bool_)

    def on_grid(self, start: int, step_seconds: int, steps: int) -> Floats:
        series = self.series
        is_inside = series.start <= start and start + step_seconds * steps <= series.end
        if is_inside or not self.fits_any_year:
            return series.on_grid(start, step_seconds, steps)
        laid_from, laid = self._laid.get(step_seconds, (start, np.empty(0)))
        first = (start - laid_from) // step_seconds
        if not 0 <= first <= len(laid) - steps:
            # The daemon asks for nearly the same days again and again.
            margin = _MARGIN_DAYS * DAY // step_seconds
            laid_from, first = start - margin * step_seconds, margin
            try:
                laid = on_calendar(
                    series, laid_from, step_seconds, steps + 2 * margin, self.weekday_zone
                )
            except InputError as error:
                raise InputError(f"{self.key}: {error}") from None
            self._laid[step_seconds] = laid_from, laid
        return laid[first : first + steps].copy()
