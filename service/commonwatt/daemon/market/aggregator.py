"""Tell the aggregator what is sold, and take its awards."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.market_payloads import AwardPayload, SchedulePayload
from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import parse
from commonwatt.control.manager import Manager
from commonwatt.control.plans.gates import Gates
from commonwatt.control.ports import Clock
from commonwatt.daemon.inputs.inlets import ControlInlets
from commonwatt.daemon.market.alarms import review_markets
from commonwatt.daemon.market.awards import accept_award
from commonwatt.daemon.process.worker import Worker
from commonwatt.daemon.storage.journal_writer import JournalWriter
from commonwatt.daemon.storage.recorder import BatchRecorder

_SEEN_AWARDS = "mqtt_awards"
_MOST_SEEN = 200


class AggregatorLink:
    """A schedule is published only once it is on the disk, so that no crash leads to a second."""

    def __init__(
        self,
        manager: Callable[[], Manager],
        clock: Clock,
        broker: Broker,
        recorder: BatchRecorder,
        writer: JournalWriter,
        save: Callable[[], None],
    ) -> None:
        self._manager, self._clock, self._broker = manager, clock, broker
        self._recorder, self._writer, self._save = recorder, writer, save
        self.published = self._saved = SchedulePayload(steps=[])
        self._described: object = None
        self._gates = lru_cache(1)(Gates)  # They remember the day, until a reload changes them.
        self._seen: list[str] = []
        self._worker = Worker("schedule", self._publish, None)

    def listen(self, inlets: ControlInlets, on_award: Callable[[], None]) -> None:
        def use(message: tuple[AwardPayload, str, bool]) -> None:
            award, digest, is_retained = message
            is_over = max(block.end for block in award.blocks).timestamp() <= self._clock.now()
            # A retained one comes with each connection, and must not undo a later award.
            if not (is_retained and (is_over or digest in self._seen)):
                self.accept(award, "MQTT")
                self._seen = [*(d for d in self._seen if d != digest), digest][-_MOST_SEEN:]
                self._recorder.keep(_SEEN_AWARDS, self._seen)
                on_award()

        manager = self._manager()
        if manager.is_obeyed:
            name = topic(manager.site, "award")
            inlets.listen(self._broker, name, _read_award, use, "award_rejected")

    def start(self, stack: ExitStack, saved: dict[str, Any]) -> None:
        self._seen = saved.get(_SEEN_AWARDS, [])
        self._worker.start()
        stack.callback(self._worker.stop, 1)

    def accept(self, award: AwardPayload, via: str) -> SchedulePayload:
        """Only the control thread may call this."""
        accept_award(award, self._manager(), self._clock.now(), via)
        self._manager().alarms.clear_("award_rejected")
        self.review()
        return self._saved

    def review(self) -> None:
        """The control thread calls this at each heartbeat."""
        manager, now = self._manager(), self._clock.now()
        sold, site = manager.commitments, manager.site
        review_markets(manager, now)
        today = self._gates(site.zone, sold.step_seconds).days(now)[0].start
        described = manager, today, sold.changes
        if described != self._described:
            self._described = described
            schedule = SchedulePayload.of(sold, today, site.combined.standby_kw)
            if schedule != self._saved:
                self._save()
                self._saved = schedule
                self._worker.wake()

    def _publish(self) -> None:
        if (schedule := self._saved) is self.published:
            return
        self._writer.flush()  # If the disk fails, the gate must still be met.
        self.published, manager = schedule, self._manager()
        if manager.is_obeyed:
            self._broker.retain(topic(manager.site, "schedule"), schedule.model_dump_json())


def _read_award(message: MQTTMessage) -> tuple[AwardPayload, str, bool] | None:
    if not message.payload:  # It only clears a retained one.
        return None
    award = parse(AwardPayload, message.payload)
    return award, hashlib.sha256(message.payload).hexdigest(), bool(message.retain)
