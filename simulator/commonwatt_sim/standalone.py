"""The battery model as an MQTT controller on the wall clock."""

import logging
import threading
import time

import numpy as np
from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.mqtt.broker import Broker, topic
from commonwatt.adapters.payloads import (
    BatteryPayload,
    MeterPayload,
    SetpointPayload,
    moment,
    parse,
)
from commonwatt.adapters.sources import LiveSources
from commonwatt.conditions import Conditions
from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt.timebase import floor_to
from commonwatt_sim.battery import BatteryModel

log = logging.getLogger(__name__)


class StandaloneBattery:
    """Reports regularly and whenever the power changes, so that each reading has one power."""

    def __init__(self, site: Site, soc: float, *, with_meter: bool = False) -> None:
        if not 0 <= soc <= 1:
            raise InputError(f"--soc is a fraction from 0 to 1, not {soc:g}.")
        self._site = site
        self._model = BatteryModel(site.battery, soc, time.time())
        self._power_kw = 0.0
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._broker = Broker(site.mqtt, "battery")
        self._broker.subscribe(topic(site, "setpoint"), self._on_setpoint)
        self._broker.subscribe(topic(site, "simulator"), self._on_fault)
        self._is_silent = False
        self._sources = LiveSources(site) if with_meter else None
        self._metered: tuple[int, list[float]] | None = None

    def run(self) -> None:
        interval = min(1.0, self._site.mqtt.heartbeat_seconds)
        self._broker.start()
        self._broker.connected.wait(interval)
        while True:
            with self._lock:
                self._report()
            self._report_meter()
            if self._stopped.wait(interval):
                break
        self._broker.stop()

    def stop(self) -> None:
        self._stopped.set()

    def _report(self) -> None:
        reading = self._model.advance(round(time.time(), 3))
        payload = BatteryPayload.of(reading).model_dump_json(exclude_none=True)
        if not self._is_silent:
            self._broker.publish(topic(self._site, "battery"), payload)

    def _report_meter(self) -> None:
        if self._sources is None:
            return
        now, step = time.time(), self._site.planner.step_seconds
        start = floor_to(now, step)
        if self._metered is None or self._metered[0] != start:
            now_on = Conditions.from_inputs(start, step, self._sources.values(start, 1))
            self._metered = start, np.nan_to_num(now_on.meter_kw()[0]).tolist()
        pv_kw, load_kw = self._metered[1]
        reading = MeterPayload(time=moment(now), pv_kw=pv_kw, load_kw=load_kw)
        self._broker.publish(topic(self._site, "meter"), reading.model_dump_json())

    def _on_fault(self, message: MQTTMessage) -> None:
        """For trying out alarms: `silent` stops the readings, and anything else resumes them."""
        self._is_silent = message.payload == b"silent"

    def _on_setpoint(self, message: MQTTMessage) -> None:
        try:
            setpoint = parse(SetpointPayload, message.payload).message()
        except InputError as error:
            log.warning("Ignored a setpoint. %s", error)
            return
        if message.retain or setpoint.valid_until <= time.time():
            log.warning("Ignored setpoint %d, which is retained or has expired.", setpoint.id)
            return
        with self._lock:
            if setpoint.power_kw != self._power_kw:
                self._report()
                self._power_kw = setpoint.power_kw
            self._model.send(setpoint)
