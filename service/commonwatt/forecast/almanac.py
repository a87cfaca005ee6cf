"""What is known of any hour in advance: its kind of day, its clock and its sun."""

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.calendars import are_holidays, utc_offsets, weekdays
from commonwatt.forecast.analogues import COLUMNS, DAY_KIND, RATED_PV, SUN, UTC_OFFSET
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR

_WORKING, _SATURDAY, _REST = range(3)


def blank_hours(site: Site, times: Ints) -> Floats:
    hours = np.full((len(times), COLUMNS), np.nan)
    offsets = utc_offsets(times, site.zone)
    weekday = weekdays(times + offsets)
    rests = (weekday == 6) | are_holidays(times + offsets, site.country)
    hours[:, DAY_KIND] = np.where(rests, _REST, np.where(weekday == 5, _SATURDAY, _WORKING))
    hours[:, UTC_OFFSET] = offsets // HOUR
    if site.site.latitude is not None and site.site.longitude is not None:
        hours[:, SUN] = sun_height(times + HOUR // 2, site.site.latitude, site.site.longitude)
        if site.arrays:
            hours[:, RATED_PV] = hours[:, SUN] * sum(a.kwp * (1 - a.loss) for a in site.arrays)
    return hours


def sun_height(times: Ints, latitude: float, longitude: float) -> Floats:
    """The sine of the sun's height, and 0 at night."""
    from pvlib import solarposition

    dates = times.astype("datetime64[s]")
    day = (dates - dates.astype("datetime64[Y]")).astype(np.int64) / DAY + 1
    minutes_early = solarposition.equation_of_time_spencer71(day)
    hour_angle = 360 * (times % DAY / DAY - 0.5) + longitude + minutes_early / 4
    zenith = solarposition.solar_zenith_analytical(
        np.radians(latitude), np.radians(hour_angle), solarposition.declination_spencer71(day)
    )
    return np.asarray(np.maximum(np.cos(zenith), 0.0))
