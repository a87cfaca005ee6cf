"""All of the daemon that a reload replaces: the inputs, the manager and what plans for it."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from commonwatt.activation_cost import with_activation_cost
from commonwatt.adapters.sources import LiveSources
from commonwatt.ageing.measured_range import warn_outside_measured_range
from commonwatt.control.alarms import Alarms
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Setpoint, Timing
from commonwatt.control.plans.planner import Planned
from commonwatt.control.ports import Controller, PlantController
from commonwatt.control.snapshot import restore, snapshot
from commonwatt.daemon.inputs.feed_polling import FeedPolling
from commonwatt.daemon.planning.deadline import DeadlineSolver
from commonwatt.daemon.planning.scheduler import PlanScheduler
from commonwatt.daemon.process.clock import Pace
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.planning.problem import Solver
from commonwatt.planning.solvers import make_joint_solver, site_helper, site_solver
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

Samples = list[tuple[str, int, float]]


@dataclass(frozen=True)
class Lasting:
    """What outlasts a reload."""

    pace: Pace
    controller: Controller
    recorder: BatchRecorder
    alarms: Alarms
    is_obeyed: bool
    solver_factory: Callable[[], Solver] | None
    on_plan: Callable[[Manager, Planned], None]
    send_to: Callable[[Setpoint, str], None] | None = None
    """Sends to the battery with that id. Without it, `controller` serves them all."""
    plants: PlantController | None = None
    """Serves each plant that has an inverter with `curtail`."""


@dataclass(frozen=True)
class _Addressed:
    send_to: Callable[[Setpoint, str], None]
    battery_id: str

    def send(self, setpoint: Setpoint) -> None:
        self.send_to(setpoint, self.battery_id)


class SiteControl:
    """Making one reads files and may take long. It then does nothing until it is started."""

    def __init__(self, site: Site, lasting: Lasting) -> None:
        self.site = site = with_activation_cost(site)
        warn_outside_measured_range(site)
        self._recorder = recorder = lasting.recorder
        self._clock = clock = lasting.pace.clock
        site.require_parts_for("run")
        self.sources = sources = LiveSources(site)
        self.forecaster = Forecaster(site, sources, recorder.measured_hour)
        limit = site.planner.time_limit_seconds
        factory = lasting.solver_factory or partial(site_solver, site)
        send_to = lasting.send_to
        self.manager = manager = Manager(
            site,
            clock=clock,
            forecasts=self.forecaster,
            solver=DeadlineSolver(factory, limit),
            controller=lasting.controller,
            recorder=recorder,
            timing=Timing(site.mqtt.setpoint_seconds, site.mqtt.telemetry_timeout_seconds),
            members=sources.members,
            alarms=lasting.alarms,
            helper=DeadlineSolver(partial(site_helper, site), limit),
            is_obeyed=lasting.is_obeyed,
            controllers={b.id: _Addressed(send_to, b.id) for b in site.fleet} if send_to else None,
            joint_solver=DeadlineSolver(
                partial(make_joint_solver, site.planner.solver, limit), limit
            ),
            prices_at=sources.prices_at,
            plants={m.member: lasting.plants for m in site.meters if m.curtail and lasting.plants},
        )
        manager.meters.members.recall(sources.usual_days())
        on_plan = partial(lasting.on_plan, manager)
        self.planning = PlanScheduler(
            manager, sources, self.forecaster, recorder, lasting.pace, on_plan
        )
        self.feeds = FeedPolling(site, sources, recorder, clock, self.planning.look_again)
        self._running = ExitStack()

    def recall(self, saved: dict[str, Any], samples: Samples) -> None:
        """Take what an earlier run has learned. Whatever cannot be read is learned again."""
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            self.forecaster.restore(saved.get("meters", []), samples)
        with suppress(AttributeError, TypeError, ValueError):
            self.manager.meters.members.recall(saved.get("usual_days", {}))
        self.feeds.restore(saved)

    def take_over(self, old: "SiteControl", samples: Samples) -> None:
        """This runs on the control thread. The old plan is followed until there is a new one."""
        restore(self.manager, snapshot(old.manager))
        self.manager.carry_on(old.manager)
        self.forecaster.carry_on(old.forecaster, samples)
        self.feeds.restore(old.feeds.snapshot())
        if not self.site.reserve:  # Nothing else would end it now. `market_off` takes its place.
            for battery in self.manager.batteries:
                battery.alarms.clear_("reserve_unavailable")

    def start(self) -> None:
        self.feeds.start(self._running)
        self.planning.start()
        self._running.callback(self.planning.stop)

    def stop(self) -> None:
        """This waits for threads."""
        self._running.close()

    def hand_to_recorder(self) -> None:
        """Close what is over, and note what a later run will `recall`."""
        manager, recorder, now = self.manager, self._recorder, self._clock.now()
        manager.close_hours()
        unsettled_from = min(manager.ledger.open_times, default=now)
        recorder.keep("meters", self.forecaster.snapshot(unsettled_from))
        if step := manager.meters.members.closed_step(now):
            recorder.members(step)
            if not (step[0] + step[1]) % HOUR:  # It is large, and changes little.
                recorder.keep("usual_days", manager.meters.members.usual_days())
