"""Give an order to a site whose daemon is not running."""

import sqlite3
from contextlib import closing
from typing import Any

from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Timing
from commonwatt.control.snapshot import restore
from commonwatt.daemon.operator.orders import Order, obey
from commonwatt.daemon.process.clock import WallClock
from commonwatt.daemon.storage.folder import sole_use
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site


def leave_order(site: Site, order: Order) -> None:
    """Apply it to the saved state, from which the next daemon starts."""
    clock, recorder = WallClock(), BatchRecorder(None)
    unused: Any = None  # An order neither plans nor sends.
    manager = Manager(
        with_overrides(site, {"planner.activation_cost_eur_per_mwh": 0}),  # It may be "auto".
        clock=clock,
        forecasts=unused,
        solver=unused,
        controller=unused,
        recorder=recorder,
        timing=Timing(0, 0),
    )
    file = site.storage.directory / FILE_NAME
    try:
        with sole_use(file.parent), closing(Journal(file)) as journal:
            if saved := journal.state().get("manager"):
                restore(manager, saved)
            obey(order, manager, recorder, clock.now(), "command line")
            journal.write(recorder.cut(manager, clock.now()))
    except sqlite3.Error as error:
        raise InputError(f"{file}: {error}. Nothing was changed.") from None
