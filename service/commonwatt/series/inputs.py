"""A site's input files, each ready to be laid on the planner's grid."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.calendar import on_calendar
from commonwatt.series.read import read_series
from commonwatt.series.series import Kind, Series
from commonwatt.settings.inputs import SeriesFile

_KINDS = {"price": Kind.PRICE, "carbon": Kind.CARBON}
_FOLLOW_THE_WEATHER = ("pv", "wind", "surplus", "need")


def kind_of(name: str) -> Kind:
    return _KINDS.get(name, Kind.ENERGY)


@dataclass(frozen=True, eq=False)
class FileInput:
    key: str
    source: SeriesFile
    series: Series
    weekday_zone: ZoneInfo | None

    @classmethod
    def read(cls, name: str, source: SeriesFile, zone: ZoneInfo, key: str = "") -> "FileInput":
        """Read the input `name`, such as `price` or `pv`. Errors name `key`."""
        key = key or f"inputs.{name}"
        try:
            series = read_series(source, kind_of(name))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return cls(key, source, series, None if name in _FOLLOW_THE_WEATHER else zone)

    @property
    def fits_any_year(self) -> bool:
        return self.source.align == "calendar"

    def __str__(self) -> str:
        return f"{self.key} ({self.source.file.name}, {self.series.span})"

    def on_grid(self, start: int, step_seconds: int, steps: int) -> Floats:
        if not self.fits_any_year:
            return self.series.on_grid(start, step_seconds, steps)
        try:
            return on_calendar(self.series, start, step_seconds, steps, self.weekday_zone)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
