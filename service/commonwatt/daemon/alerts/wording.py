"""The text of each message."""

from datetime import datetime

from commonwatt.adapters.notifications import Message
from commonwatt.control.alarms import code_and_battery
from commonwatt.daemon.alerts.incidents import RECURRING_SECONDS, Notice
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt.words import words

_MOST_CHARACTERS = 500
_HOURS = f"{RECURRING_SECONDS // HOUR} hours"
_REMARKS = {
    "recurring": "It keeps coming back. The next message comes when it has stayed away, or has "
    f"lasted, for {_HOURS}.",
    "lasting": f"It has now lasted for {_HOURS} without a break.",
}


def describe(notice: Notice, site: Site, *, shadow: bool) -> Message:
    """Times are in the text, since a message may arrive long after it was written."""
    cause, *consequences = notice.alarms
    name = _one_line(site.title) + (" (shadow mode)" if shadow else "")
    heading, since = _heading(cause.code), _local(cause.since, site)
    if notice.kind == "over":
        body = f"{name}: this alarm is over. {heading}, from {since} to "
        body += f"{_local(cause.last_seen, site)}."
        return Message(f"{name}: Cleared: {heading}", body, "success")
    lines = [f"{name}: {heading}, since {since}.", _one_line(cause.detail)]
    if remedy := words()["remedies"].get(code_and_battery(cause.code)[0]):
        lines.append(f"What to do: {remedy}")
    lines += [f"With it: {_heading(alarm.code)}." for alarm in consequences]
    if notice.outlasted:
        lines.append(f"This has outlasted an alarm that is over: {_heading(notice.outlasted)}.")
    if remark := _REMARKS.get(notice.kind):
        lines.append(remark)
    return Message(f"{name}: {heading}", "\n".join(lines), "failure")


def trial_message(site: Site) -> Message:
    name, seconds = _one_line(site.title), site.alerts.after_seconds
    body = f"{name}: this is a test. An alarm that lasts for {seconds:g} s is reported here."
    return Message(f"{name}: Test of alerts", body, "info")


def _heading(key: str) -> str:
    """A stored alarm may be one that this release does not know."""
    code, battery = code_and_battery(key)
    return words()["alarms"].get(code, code) + (f" ({battery})" if battery else "")


def _local(time: float, site: Site) -> str:
    return f"{datetime.fromtimestamp(time, site.zone):%Y-%m-%d %H:%M %Z}"


def _one_line(text: str) -> str:
    """A line break in a name or a payload must not pass for a header or a remedy."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(printable.split())[:_MOST_CHARACTERS]
