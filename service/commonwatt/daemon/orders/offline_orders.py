"""Give an order to a site whose daemon is not running."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from commonwatt.activation_cost import with_activation_cost
from commonwatt.adapters.journal.correction import Summary
from commonwatt.adapters.journal.currency import require_currency
from commonwatt.adapters.journal.journal import Journal, LedgerPoint
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.adapters.state_payload import LimitState
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Timing
from commonwatt.control.snapshot import restore
from commonwatt.daemon.commissioning.record import apply_passes, lacking_a_pass
from commonwatt.daemon.orders.corrections import CorrectionOrder, check_closed, enter, work_out
from commonwatt.daemon.orders.orders import Order, obey
from commonwatt.daemon.process.clock import WallClock
from commonwatt.daemon.status.limit_states import describe_limits
from commonwatt.daemon.storage.folder import sole_use
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site

_VIA = "command line"


def leave_order(site: Site, order: Order) -> None:
    """Apply it to the saved state, from which the next daemon starts."""
    with _saved_state(site) as (manager, recorder, _):
        obey(order, manager, recorder, WallClock().now(), _VIA)


def leave_limit(site: Site, order: Order) -> list[LimitState]:
    """As `leave_order`. Returns the limits after it, which nobody watches for now."""
    if not order.limit and not (site.storage.directory / FILE_NAME).exists():
        return []
    with _saved_state(site) as (manager, recorder, journal):
        manager.timed_limits.apply(now := WallClock().now(), manager.batteries)
        obey(order, manager, recorder, now, _VIA)
        if any(circuit.is_held for circuit in manager.timed_limits.circuits.values()):
            apply_passes(manager, saved := journal.state(), lacking_a_pass(site, saved))
        limits = describe_limits(manager, WallClock().now())
    return [one.model_copy(update={"kept": None}) if one.kept else one for one in limits]


def correct_offline(site: Site, order: CorrectionOrder) -> Summary:
    """Points for InfluxDB wait in the journal for the next daemon."""
    if not (file := site.storage.directory / FILE_NAME).exists():
        raise InputError(f"Nothing is booked: there is no {file}.")
    ledger_point = None
    if site.influxdb:
        from commonwatt.adapters.influx.points import Points

        ledger_point = Points(site.site.id).ledger
    site = with_activation_cost(site) if order.kwh or order.battery else site
    with _saved_state(site, ledger_point) as (manager, recorder, journal):
        now = WallClock().now()
        check_closed(order, manager.ledger, now)
        correction = work_out(order, site, journal, now, _VIA)
        enter(correction, manager.ledger, recorder)
    return correction.summary


@contextmanager
def _saved_state(
    site: Site, ledger_point: LedgerPoint | None = None
) -> Iterator[tuple[Manager, BatchRecorder, Journal]]:
    """What is changed is written in one transaction, unless an error is raised."""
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
            require_currency(state := journal.state(), site.site.currency, file)
            if saved := state.get("manager"):
                restore(manager, saved)
            yield manager, recorder, journal
            journal.write(recorder.cut(manager, clock.now()), ledger_point)
    except sqlite3.Error as error:
        raise InputError(f"{file}: {error}. Nothing was changed.") from None
