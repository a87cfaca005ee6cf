"""Incoming messages: parse on the sender's thread, at a bounded rate, and hand over to control."""

import logging
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.devices.ports import Inlet
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.adapters.payloads import LimitPayload, OverridePayload, parse
from commonwatt.control.alarms import Alarms, alarm_key
from commonwatt.control.messages import MeterReading, Telemetry
from commonwatt.control.ports import Clock
from commonwatt.daemon.inputs.rate_limit import RateLimit
from commonwatt.daemon.orders.orders import Order
from commonwatt.daemon.process.control_queue import ControlQueue
from commonwatt.errors import InputError
from commonwatt.words.details import detail, own_or

log = logging.getLogger(__name__)

_FORGET_SECONDS = 60
_MOST_SENDERS = 20
"""At most this many refused senders are remembered for each alarm."""

_T = TypeVar("_T")


class ControlInlets:
    """The functions that use a message run on the control thread."""

    def __init__(
        self,
        queue: ControlQueue,
        alarms: Alarms,
        clock: Clock,
        use_battery: Callable[[Telemetry, str], object],
        use_meter: Callable[[MeterReading], object],
        *,
        lists_batteries: bool = False,
    ) -> None:
        self._lists_batteries = lists_batteries
        self._queue, self._alarms, self._clock = queue, alarms, clock
        self._use_battery, self._use_meter = use_battery, use_meter
        self._refused: dict[str, dict[object, float]] = defaultdict(dict)
        """For each alarm, when each sender was last refused."""

    def battery(self, battery_id: str) -> Inlet[Telemetry]:
        def use(reading: Telemetry) -> object:
            return self._use_battery(reading, battery_id)

        label = battery_id if self._lists_batteries else None
        return self._inlet(use, "telemetry_rejected", sender="battery", battery=label)

    def meter(self, senders: int = 1) -> Inlet[MeterReading]:
        return self._inlet(self._use_meter, "meter_rejected", senders, object())

    def listen(
        self,
        broker: Broker,
        name: str,
        read: Callable[[MQTTMessage], _T | None],
        use: Callable[[_T], object],
        alarm: str,
    ) -> None:
        inlet = self._inlet(use, alarm, sender=name)
        broker.subscribe(name, lambda message: inlet(partial(read, message)))

    def _inlet(
        self,
        use: Callable[[_T], object],
        alarm: str,
        senders: int = 1,
        sender: object = None,
        battery: str | None = None,
    ) -> Inlet[_T]:
        """An InputError raises `alarm`. A sound sender does not clear it for one that is not."""
        rate, refused = RateLimit(senders), self._refused[alarm_key(alarm, battery)]

        def refuse(error: InputError, who: object = None) -> None:
            refused[sender, who] = now = self._clock.now()
            if len(refused) > _MOST_SENDERS:
                del refused[next(iter(refused))]
            self._alarms.raise_(
                alarm, own_or(error, detail("message_unusable", cause=error)), now, battery
            )

        def deliver(item: _T) -> None:
            who = getattr(item, "member", None)
            try:
                if use(item) is False:
                    return
            except InputError as error:
                refuse(error, who)
                return
            if refused:
                now = self._clock.now()
                for key in [k for k, t in refused.items() if abs(now - t) > _FORGET_SECONDS]:
                    del refused[key]
                refused.pop((sender, who), None)
            if not refused:
                self._alarms.clear_(alarm, battery)

        def offer(read: Callable[[], _T | None]) -> None:
            try:
                if rate.allows() and (item := read()) is not None:
                    self._queue.post(partial(deliver, item))
            except InputError as error:
                self._queue.post(partial(refuse, error))

        return offer


def read_override(message: MQTTMessage) -> Order | None:
    is_fresh = _is_fresh(message, "override")
    return Order(override=parse(OverridePayload, message.payload)) if is_fresh else None


def read_limit(message: MQTTMessage) -> Order | None:
    is_fresh = _is_fresh(message, "limit")
    return Order(limit=parse(LimitPayload, message.payload)) if is_fresh else None


def _is_fresh(message: MQTTMessage, what: str) -> bool:
    if message.retain:
        log.warning("Ignored a retained %s, which may be from any time.", what)
    return bool(message.payload) and not message.retain  # An empty one only clears a retained one.
