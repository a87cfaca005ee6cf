"""The daemon: one control thread owns the manager, and nothing slow ever runs on it."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.broker import Broker, topic
from commonwatt.adapters.controller import NativeController, Reader
from commonwatt.adapters.payloads import MeterPayload, PlanPayload, StatePayload, parse
from commonwatt.adapters.sources import LiveSources
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Telemetry, Timing
from commonwatt.control.ports import Clock
from commonwatt.control.snapshot import restore
from commonwatt.daemon.archive import Archive
from commonwatt.daemon.clock import StepDetector, WallClock
from commonwatt.daemon.deadline import DeadlineSolver
from commonwatt.daemon.inbox import Inbox, RateLimit
from commonwatt.daemon.planning import Planning
from commonwatt.daemon.recorder import BatchRecorder
from commonwatt.daemon.state import describe_state
from commonwatt.errors import InputError
from commonwatt.forecast.given import GivenForecasts
from commonwatt.planning.problem import Plan, Solver
from commonwatt.planning.solvers import make_solver
from commonwatt.settings.site import Site

log = logging.getLogger(__name__)

VALID_HEARTBEATS = 3


class Daemon:
    def __init__(
        self,
        site: Site,
        *,
        clock: Clock | None = None,
        solver_factory: Callable[[], Solver] | None = None,
    ) -> None:
        self.site = site
        self.clock = clock = clock or WallClock()
        self.inbox = Inbox()
        self._sources = LiveSources(site)
        self.broker = Broker(site.mqtt, "daemon", topic(site, "status"))
        controller = NativeController(site, self.broker)
        points = None
        if site.influxdb:
            from commonwatt.adapters.points import Points

            points = Points(site.site.id)
        self._recorder = BatchRecorder(points)
        limit = site.planner.time_limit_seconds
        self.manager = Manager(
            site,
            clock=clock,
            forecasts=GivenForecasts(self._sources, site.planner.step_seconds),
            solver=DeadlineSolver(
                solver_factory or partial(make_solver, site.planner.solver, limit), limit
            ),
            controller=controller,
            recorder=self._recorder,
            timing=Timing(
                VALID_HEARTBEATS * site.mqtt.heartbeat_seconds, site.mqtt.telemetry_timeout_seconds
            ),
        )
        ledger_point = points.ledger if points else None
        self._archive = Archive(site.storage, self.manager.alarms, clock, ledger_point)
        self._planning = Planning(self.manager, self._sources, self._recorder, clock, self._on_plan)
        self._clock_steps = StepDetector(clock)
        self._running = True
        self._started_at = time.monotonic()
        self._next_beat = self._next_save = 0.0
        self._logged_alarms: set[str] = set()
        for name, reader in controller.readers.items():
            self.broker.subscribe(name, partial(self._on_battery, reader, RateLimit()))
        self.broker.subscribe(topic(site, "meter"), partial(self._on_meter, RateLimit()))

    def run(self) -> None:
        """Control the battery until `stop` is called."""
        with ExitStack() as stack:
            self._start(stack)
            while self._running:
                try:
                    if time.monotonic() >= self._next_beat:
                        self._beat()
                    self.inbox.run_next(self._next_beat - time.monotonic())
                except Exception as error:
                    log.exception("The control loop failed, and carries on.")
                    self.manager.alarms.raise_("internal_error", repr(error), self.clock.now())

    def stop(self) -> None:
        """Safe from any thread and from a signal handler."""
        self._running = False
        self.inbox.post(lambda: None)

    def beat_now(self) -> None:
        self._next_beat = 0.0

    def _start(self, stack: ExitStack) -> None:
        """The stack unwinds in reverse: 0 kW and `offline` go out before anything slow."""
        self.site.storage.directory.mkdir(parents=True, exist_ok=True)
        if saved := self._archive.load().get("manager"):
            restore(self.manager, saved)
        stack.callback(self._archive.close)
        if self.site.influxdb:
            from commonwatt.adapters.influx import Influx
            from commonwatt.daemon.courier import Courier

            influx = Influx(self.site.influxdb)
            courier = Courier(influx, self._archive.path, self.manager.alarms, self.clock).worker
            self._archive.on_written = courier.wake
            courier.start()
            stack.callback(courier.stop, 2, after_one_more=True)
        self._archive.start()
        stack.callback(self._archive.stop)
        stack.callback(self._save)
        self._planning.start()
        stack.callback(self._planning.stop)
        self.broker.start()
        stack.callback(self.broker.stop)
        stack.callback(self.manager.shut_down)
        self.broker.connected.wait(1)

    def _beat(self) -> None:
        heartbeat, step = self.site.mqtt.heartbeat_seconds, self.site.planner.step_seconds
        to_next_step = step - self.clock.now() % step + 0.001
        self._next_beat = time.monotonic() + min(heartbeat, to_next_step)
        self.manager.heartbeat()
        if stepped := self._clock_steps.step_seconds():
            log.warning("The clock stepped by %+.0f s.", stepped)
            self._planning.reschedule()
        self._review_alarms()
        self.state: StatePayload = describe_state(
            self.manager, self.clock.now(), self._sources.updated_at(), self._planning.gap_eur
        )
        self.broker.retain(topic(self.site, "state"), self.state.model_dump_json())
        if time.monotonic() >= self._next_save - heartbeat / 2:
            self._save()

    def _save(self) -> None:
        period = self.site.storage.flush_seconds or self.site.mqtt.heartbeat_seconds
        self._next_save = time.monotonic() + period
        self.manager.settle()
        self._archive.submit(self._recorder.cut(self.manager, self.clock.now()))

    def _review_alarms(self) -> None:
        alarms, now = self.manager.alarms, self.clock.now()
        if self.broker.connected.is_set():
            alarms.clear_("broker_unreachable")
        else:
            message = f"No broker at {self.broker}: {self.broker.fault}."
            alarms.raise_("broker_unreachable", message, now)
        if self.manager.hears_battery(now):
            alarms.clear_("battery_silent")
        elif time.monotonic() - self._started_at > self.site.mqtt.telemetry_timeout_seconds:
            alarms.raise_("battery_silent", "There is no fresh reading of the battery.", now)
        active = {alarm.code: alarm.message for alarm in alarms.active()}
        for code in active.keys() - self._logged_alarms:
            log.warning("Alarm %s: %s", code, active[code])
        for code in self._logged_alarms - active.keys():
            log.info("Alarm %s is over.", code)
        self._logged_alarms = set(active)

    def _on_plan(self, plan: Plan) -> None:
        self.broker.retain(topic(self.site, "plan"), PlanPayload.of(plan).model_dump_json())
        log.info("Planned %d steps, worth %.2f EUR.", len(plan.soc), plan.objective_eur)
        self.inbox.post(self.beat_now)

    def _on_battery(self, read: Reader, rate: RateLimit, message: MQTTMessage) -> None:
        if not rate.allows():
            return
        try:
            if reading := read(message):
                self.inbox.post(partial(self._observe, reading))
        except InputError as error:
            self.inbox.post(partial(self.manager.reject_telemetry, str(error)))

    def _observe(self, reading: Telemetry) -> None:
        was_silent = not self.manager.hears_battery(self.clock.now())
        if self.manager.observe(reading) and was_silent:
            self._planning.request()

    def _on_meter(self, rate: RateLimit, message: MQTTMessage) -> None:
        if not rate.allows():
            return
        try:
            reading = parse(MeterPayload, message.payload).message()
        except InputError as error:
            self.manager.alarms.raise_("meter_rejected", str(error), self.clock.now())
        else:
            self.manager.alarms.clear_("meter_rejected")
            self.inbox.post(partial(self.manager.observe_meter, reading))
