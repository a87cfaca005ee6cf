"""What the daemon sees of alerts. The disk, the monitor and each address have their own thread."""

import logging
import time
from collections.abc import Collection, Sequence
from contextlib import ExitStack

from commonwatt.adapters.notifications import NO_ADDRESS, Recipients, read_recipients
from commonwatt.control.alarms import Alarm
from commonwatt.daemon.alerts.delivery import Delivery
from commonwatt.daemon.alerts.dispatcher import Dispatcher, Heartbeat
from commonwatt.daemon.alerts.pinging import Pinging
from commonwatt.daemon.alerts.store import Store
from commonwatt.daemon.process.worker import Worker
from commonwatt.settings.site import Site
from commonwatt.words.details import Detail, detail, joined

log = logging.getLogger(__name__)

_STOP_SECONDS = 5
"""For a message that is on its way. If its arrival is not noted, it is sent again."""


class Alerter:
    def __init__(self, site: Site, *, shadow: bool = False) -> None:
        self._shadow = shadow
        self._folder = site.storage.directory
        self._beat: Heartbeat | None = None
        self._dispatcher: Dispatcher | None = None
        self._addressed: Recipients | None = None
        self._senders: dict[str, tuple[Delivery, Worker]] = {}
        self._pinging = Pinging()
        self._reviewer = Worker("alerts", self._review, None)
        self._pinger = Worker("ping", self._ping, None)
        self.use(site)

    def use(self, site: Site) -> None:
        """Take new settings, and read the URLs again. A bad one raises InputError, and nothing
        changes. Call it off the control thread: loading Apprise takes half a second.
        """
        recipients = read_recipients(site.alerts)
        if "alerts" in site.model_fields_set and not recipients.addresses:
            log.warning("%s", NO_ADDRESS)
        self._settings: tuple[Site, Recipients] = site, recipients

    def start(self, stack: ExitStack) -> None:
        """The storage folder must be locked."""
        self._reviewer.start()
        self._pinger.start()
        stack.callback(self._stop)

    def observe(self, alarms: Sequence[Alarm], now: float, undecided: Collection[str] = ()) -> None:
        """Each heartbeat calls this, so it waits for nothing."""
        self._beat = Heartbeat(alarms, now, time.monotonic(), undecided)
        self._reviewer.wake()
        self._pinger.wake()

    def refusals(self) -> Detail | None:
        """Who refuses messages, for an alarm that the others and the page can show."""
        deliveries = [delivery for delivery, _ in list(self._senders.values())]
        return joined(
            [
                detail("alerts_refused", receiver=str(one.receiver), cause=one.refusal)
                for one in deliveries
                if one.refusal
            ]
        )

    def _review(self) -> None:
        site, recipients = self._settings
        addresses = recipients.addresses
        if addresses and not self._dispatcher:
            self._dispatcher = Dispatcher(self._folder, site, shadow=self._shadow)
        if not (self._dispatcher and self._beat):
            return
        if recipients is not self._addressed:
            self._address_to(recipients, self._dispatcher.store)
        if addresses:
            self._dispatcher.review(self._beat, site)
        else:
            self._dispatcher = None
        for _, worker in self._senders.values():
            worker.wake()

    def _address_to(self, recipients: Recipients, store: Store) -> None:
        """An address that stays keeps its thread, so that nothing on its way is sent twice."""
        wanted = {store.outbox.fingerprint(one.identity): one for one in recipients.receivers}
        for gone in self._senders.keys() - wanted.keys():
            self._senders.pop(gone)[1].stop(0)
        with store.lock:
            store.outbox.address_to(wanted)
            store.save()
        for fingerprint, receiver in wanted.items():
            if fingerprint in self._senders:
                self._senders[fingerprint][0].receiver = receiver
            else:
                delivery = Delivery(receiver, fingerprint, store, time.monotonic)
                worker = Worker("alert delivery", delivery.send_waiting, None)
                self._senders[fingerprint] = delivery, worker
                worker.start()
        self._addressed = recipients

    def _ping(self) -> None:
        site, (_, monitor) = self._settings
        if monitor and self._beat:
            self._pinging.after_heartbeat(monitor, self._beat.timer, site.alerts.ping_seconds)

    def _stop(self) -> None:
        deadline = time.monotonic() + _STOP_SECONDS
        self._pinger.stop(0)
        self._reviewer.stop(_STOP_SECONDS)
        for _, worker in list(self._senders.values()):
            worker.stop(max(0, deadline - time.monotonic()))
        if self._dispatcher:
            with self._dispatcher.store.lock:
                self._dispatcher.store.save()
