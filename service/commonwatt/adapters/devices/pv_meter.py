"""What a meter on a PV plant says at night, when the inverter sleeps or draws a little."""

import math
from datetime import datetime

import numpy as np

from commonwatt.forecast.almanac import sun_height
from commonwatt.settings.site import Site

_STANDBY_KW = 1.0
_DUSK_SHARE = 0.05
"""Of the highest power so far. An inverter that falls silent above it has not gone to sleep."""
_HIGH_SUN = math.sin(math.radians(10))
_FULL_DAY_HOURS = range(9, 15)
"""For a site with no latitude."""
_QUIET_SECONDS = 10.0


class Daylight:
    """Whether the sun is so high that any inverter must be awake."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._known = -1, False

    def is_full(self, now: float) -> bool:
        if (minute := int(now // 60)) != self._known[0]:
            self._known = minute, self._work_out(60 * minute)
        return self._known[1]

    def _work_out(self, time: int) -> bool:
        latitude, longitude = self._site.site.latitude, self._site.site.longitude
        if latitude is None or longitude is None:
            return datetime.fromtimestamp(time, self._site.zone).hour in _FULL_DAY_HOURS
        return bool(sun_height(np.array([time]), latitude, longitude)[0] > _HIGH_SUN)


class PvMeter:
    """Its clamp may be turned either way, so generation has the sign of its highest power."""

    def __init__(self, daylight: Daylight) -> None:
        self._daylight = daylight
        self._highest_kw = self._last_kw = 0.0
        self._read_at = -math.inf

    def generated_kw(self, power_kw: float, now: float) -> float:
        """Negative while the inverter draws."""
        self._last_kw, self._read_at = power_kw, now
        is_generating = abs(power_kw) > _STANDBY_KW or self._daylight.is_full(now)
        if is_generating and abs(power_kw) > abs(self._highest_kw):
            self._highest_kw = power_kw
        has_its_sign = power_kw * self._highest_kw > 0
        return abs(power_kw) if has_its_sign or abs(power_kw) > _STANDBY_KW else -abs(power_kw)

    def is_asleep(self, now: float) -> bool:
        was_dusk = abs(self._last_kw) <= max(_STANDBY_KW, _DUSK_SHARE * abs(self._highest_kw))
        is_quiet = abs(now - self._read_at) >= _QUIET_SECONDS
        return was_dusk and is_quiet and not self._daylight.is_full(now)
