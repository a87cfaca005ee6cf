"""The section that says who is told of alarms, and when."""

from pydantic import Field

from commonwatt.settings.base import Section, SitePath


class Alerts(Section):
    """Messages about lasting alarms. Their URLs are secrets. See [alerts](alerts.md)."""

    after_seconds: float = Field(300, ge=0, le=86_400)
    """How long an alarm must last before a message is sent."""
    urls_file: SitePath | None = None
    """A file with one Apprise URL on each line, instead of `COMMONWATT_ALERT_URLS`."""
    ping_url_file: SitePath | None = None
    """A file that holds an outside monitor's URL, instead of `COMMONWATT_PING_URL`."""
    ping_seconds: float = Field(60, ge=1, le=86_400)
    """Time between pings to that monitor, and at least one heartbeat."""
