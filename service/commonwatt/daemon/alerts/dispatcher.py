"""Turn each heartbeat's alarms into stored messages."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from commonwatt.control.alarms import Alarm
from commonwatt.daemon.alerts.causes import Delays
from commonwatt.daemon.alerts.store import Store
from commonwatt.daemon.alerts.wording import describe
from commonwatt.settings.site import Site

_SAVE_SECONDS = 60
"""Between saves of durations alone, to spare a flash card."""


class Heartbeat(NamedTuple):
    alarms: Sequence[Alarm]
    time: float
    timer: float
    """A reading of a clock that never steps."""
    undecided: Collection[str] = ()


class Dispatcher:
    def __init__(self, folder: Path, site: Site, *, shadow: bool = False) -> None:
        self.store = Store(folder)
        self.store.incidents.resume(Delays.of(site))
        self._shadow = shadow
        self._last: Heartbeat | None = None
        self._unsaved_seconds = 0.0

    def review(self, beat: Heartbeat, site: Site) -> None:
        elapsed = beat.timer - (self._last or beat).timer
        self._last = beat
        self._unsaved_seconds += elapsed
        with (store := self.store).lock:
            notices = store.incidents.review(
                beat.alarms, beat.undecided, elapsed, beat.time, Delays.of(site)
            )
            for notice in notices:
                store.outbox.add(describe(notice, site, shadow=self._shadow))
            if notices or self._unsaved_seconds >= _SAVE_SECONDS:
                self._unsaved_seconds = 0
                store.save()
