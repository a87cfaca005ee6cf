"""Join the meters of one member, or of the community, into one reading of PV and load."""

import math
import threading

from commonwatt.control.messages import MeterReading
from commonwatt.settings.meters import Meter


class MeterGroup:
    """Meters that measure the same thing are added up. For any thread."""

    def __init__(
        self, meters: dict[int, Meter], stale_seconds: float, periods: dict[int, float | None]
    ) -> None:
        """`periods` has the promise of each meter that makes one."""
        self._stale_seconds = stale_seconds
        self._member = next(iter(meters.values())).member
        self._includes_battery = any(meter.includes_battery for meter in meters.values())
        self._numbers = {
            kind: [number for number, meter in meters.items() if meter.measures == kind]
            for kind in ("grid", "load", "pv")
        }
        self._latest = dict.fromkeys(meters, (-math.inf, 0.0))
        self._waiting = set(self._needed)
        self._period_seconds = max(filter(None, map(periods.get, self._needed)), default=None)
        self._lock = threading.Lock()

    @property
    def _needed(self) -> list[int]:
        """The net flow needs all of these. Beside a grid meter, PV only tells load from it."""
        return self._numbers["grid"] or self._numbers["load"] + self._numbers["pv"]

    def take(self, number: int, power_kw: float, now: float) -> MeterReading | None:
        """A reading, once every needed meter has reported anew. So none hides another's silence.

        The power of a PV meter is what it generates.
        """
        with self._lock:
            self._latest[number] = now, power_kw
            self._waiting.discard(number)
            if self._waiting:
                return None
            fresh = {
                n: kw for n, (t, kw) in self._latest.items() if abs(now - t) <= self._stale_seconds
            }
            if lapsed := set(self._needed) - set(fresh):
                self._waiting = lapsed
                return None
            self._waiting = set(self._needed)
        plants_kw = [fresh.get(n, 0.0) for n in self._numbers["pv"]]
        pv_kw = sum(max(kw, 0.0) for kw in plants_kw)
        if self._numbers["grid"]:
            load_kw = pv_kw + sum(fresh[n] for n in self._numbers["grid"])
        else:  # What an inverter draws is load.
            load_kw = sum(fresh[n] for n in self._numbers["load"]) + pv_kw - sum(plants_kw)
        if load_kw < 0 and not self._includes_battery:
            pv_kw, load_kw = pv_kw - load_kw, 0.0
        return MeterReading(
            now, pv_kw, load_kw, None, self._member, self._includes_battery, self._period_seconds
        )
