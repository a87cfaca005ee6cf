"""The daemon: one control thread owns the manager, and nothing slow ever runs on it."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from functools import partial

from commonwatt.adapters.devices.wiring import SiteDevices
from commonwatt.adapters.journal.runs import RUN_KEY, STARTED, LastSeen, Start
from commonwatt.adapters.market_payloads import AwardPayload, SchedulePayload
from commonwatt.adapters.mqtt.broker import Broker, topic, uses_broker
from commonwatt.adapters.mqtt.home_assistant import announce_sensors, announce_to_home_assistant
from commonwatt.adapters.payloads import LimitPayload, OverridePayload, PlanPayload
from commonwatt.adapters.plan_payload import describe_plan
from commonwatt.adapters.state_payload import StatePayload
from commonwatt.control.alarms import Alarms
from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, PlantLimit, Setpoint, Telemetry
from commonwatt.control.plans.planner import Planned
from commonwatt.control.ports import Clock
from commonwatt.control.status import Status
from commonwatt.daemon.alerts.alerter import Alerter
from commonwatt.daemon.alerts.causes import undecided
from commonwatt.daemon.alerts.timeouts import TimeoutAlarms
from commonwatt.daemon.commissioning.record import apply_passes, lacking_a_pass, require_any_pass
from commonwatt.daemon.inputs.feed_polling import listen_to_pushes
from commonwatt.daemon.inputs.inlets import ControlInlets, read_limit, read_override
from commonwatt.daemon.market.aggregator import AggregatorLink
from commonwatt.daemon.orders.command_socket import Reloaded, open_command_socket
from commonwatt.daemon.orders.live_corrections import LiveCorrections
from commonwatt.daemon.orders.locating import leave_marks
from commonwatt.daemon.orders.orders import Order, obey
from commonwatt.daemon.process.clock import Pace, StepDetector, WallClock
from commonwatt.daemon.process.control_queue import ControlQueue
from commonwatt.daemon.process.memory import share_one_heap
from commonwatt.daemon.process.watchdog import PING_SECONDS, notify_systemd
from commonwatt.daemon.reloading.reloading import Reloading
from commonwatt.daemon.reloading.site_file import WatchedSiteFile
from commonwatt.daemon.site_control import Lasting, Samples, SiteControl
from commonwatt.daemon.status.document import describe_state
from commonwatt.daemon.status.limit_states import describe_limits
from commonwatt.daemon.storage.folder import sole_use
from commonwatt.daemon.storage.journal_writer import JournalWriter
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.forecast.learner import PAST_HOURS
from commonwatt.planning.problem import Solver
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt.web.thread import WebThread
from commonwatt.words.details import detail

log = logging.getLogger(__name__)

FLUSH_SECONDS = 30
"""Each write wears a flash card. Only a trial's heartbeat of under a second writes sooner."""
_SAVE_ORDER_SECONDS = 3


class Daemon:
    def __init__(
        self,
        site: Site,
        *,
        shadow: bool = False,
        clock: Clock | None = None,
        speed: float = 1.0,
        solver_factory: Callable[[], Solver] | None = None,
        file: WatchedSiteFile | None = None,
    ) -> None:
        """`speed` is that of `clock`. With the `file` that `site` came from, it can reload."""
        self._shadow, self._file = shadow, file
        self.clock = clock = clock or WallClock()
        self._pace = pace = Pace(clock, speed)
        self._queue = ControlQueue()
        self._broker = Broker(site.mqtt, "daemon", topic(site, "status"))
        self._alarms = alarms = Alarms()
        self._inlets = ControlInlets(
            self._queue,
            alarms,
            clock,
            self._observe,
            self._observe_meter,
            lists_batteries=bool(site.batteries),
        )
        points = None
        if site.influxdb:
            from commonwatt.adapters.influx.points import Points

            points = Points(site.site.id)
        self._recorder = BatchRecorder(points, lists_batteries=bool(site.batteries))
        self._left_alone: Collection[str] = ()
        lasting = Lasting(
            pace=pace,
            controller=self,
            recorder=self._recorder,
            alarms=alarms,
            is_obeyed=not shadow,
            solver_factory=solver_factory,
            on_plan=self._on_plan,
            send_to=self.send,
            plants=self,
        )
        self._control = SiteControl(site, lasting)
        member_ids = [member.id for member in self._control.sources.members]
        self._devices = SiteDevices(site, member_ids, self._broker, clock, self._inlets)
        ledger_point = points.ledger if points else None
        self._journal_writer = JournalWriter(site.storage, alarms, clock, ledger_point)
        self._aggregator = AggregatorLink(
            lambda: self.manager,
            clock,
            self._broker,
            self._recorder,
            self._journal_writer,
            self._save,
        )
        self._timeout_alarms = TimeoutAlarms(
            self.manager, self._broker if uses_broker(site) else None, self._devices
        )
        self._one_change = threading.Lock()
        self._reloading = file and Reloading(
            file, lasting, lambda: self._control, self._switch_to, self._one_change
        )
        self._alerter = Alerter(site, shadow=shadow)
        self._clock_steps = StepDetector(pace)
        self._began = clock.now()
        self._running = True
        self._next_beat = self._next_save = self._next_ping = 0.0
        self.plan: PlanPayload | None = None
        self.state = self._describe()
        self._web = WebThread(self, alarms) if site.web.enabled else None
        self._listen()

    @property
    def site(self) -> Site:
        return self._control.site

    @property
    def manager(self) -> Manager:
        return self._control.manager

    @property
    def schedule(self) -> SchedulePayload:
        return self._aggregator.published

    def send(self, setpoint: Setpoint, battery_id: str = SITE_BATTERY) -> None:
        """In shadow mode the setpoint is not sent, but shows in `state`, journal and InfluxDB."""
        if not self._shadow and battery_id not in self._left_alone:
            self._devices.send(setpoint, battery_id)

    def limit(self, limit: PlantLimit) -> None:
        if not self._shadow:
            self._devices.plants[limit.member].limit(limit)

    def run(self) -> None:
        """Control the battery until `stop` is called."""
        share_one_heap()
        # SQLite lets go of the GIL for each row. While another thread computes, getting it back
        # takes this long, and the default of 5 ms would hold up a write of 100 rows for a second.
        sys.setswitchinterval(0.0005)
        with ExitStack() as stack:
            self._start(stack)
            notify_systemd("READY=1")
            while self._running:
                try:
                    self._turn()
                except Exception as error:
                    log.exception("The control loop failed, and carries on.")
                    message = detail("internal_error", error=repr(error))
                    self._alarms.raise_("internal_error", message, self.clock.now())
            notify_systemd("STOPPING=1")

    def stop(self) -> None:
        """Any thread or signal handler may call this."""
        self._running = False
        self._queue.post(lambda: None)

    def request_reload(self) -> None:
        """A signal handler may call this."""
        if self._reloading:
            self._reloading.request()

    def take_order(self, order: Order, via: str) -> StatePayload:
        """Wait for the control thread to obey, and return the state after the order."""
        state = self._queue.call(partial(self._obey, order, via=via))
        if order == Order():
            return state
        is_saved = self._journal_writer.flush(_SAVE_ORDER_SECONDS)
        return state.model_copy(update={"order_saved": is_saved})

    def override(self, override: OverridePayload) -> StatePayload:
        return self.take_order(Order(override=override), "HTTP")

    def set_limit(self, limit: LimitPayload) -> StatePayload:
        return self.take_order(Order(limit=limit), "HTTP")

    def award(self, award: AwardPayload) -> SchedulePayload:
        """Wait for the control thread to accept the award, and for it to reach the disk."""
        schedule = self._queue.call(partial(self._aggregator.accept, award, "HTTP"))
        self._queue.post(self._react)
        self._journal_writer.flush()
        return schedule

    def _listen(self) -> None:
        site = self.site
        listen_to_pushes(site, self._broker, self._inlets, lambda: self._control.feeds)
        self._aggregator.listen(self._inlets, self._react)
        obey_mqtt = partial(self._obey, via="MQTT")
        if site.mqtt.allow_limit:
            self._inlets.listen(
                self._broker, topic(site, "limit"), read_limit, obey_mqtt, "limit_rejected"
            )
        if site.mqtt.allow_override:
            self._inlets.listen(
                self._broker, topic(site, "override"), read_override, obey_mqtt, "override_rejected"
            )
        if site.mqtt.home_assistant:
            announce_to_home_assistant(lambda: self.site, self._broker)

    def _start(self, stack: ExitStack) -> None:
        """The stack unwinds in reverse: 0 kW and `offline` go out before anything slow."""
        folder = self.site.storage.directory
        stack.enter_context(sole_use(folder))
        saved = self._journal_writer.restore(self.manager)
        stack.callback(self._journal_writer.close)
        if not self._shadow:
            require_any_pass(self.site, saved)
            self._left_alone = lacking_a_pass(self.site, saved)
        apply_passes(self.manager, saved, self._left_alone)
        self._alerter.start(stack)
        self._control.recall(saved, self._samples())
        if self.site.influxdb:
            from commonwatt.adapters.influx.client import Influx
            from commonwatt.daemon.storage.influx_uploader import InfluxUploader

            influx = Influx(self.site.influxdb)
            uploader = InfluxUploader(
                influx, self._journal_writer.path, self._alarms, self.clock
            ).worker
            self._journal_writer.on_written = uploader.wake
            uploader.start()
            stack.callback(uploader.stop, 2, after_one_more=True)
        self._journal_writer.start()
        stack.callback(self._journal_writer.stop)
        overridden = [battery.label for battery in self.manager.batteries if battery.override]
        start = Start(shadow=self._shadow, before=LastSeen.saved_in(saved), overridden=overridden)
        self._recorder.event(self.clock.now(), STARTED, start.model_dump())
        stack.callback(self._save, is_last=True)
        self._aggregator.start(stack, saved)
        corrections = LiveCorrections(
            lambda: self.manager,
            self._recorder,
            self._journal_writer,
            self._queue,
            self.clock,
            self._save_and_describe,
            self._one_change,
        )
        self._control.start()
        stack.callback(lambda: self._control.stop())
        take_order = partial(self.take_order, via="command line")
        open_command_socket(stack, folder, take_order, corrections.correct, self._reload)
        if self._file and self._reloading:
            leave_marks(stack, self._file.path, folder)
            self._reloading.start(stack)
        if uses_broker(self.site):
            self._broker.start()
            stack.callback(self._broker.stop)
        self._devices.start(stack)
        if not self._shadow:
            self._devices.take_command(stack, but=self._left_alone)
        stack.callback(lambda: self.manager.shut_down())
        if self._web:
            self._web.start(stack)
        if self._devices.on_broker:
            self._broker.connected.wait(1)

    def _samples(self) -> Samples:
        return self._journal_writer.samples(self.clock.now() - PAST_HOURS * HOUR)

    def _reload(self) -> Reloaded:
        if not self._reloading:
            raise InputError("This daemon was not started from a site file.")
        return self._reloading.reload()

    def _switch_to(self, new: SiteControl) -> None:
        self._alerter.use(new.site)  # This comes first, since it may refuse a URL.
        samples = self._samples()

        def switch() -> None:
            self._save()  # The hours that are over are priced by the old rules.
            new.take_over(self._control, samples)
            self._control = new
            self._devices.expect_members(len(new.sources.members))
            self._timeout_alarms.use(new.manager)
            self._recorder.event(self.clock.now(), "reload", {})
            self._beat()

        self._queue.call(switch)
        if new.site.mqtt.home_assistant:
            announce_sensors(new.site, self._broker)

    def _turn(self) -> None:
        if time.monotonic() >= self._next_beat:
            self._beat()
        if time.monotonic() >= self._next_save:
            self._save()
        if time.monotonic() >= self._next_ping:
            self._next_ping = time.monotonic() + PING_SECONDS
            notify_systemd("WATCHDOG=1")
        due = min(self._next_beat, self._next_save, self._next_ping)
        self._queue.run_next(due - time.monotonic())

    def _beat(self) -> None:
        heartbeat, step = self.site.mqtt.heartbeat_seconds, self.site.planner.step_seconds
        to_next_step = step - self.clock.now() % step + 0.001
        self._next_beat = time.monotonic() + min(heartbeat, to_next_step) / self._pace.speed
        self._follow_clock()
        for plant in self._devices.plants.values():
            if reading := plant.reading(self.clock.now()):
                self.manager.observe_plant(reading)
        self.manager.heartbeat()
        self._devices.poll()
        self._aggregator.review()
        self._timeout_alarms.review(now := self.clock.now())
        self._alarms.set_("alerts_refused", self._alerter.refusals(), now)
        status = self.manager.status()
        self._alerter.observe(status.alarms, now, undecided(status))
        self._recorder.totals(status)
        if len(self.manager.timed_limits.records) < len(self.state.limits):
            self._next_save = 0.0  # A limit has ended, and the page reads those from the journal.
        self.state = self._describe(status)
        self._broker.retain(topic(self.site, "state"), self.state.model_dump_json())

    def _follow_clock(self) -> None:
        if stepped := self._clock_steps.step_seconds():
            log.warning("The clock stepped by %+.0f s.", stepped)
            self.manager.follow_clock_step(stepped, self._began)
            self._began += stepped
            self._control.planning.reschedule()

    def _describe(self, status: Status | None = None) -> StatePayload:
        updated_at, gap_eur = self._control.sources.updated_at(), self._control.planning.gap_eur
        state = describe_state(
            self.site,
            status or self.manager.status(),
            updated_at,
            self.plan,
            gap_eur,
            self._shadow,
            self._devices.described,
        )
        state.feeds = self._control.sources.feeds()
        state.limits = describe_limits(self.manager, self.clock.now())
        state.limit_members = [*filter(None, self.manager.timed_limits.circuits)]
        can_command = self._timeout_alarms.can_command
        state.healthy &= all(can_command(battery.id) for battery in self.manager.batteries)
        for battery in state.batteries:
            battery.healthy &= can_command(battery.id)
        return state

    def _save(self, *, is_last: bool = False) -> None:
        heartbeat = self.site.mqtt.heartbeat_seconds
        period = self.site.storage.flush_seconds or (FLUSH_SECONDS if heartbeat >= 1 else heartbeat)
        self._next_save = time.monotonic() + period / self._pace.speed
        self._control.hand_to_recorder()
        now = self.clock.now()
        self._recorder.keep(RUN_KEY, LastSeen(time=now, stopped=is_last).model_dump())
        self._journal_writer.submit(self._recorder.cut(self.manager, now))

    def _save_and_describe(self) -> None:
        self._save()
        self.state = self._describe()

    def _obey(self, order: Order, *, via: str) -> StatePayload:
        self._follow_clock()
        if obey(order, self.manager, self._recorder, self.clock.now(), via):
            self._react()
        return self.state

    def _react(self) -> None:
        """Act on an order or an award at once, and then ask for a new plan."""
        self._beat()
        self._save()
        self._control.planning.request()

    def _on_plan(self, manager: Manager, planned: Planned) -> None:
        if manager is not self.manager:  # A reload came between.
            return
        plan, batteries = planned.plan, manager.status().batteries if planned.parts else ()
        self.plan = describe_plan(planned, self.site.site.currency, batteries)
        self._broker.retain(topic(self.site, "plan"), self.plan.model_dump_json())
        worth = self.site.money.amount(plan.objective_eur)
        log.info("Planned %d steps, worth %s.", len(plan.soc), worth)
        self._queue.post(self._beat)

    def _observe(self, reading: Telemetry, battery_id: str) -> bool:
        self._follow_clock()
        was_heard, fault = self.manager.heard_and_fault(battery_id)
        believed = self.manager.observe(reading, battery_id)
        if believed and not was_heard:
            self._control.planning.request()
        if self.manager.heard_and_fault(battery_id)[1] is not fault:
            self._next_beat = self._next_save = 0.0  # Stop at once, and let no crash forget it.
        return believed

    def _observe_meter(self, reading: MeterReading) -> None:
        self.manager.observe_meter(reading)
