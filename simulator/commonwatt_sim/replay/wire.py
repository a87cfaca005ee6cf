"""Send a replay through a real broker and into InfluxDB, in step with its virtual clock."""

import queue
import time
from contextlib import ExitStack, suppress

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.devices.native import NativeController
from commonwatt.adapters.influx.client import Influx, RefusedError, UnavailableError
from commonwatt.adapters.influx.points import Points
from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import BatteryPayload, PlanPayload, SetpointPayload, parse
from commonwatt.ageing.health import Cycle
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Setpoint, Telemetry
from commonwatt.control.ports import Recorder
from commonwatt.errors import InputError
from commonwatt.market.ledger import Entries
from commonwatt.planning.problem import Plan
from commonwatt.settings.site import Site
from commonwatt.timebase import iso
from commonwatt_sim.battery import BatteryModel

ANSWER_SECONDS = 10
LISTEN_SECONDS = 1.5


class Wire(Recorder):
    """A replay's plant and recorder. With `external`, another program is the battery."""

    def __init__(
        self, site: Site, external: bool, stack: ExitStack, model: BatteryModel, recorder: Recorder
    ) -> None:
        self._site = site
        self.external = external
        self._model = model
        self._recorder = recorder
        self._influx = Influx(site.influxdb) if site.influxdb else None
        self._points = Points(site.site.id)
        self._lines: list[str] = []
        self._heard: queue.SimpleQueue[MQTTMessage] = queue.SimpleQueue()
        self._started = False
        self._broker = Broker(site.mqtt, "replay")
        self._controller = NativeController(site, self._broker)
        self._broker.subscribe(topic(site, "battery"), self._heard.put)
        self._broker.subscribe(topic(site, "status"), self._heard.put)
        _connect(stack, self._broker)
        if not external:
            self._battery_side = Broker(site.mqtt, "battery")
            self._battery_side.subscribe(topic(site, "setpoint"), self._answer)
            _connect(stack, self._battery_side)
        self._refuse_a_live_site()

    def send(self, setpoint: Setpoint) -> None:
        self._controller.send(setpoint)

    def advance(self, until: float) -> Telemetry:
        if not self._started:  # No setpoint has been sent, so nobody would answer.
            self._started = True
            return self._model.advance(until)
        deadline = time.monotonic() + ANSWER_SECONDS
        with suppress(queue.Empty):
            while True:
                message = self._heard.get(timeout=max(deadline - time.monotonic(), 0))
                if message.topic.endswith("/battery"):
                    reading = parse(BatteryPayload, message.payload).message()
                    if reading.time == until:
                        return reading
        raise InputError(
            f"No reading with time {iso(until)} came on {topic(self._site, 'battery')} within "
            f"{ANSWER_SECONDS} s. The controller must answer each setpoint at its valid_until."
        )

    def resize(self, capacity_kwh: float) -> None:
        self._model.resize(capacity_kwh)

    def plan(self, plan: Plan) -> None:
        payload = PlanPayload.of(plan, currency=self._site.site.currency)
        self._broker.publish(topic(self._site, "plan"), payload.model_dump_json())
        self._lines.append(self._points.plan(plan))

    def telemetry(self, reading: Telemetry, setpoint_kw: float) -> None:
        self._lines.append(self._points.battery(reading, setpoint_kw))

    def cycles(self, cycles: list[Cycle]) -> None:
        self._recorder.cycles(cycles)
        self._lines.extend(self._points.cycles(cycles))

    def ledger(self, entries: Entries) -> None:
        self._recorder.ledger(entries)
        self._lines += [self._points.ledger(start, row) for start, row in entries.rows()]

    def flush(self, manager: Manager, now: float) -> None:
        lines, self._lines = [*self._lines, self._points.ageing(manager.status().battery, now)], []
        try:
            if self._influx:
                self._influx.write(lines)
        except (RefusedError, UnavailableError) as error:
            raise InputError(f"influxdb: the replay's points were not taken ({error}).") from None

    def _answer(self, message: MQTTMessage) -> None:
        setpoint = parse(SetpointPayload, message.payload).message()
        self._model.send(setpoint)
        reading = BatteryPayload.of(self._model.advance(setpoint.valid_until))
        self._battery_side.publish(
            topic(self._site, "battery"), reading.model_dump_json(exclude_none=True)
        )

    def _refuse_a_live_site(self) -> None:
        """A long replay's setpoints are valid years from now, and a real battery would obey."""
        time.sleep(LISTEN_SECONDS)
        while not self._heard.empty():
            message = self._heard.get()
            if message.payload == b"online" or (
                message.topic.endswith("/battery") and not message.retain
            ):
                raise InputError(
                    f"Site {self._site.site.id} is live on this broker, and a replay would command "
                    "its battery. Give the replay its own id with --set site.id=replay."
                )


def _connect(stack: ExitStack, broker: Broker) -> None:
    broker.start()
    stack.callback(broker.stop)
    if not broker.connected.wait(5):
        raise InputError(f"mqtt: no broker at {broker}: {broker.fault}.")
