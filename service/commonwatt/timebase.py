"""Time inside commonwatt: seconds since 1970 in UTC."""

from datetime import UTC, datetime

HOUR = 3600
DAY = 24 * HOUR
YEAR = 365 * DAY


def iso(time: float) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    moment = datetime.fromtimestamp(round(time, 3), UTC)
    precision = "milliseconds" if moment.microsecond else "seconds"
    return moment.isoformat(timespec=precision).replace("+00:00", "Z")


def floor_to(time: float, period: int) -> int:
    return int(time // period) * period
