"""Incoming MQTT: parse on the network thread, at a bounded rate, and hand over to the manager."""

import logging
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.adapters.payloads import MeterPayload, OverridePayload, parse
from commonwatt.control.alarms import Alarms
from commonwatt.control.ports import Clock
from commonwatt.daemon.inputs.rate_limit import RateLimit
from commonwatt.daemon.operator.orders import Order
from commonwatt.daemon.process.control_queue import ControlQueue
from commonwatt.errors import InputError

log = logging.getLogger(__name__)

_T = TypeVar("_T")


class Subscriptions:
    def __init__(self, broker: Broker, queue: ControlQueue, alarms: Alarms, clock: Clock) -> None:
        self._broker = broker
        self._queue = queue
        self._alarms = alarms
        self._clock = clock

    def listen(
        self,
        name: str,
        read: Callable[[MQTTMessage], _T | None],
        use: Callable[[_T], object],
        alarm: str,
        senders: int = 1,
    ) -> None:
        """`use` runs on the control thread. An InputError from either function raises `alarm`."""
        rate = RateLimit(senders)

        def refuse(error: InputError) -> None:
            self._alarms.raise_(alarm, str(error), self._clock.now())

        def deliver(item: _T) -> None:
            try:
                if use(item) is not False:
                    self._alarms.clear_(alarm)
            except InputError as error:
                refuse(error)

        def on_message(message: MQTTMessage) -> None:
            try:
                if rate.allows() and (item := read(message)) is not None:
                    self._queue.post(partial(deliver, item))
            except InputError as error:
                self._queue.post(partial(refuse, error))

        self._broker.subscribe(name, on_message)


def read_meter(message: MQTTMessage) -> MeterPayload:
    return parse(MeterPayload, message.payload)


def read_override(message: MQTTMessage) -> Order | None:
    if message.retain:
        log.warning("Ignored a retained override, which may be from any time.")
    if message.retain or not message.payload:  # An empty payload only clears a retained one.
        return None
    return Order(override=parse(OverridePayload, message.payload))
