"""Time inside commonwatt: seconds since 1970 in UTC."""

import re
from datetime import UTC, date, datetime, tzinfo
from itertools import count

from commonwatt.errors import InputError

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365 * DAY


def iso(time: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    moment = datetime.fromtimestamp(round(time, 3), UTC)
    precision = "milliseconds" if moment.microsecond else "seconds"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")


def floor_to(time: float, period: int) -> int:
    return int(time // period) * period


def midnight(day: date, zone: tzinfo) -> int:
    return int(datetime(day.year, day.month, day.day, tzinfo=zone).timestamp())


def parse_time(time: datetime | str, zone: tzinfo) -> float:
    """A time without an offset is in `zone`."""
    try:
        moment = datetime.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        raise InputError(f"'{time}' is not an ISO 8601 time like 2023-06-01T12:00:00Z.") from None
    if not 1970 < moment.year < 2200:
        raise InputError(f"'{time}' is not between the years 1971 and 2199.")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"'{time}' falls in a clock change of {zone}. Add its UTC offset.")
    return moment.timestamp()


def parse_end(text: str, zone: tzinfo, now: float) -> float:
    """As `parse_time`, but a bare time of day is the next time that the clock shows it."""
    if not (match := re.fullmatch(r"([01]?\d|2[0-4])[:.]([0-5]\d)", text.strip())):
        return parse_time(text, zone)
    wanted = int(match[1]) % 24, int(match[2])
    # Minute by minute, since the hour may come twice tonight, or not at all.
    minutes = (datetime.fromtimestamp(t, zone) for t in count(floor_to(now, 60) + 60, 60))
    return next(moment for moment in minutes if (moment.hour, moment.minute) == wanted).timestamp()
