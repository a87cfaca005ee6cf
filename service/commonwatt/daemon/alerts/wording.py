"""The text of each message, in `site.language`."""

from datetime import datetime

from commonwatt.adapters.notifications import Message
from commonwatt.control.alarms import code_and_battery
from commonwatt.daemon.alerts.incidents import RECURRING_SECONDS, Notice
from commonwatt.daemon.alerts.remedies import remedies
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt.words import words
from commonwatt.words.details import translations

_MOST_CHARACTERS = 500


def describe(notice: Notice, site: Site, *, shadow: bool) -> Message:
    """Times are in the text, since a message may arrive long after it was written."""
    cause, *consequences = notice.alarms
    name = _one_line(site.title)
    about = {
        "name": _say(site, "shadow", name=name) if shadow else name,
        "heading": _heading(cause.code, site),
        "since": _local(cause.since, site),
    }
    if notice.kind == "over":
        body = _say(site, "over", until=_local(cause.last_seen, site), **about)
        return Message(_say(site, "over_title", **about), body, "success")
    language = site.site.language
    lines = [_say(site, "raised", **about), _one_line(translations(cause.detail)[language])]
    if remedy := remedies(*code_and_battery(cause.code), site).get(language):
        lines.append(_say(site, "remedy", remedy=remedy))
    lines += [_say(site, "with_it", heading=_heading(alarm.code, site)) for alarm in consequences]
    if notice.outlasted:
        lines.append(_say(site, "outlasted", heading=_heading(notice.outlasted, site)))
    if notice.kind != "began":
        lines.append(_say(site, notice.kind, hours=RECURRING_SECONDS // HOUR))
    return Message(f"{about['name']}: {about['heading']}", "\n".join(lines), "failure")


def trial_message(site: Site) -> Message:
    name = _one_line(site.title)
    body = _say(site, "trial", name=name, seconds=site.alerts.after_seconds)
    return Message(_say(site, "trial_title", name=name), body, "info")


def _say(site: Site, key: str, **values: object) -> str:
    return words(site.site.language)["alerts"][key].format(**values)


def _heading(key: str, site: Site) -> str:
    """A stored alarm may be one that this release does not know."""
    code, battery = code_and_battery(key)
    heading = words(site.site.language)["alarms"].get(code, code)
    return heading + (f" ({battery})" if battery else "")


def _local(time: float, site: Site) -> str:
    return f"{datetime.fromtimestamp(time, site.zone):%Y-%m-%d %H:%M %Z}"


def _one_line(text: str) -> str:
    """A line break in a name or a payload must not pass for a header or a remedy."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(printable.split())[:_MOST_CHARACTERS]
