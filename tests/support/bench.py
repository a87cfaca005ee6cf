"""A manager on a bench: a clock that the test sets, and a controller that only listens."""

from commonwatt.control.manager import Manager
from commonwatt.control.messages import MeterReading, Telemetry, Timing
from commonwatt.control.ports import Recorder
from commonwatt.forecast.recorded import RecordedForecasts
from commonwatt.planning.solvers import make_solver
from support.sites import START, bare_site, conditions


class Bench(Recorder):
    def __init__(
        self, settings=None, *, site=None, timing=None, start=START, options=None, **series
    ):
        site = site or bare_site(settings)
        history = conditions(start, site.planner.step_minutes, **series or {"price": [100] * 24})
        self.time = float(history.times[0])
        self.sent, self.closed, self.rows = [], [], []
        self.manager = Manager(
            site,
            clock=self,
            forecasts=RecordedForecasts(history, site.most_steps_planned),
            solver=make_solver(site.planner.solver),
            controller=self,
            recorder=self,
            timing=timing or Timing(setpoint_seconds=30, stale_seconds=60),
            **options or {},
        )

    def now(self):
        return self.time

    def send(self, setpoint):
        self.sent.append(setpoint)

    def cycles(self, cycles):
        self.closed += cycles

    def ledger(self, entries):
        self.rows += entries.rows()

    def read(self, soc, power_kw=0.0, after=0, **limits):
        self.time += after
        return self.manager.observe(Telemetry(self.time, soc, power_kw, **limits))

    def read_meter(self, pv_kw, load_kw, host=None, **more):
        self.manager.observe_meter(MeterReading(self.time, pv_kw, load_kw, host, **more))

    def beat(self):
        setpoint = self.manager.heartbeat()
        return round(setpoint.power_kw, 6), setpoint.reason
