"""What `check` and `alerts` say of alerts, and the test message."""

from collections.abc import Callable, Iterator
from functools import partial

from commonwatt.adapters.notifications import NO_ADDRESS, SendError, read_recipients
from commonwatt.daemon.alerts.outbox import Outbox
from commonwatt.daemon.alerts.store import UnreadableError, read_saved
from commonwatt.daemon.alerts.wording import trial_message
from commonwatt.daemon.checks.finding import Finding
from commonwatt.errors import InputError
from commonwatt.settings.site import Site


def check_alerts(site: Site) -> Iterator[Finding]:
    """Sends nothing. Raises InputError for a URL that cannot be used."""
    recipients = read_recipients(site.alerts)
    addresses, monitor = recipients.receivers, recipients.monitor
    outbox = Outbox()
    if not addresses:
        yield Finding("alerts", "note", NO_ADDRESS)
    else:
        try:
            outbox = read_saved(site.storage.directory).outbox
        except UnreadableError as error:
            yield Finding("alerts", "note", f"waiting messages cannot be counted. {error}")
    for address in addresses:
        fingerprint = outbox.fingerprint(address.identity)
        if count := len(outbox.waiting_for(fingerprint)):
            detail = f"{address} has not taken {count} of its messages. Try `alerts --test`."
            yield Finding("alerts", "note", detail)
        else:
            detail = f"{address} is told of alarms that last {site.alerts.after_seconds:g} s"
            yield Finding("alerts", "ok", detail)
    if monitor:
        yield Finding("alerts", "ok", f"{monitor} is pinged every {site.alerts.ping_seconds:g} s")


def try_alerts(site: Site) -> list[Finding]:
    """Send each address a message, and the monitor a ping. The daemon's messages are left alone."""
    recipients = read_recipients(site.alerts)
    addresses, monitor = recipients.receivers, recipients.monitor
    if not (addresses or monitor):
        raise InputError(NO_ADDRESS)
    message = trial_message(site)
    findings = [_try(f"the message to {each}", partial(each.send, message)) for each in addresses]
    return [*findings, _try(f"the ping to {monitor}", monitor.ping)] if monitor else findings


def _try(what: str, send: Callable[[], None]) -> Finding:
    try:
        send()
    except SendError as error:
        return Finding("alerts", "failed", f"{what}: {error}")
    return Finding("alerts", "ok", f"{what} was sent")
