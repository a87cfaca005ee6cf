"""What a format's reader is asked, and what it answers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError, suggest
from commonwatt.money import EURO
from commonwatt.series.parsing.spelling import plain
from commonwatt.series.parsing.units import UNITS
from commonwatt.series.series import Kind
from commonwatt.settings.inputs import SeriesFile

_IN_BRACKETS = re.compile(r" ?[(\[][^(\[]*[)\]]$")


class LayoutError(InputError):
    """The layout is not understood. The message is followed by the first rows."""


@dataclass(frozen=True)
class Request:
    source: SeriesFile
    kind: Kind | None
    """None leaves it to the unit."""
    generation: bool = False
    """Whether a two-way meter's export is wanted by default, and not its import."""
    currency: str = EURO
    """The one that prices must be in."""

    @property
    def column(self) -> str | None:
        """A reader is asked for the columns of a list one at a time."""
        assert not isinstance(self.source.column, list)
        return self.source.column

    def with_settings(self, **changes: str | None) -> "Request":
        return replace(self, source=self.source.model_copy(update=changes))

    def choose(self, names: Iterable[str], default: str | None = None) -> str:
        """The name that `column` asks for, else the default, else the only one."""
        choices = list(names)
        if self.column is not None:
            return find(self.column, choices, "column")
        if default or len(choices) == 1:
            return find(default or choices[0], choices, "column")
        if not choices:
            raise InputError("it has no column of numbers.")
        raise InputError(f"it has several series, so set column. {suggest('', choices)}")


@dataclass(frozen=True, eq=False)
class Reading:
    """Intervals as a file gives them: in its unit, in any order, with NaN for no value."""

    format: str
    starts: Ints
    ends: Ints
    values: Floats
    unit: str | None
    zone: str = "UTC"
    column: str | None = None
    columns: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    irregular: bool = False
    time_column: str | None = None
    currencies: tuple[str, ...] = ()
    """What it says of its money, as it is spelt there."""


def fold(name: str) -> str:
    return " ".join(plain(name).casefold().split())


def find(wanted: str, names: list[str], what: str) -> str:
    """Match a name. Failing that, letter case, spacing, a comment mark and a unit may differ."""
    matches = (
        [name for name in names if name == wanted]
        or [name for name in names if fold(name) == fold(wanted)]
        or [name for name in names if _IN_BRACKETS.sub("", fold(name)) == fold(wanted)]
        or [name for name in names if fold(_without_unit(name)) == fold(wanted).lstrip("# ")]
    )
    if len(set(matches)) > 1:
        raise InputError(f"'{wanted}' fits several, so set {what}. {suggest('', matches)}")
    if len(matches) > 1:
        raise InputError(f"more than one {what} is named '{wanted}'. Rename one of them.")
    if not matches:
        raise InputError(f"it has no {what} '{wanted}'. {suggest(wanted, names)}")
    return matches[0]


def fitting_words(wanted: str, names: Iterable[str]) -> list[str]:
    """The names that hold every word of `wanted`."""
    words = _words(wanted)
    return [name for name in names if words and words <= _words(name)]


def find_by_words(wanted: str, names: list[str], what: str) -> str:
    """Some words of a name are enough, if they fit no other."""
    fitting = fitting_words(wanted, names)
    if len(fitting) > 1 and fold(wanted) not in map(fold, names):
        raise InputError(
            f"'{wanted}' fits several of its {what}, so set column. {suggest('', fitting)}"
        )
    return fitting[0] if len(fitting) == 1 else find(wanted, names, "column")


def _words(name: str) -> set[str]:
    return set(re.findall(r"[\w.+]+", fold(name)))


def _without_unit(name: str) -> str:
    rest, _, last = name.rpartition(" ")
    return rest if rest and last in UNITS else name
