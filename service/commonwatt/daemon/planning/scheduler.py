"""When to plan, on a thread apart from the heartbeat, and a second opinion on each plan."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.interval import IntervalTrigger

from commonwatt.adapters.sources import LiveSources
from commonwatt.control.manager import Manager
from commonwatt.control.plans.planner import Planned
from commonwatt.daemon.planning.second_opinion import SecondOpinion
from commonwatt.daemon.planning.warm_up import load_kernels
from commonwatt.daemon.process.clock import Pace
from commonwatt.daemon.process.memory import return_free_memory
from commonwatt.daemon.process.worker import Worker
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError, PlanningError
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.settings.site import Site
from commonwatt.words.details import detail, joined

log = logging.getLogger(__name__)

RETRY_HEARTBEATS = 3
_AFTER_THE_TURN_SECONDS = 0.002
"""Two clocks are never read at quite the same time, and a plan must not come early."""


def replan_trigger(site: Site, pace: Pace) -> IntervalTrigger:
    period, now = 60 * site.planner.replan_minutes, pace.clock.now()
    last = pace.real_time_of(now - (now - site.replan_anchor) % period) + _AFTER_THE_TURN_SECONDS
    start = datetime.fromtimestamp(last, UTC)
    return IntervalTrigger(seconds=period / pace.speed, start_date=start, timezone=UTC)


class PlanScheduler:
    def __init__(
        self,
        manager: Manager,
        sources: LiveSources,
        forecaster: Forecaster,
        recorder: BatchRecorder,
        pace: Pace,
        on_plan: Callable[[Planned], None],
    ) -> None:
        self._manager = manager
        self._sources = sources
        self._forecaster = forecaster
        self._is_learning = False
        self._recorder = recorder
        self._pace, self._clock = pace, pace.clock
        self._on_plan = on_plan
        site = manager.site
        self._wanted = threading.Event()
        self._retry_at: float | None = None
        self._compiled = False
        self._to_audit: Planned | None = None
        self.gap_eur: float | None = None
        self._second_opinion = SecondOpinion(site)
        period = min(site.mqtt.heartbeat_seconds / pace.speed, 5)
        self._planner = Worker("planner", self._plan, period)
        self._auditor = Worker("auditor", self._audit, None)
        self._scheduler = BackgroundScheduler(timezone=UTC)

    def start(self) -> None:
        self._scheduler.start()
        self.reschedule()
        self._planner.start()
        self._auditor.start()

    def reschedule(self) -> None:
        """Plan now, and then on the period. After a step of the clock the old due time is wrong."""
        self._scheduler.add_job(
            self.request,
            replan_trigger(self._manager.site, self._pace),
            id="replan",
            replace_existing=True,
            misfire_grace_time=None,  # A late plan is better than none.
            coalesce=True,
        )
        self.request()

    def request(self) -> None:
        self._wanted.set()
        self._planner.wake()

    def look_again(self) -> None:
        """Plan if an input has changed."""
        self._planner.wake()

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown(wait=False)
        self._planner.stop(0.5)
        self._auditor.stop(1)

    def _plan(self) -> None:
        if not self._compiled:
            load_kernels()  # Outside the time limit, which is for solving.
            self._compiled = True
        if not (self._inputs_changed() or self._wanted.is_set() or self._is_overdue()):
            return
        self._wanted.clear()
        try:
            planned = self._manager.replan()
        except Exception as error:
            if not isinstance(error, InputError | PlanningError):  # Those are logged as alarms.
                log.exception("Planning failed.")
            wait = RETRY_HEARTBEATS * self._manager.site.mqtt.heartbeat_seconds
            self._retry_at = time.monotonic() + wait / self._pace.speed
            return
        self._retry_at = None
        self._on_plan(planned)
        self._to_audit = planned
        self._auditor.wake()

    def _inputs_changed(self) -> bool:
        changed = self._sources.refresh()
        alarms, now = self._manager.alarms, self._clock.now()
        alarms.set_("input_failed", joined(self._sources.faults()), now)
        alarms.set_("input_incomplete", joined(self._sources.holes(now)), now)
        was_learning, self._is_learning = self._is_learning, self._forecaster.is_learning(now)
        return changed or self._is_learning != was_learning

    def _is_overdue(self) -> bool:
        if self._retry_at is not None:
            return time.monotonic() >= self._retry_at
        return self._manager.needs_plan()

    def _audit(self) -> None:
        if (planned := self._to_audit) is None:
            return
        alarms = self._manager.alarms
        try:
            second = self._second_opinion.on(planned)
        except PlanningError as error:
            self.gap_eur = None
            log.warning("The plan has no second opinion: %s", error)
            return
        return_free_memory()
        if second is None:
            self.gap_eur = None
            return
        self.gap_eur = gap = second.gap_eur
        self._recorder.add_point(lambda points: points.solver_gap(planned.plan, gap))
        currency = self._manager.site.site.currency
        if second.is_alarming:
            message = detail("solvers_disagree", gap_eur=gap, currency=currency)
            alarms.raise_("solvers_disagree", message, self._clock.now())
        else:
            alarms.clear_("solvers_disagree")
