"""Tell when a replay must close its hours, so that the planner knows the month's peaks."""

from commonwatt.conditions import Conditions
from commonwatt.control.manager import Manager
from commonwatt.control.plans.planner import Planned
from commonwatt.timebase import HOUR

_ROUNDING_KW = 1e-9


class PeakWatch:
    """The daemon closes each hour as it ends. That takes longer than a plan, and it changes the
    next plan only if a step drew more than is paid for already."""

    def __init__(self, manager: Manager, played: Conditions) -> None:
        self._manager, self._step_seconds = manager, played.step_seconds
        self._per_hour = HOUR / played.step_seconds
        draw_kw = played.host_draw_kwh * self._per_hour + manager.market.connections.standby_kw
        self._draw_kw = dict(zip(played.clock.tolist(), draw_kw.tolist(), strict=True))
        self._suspects = manager.ledger.open_times
        """Open steps that may have raised a level."""

    def note(self, start: float, planned: Planned) -> None:
        """Look at the step that has just ended."""
        if self._manager.site.batteries:  # Then every hour is closed as it ends.
            self._suspects.add(start)
            return
        flows = self._manager.battery.energy.open_steps.get(start)
        problem, peaks = planned.problem, planned.booked_peaks
        assert peaks
        step = int((start - problem.start) // self._step_seconds)
        if flows and step < problem.steps:
            charged, discharged = flows[:2]  # Some meters do not net the two.
            draw_kw = self._draw_kw[start] + (charged or -discharged) * self._per_hour
            if draw_kw <= peaks.paid_kw.item(peaks.group.item(step)) + _ROUNDING_KW:
                return
        self._suspects.add(start)

    def close_if_needed(self) -> None:
        if self._suspects:
            self._manager.close_hours()
            self._suspects &= self._manager.ledger.open_times
