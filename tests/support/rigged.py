"""The real daemon as a process, with a clock and a solver that the test can spoil.

`python rigged.py SITE`. Files beside SITE, written with `rig`, steer it.
"""

import sys
import threading
import time
from pathlib import Path

from commonwatt import load_site
from commonwatt.cli.common import log_as_a_service, stop_on_signal
from commonwatt.daemon.inputs import rate_limit
from commonwatt.daemon.service import Daemon
from commonwatt.planning.solvers import make_solver
from commonwatt.settings.site import Site

COMMAND = [sys.executable, __file__]


def rig(folder, name, value):
    (folder / "partial").write_text(str(value))
    (folder / "partial").replace(folder / name)


class Rigging:
    def __init__(self, folder):
        self.folder = folder
        self.solver = make_solver("exact")

    def read(self, name):
        return file.read_text() if (file := self.folder / name).exists() else ""

    def now(self):
        return time.time() + float(self.read("clock-offset") or 0)

    def solve(self, problem):
        fault = self.read("solver-fault")
        if fault == "fail":
            raise ZeroDivisionError("rigged")
        if fault == "hang":
            threading.Event().wait()
        plan = self.solver.solve(problem)
        if fault == "overdo":
            plan.schedule[0] *= 50
        if fault == "idle":
            plan.schedule[0], plan.schedule[1], plan.objective_eur = 0, problem.stored_kwh, 0.0
        return plan


if __name__ == "__main__":
    log_as_a_service()
    rigging = Rigging(Path(sys.argv[1]).parent)
    if anchor := rigging.read("anchor"):
        Site.replan_anchor = int(anchor)
    if rigging.read("unlimited-rate"):
        rate_limit.MESSAGES_PER_SECOND = 10_000
    daemon = Daemon(load_site(sys.argv[1]), clock=rigging, solver_factory=lambda: rigging)
    stop_on_signal(daemon.stop)
    daemon.run()
