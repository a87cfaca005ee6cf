"""A period as the daemon recorded it."""

import logging
import math
import sqlite3
from contextlib import closing, suppress

import numpy as np

from commonwatt.adapters.journal.currency import require_currency
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.connections.site import Connections
from commonwatt.connections.tariffs import warn_if_out_of_date
from commonwatt.errors import InputError
from commonwatt.market.fleet_books import own_column
from commonwatt.market.ledger import PATIENCE_SECONDS, adds_up, cash_eur
from commonwatt.market.plant_books import SAVED
from commonwatt.series.inputs import FileInput
from commonwatt.series.members import shortest_interval
from commonwatt.series.read import Files
from commonwatt.settings.effects.countries import too_many_for_rounds, warn_if_preset_out_of_date
from commonwatt.settings.effects.rules import UNCOUNTED_YEARS
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt.sharing.pro_rata import window_means
from commonwatt.timebase import DAY, HOUR, floor_to, iso
from commonwatt_sim.settlement.battery_flows import (
    MOVED,
    add_alone_flows,
    fill_own_columns,
    moved_kwh,
)
from commonwatt_sim.settlement.member_records import MemberFiles, recorded_roster
from commonwatt_sim.settlement.period import Period, months_begin, overlap, price_again

log = logging.getLogger(__name__)

_STOCK_SECONDS = 7 * DAY
"""So long before a period, a battery counts as holding no generated energy, and one that is
imagined to follow its own meter as empty."""

_Row = tuple[int, int, dict[str, float]]


def from_journal(site: Site, since: float, until: float) -> Period:
    """The period has the shortest step or interval that was in use. Longer ones are spread."""
    file = site.storage.directory / FILE_NAME
    try:
        with closing(Journal(file, read_only=True)) as journal:
            require_currency(journal.state(), site.site.currency, file)
            if not (within := list(journal.ledger(floor_to(max(since, 0), HOUR), until))):
                raise InputError(f"{file} has no settled hour in that period.")
            # A gap at the period's edge is settled like any other, or no period would bill it.
            begins = next(journal.ledger(0, until))[0]
            last = next(journal.ledger(until, math.inf), within[-1])
            start, end = overlap(since, until, begins, sum(last[:2]), "journal")
            _refuse_open_hours(journal, min(since, months_begin(site, start)), end)
            first = months_begin(site, start)
            if any(
                one.behind is not None and (site.paid_incentive.pays or one.existing or one.owner)
                for one in site.fleet
            ):
                first = min(first, start - _STOCK_SECONDS)
            first, files = max(first, floor_to(begins, HOUR)), MemberFiles(site)
            booked = list(journal.ledger(first, end))
            step = min(seconds for _, seconds, _ in booked)
            step = min(step, shortest_interval(site, files.seconds or step))
            changes = {"planner.step_minutes": step // 60, "planner.replan_minutes": 60}
            # The activation cost is no cash, and "auto" would start a search.
            site = with_overrides(site, changes | {"planner.activation_cost_eur_per_mwh": 0})
            ledger, prices = _on_one_grid(booked, first, step, (end - first) // step)
            lead_steps = (start - first) // step
            fill_own_columns(site, ledger)
            roster, measured, held_kwh = recorded_roster(
                site, journal, files, first, len(prices), lead_steps, _batteries_kwh(site, ledger)
            )
    except sqlite3.Error as error:
        raise InputError(f"{file}: {error}.") from None
    inputs = roster.totals() | {
        "price": _whole_prices(site, prices, first, max(seconds for _, seconds, _ in booked))
    }
    conditions = Conditions.from_inputs(first, step, inputs)
    conditions.files_seconds = roster.files_seconds
    if site.needs_breakdown:
        conditions.by_member = roster.breakdown().recorded(conditions.clock)
    warn_if_out_of_date(site, conditions.clock[lead_steps:])
    warn_if_preset_out_of_date(site, start, end - 1)
    for warning in too_many_for_rounds(site, lambda: len(roster.members)):
        log.warning("%s", warning)
    if site.incentive.years and not site.incentive.years_from:
        log.warning(
            "incentive.years has no effect on `settle --journal`, because %s. %s",
            UNCOUNTED_YEARS.cause,
            UNCOUNTED_YEARS.remedy,
        )
    _even_within_intervals(site, conditions, ledger)
    _price_again(site, conditions, ledger, lead_steps)
    add_alone_flows(roster, ledger)
    return Period(roster, conditions, ledger, measured, lead_steps, held_kwh=held_kwh)


def _batteries_kwh(site: Site, ledger: dict[str, Floats]) -> dict[str | None, Floats]:
    """What the batteries at each meter added to its draw."""
    hours = site.planner.step_seconds / HOUR
    return {
        behind: np.subtract(*moved_kwh(site, ledger, pool))
        + hours * sum(one.standby_kw for one in pool)
        for behind, pool in site.pools().items()
    }


def _even_within_intervals(site: Site, conditions: Conditions, ledger: dict[str, Floats]) -> None:
    """The meter nets the battery over its interval, together with the load and PV behind it."""
    for pool in site.pools().values():
        if not (meter := Connections(site.of_pool(pool)).battery).trades_at_market:
            own = [own_column(one.id, name) for one in pool for name in MOVED if site.batteries]
            for name in own if site.plans_by_meter else [*MOVED, *own]:
                ledger[name] = window_means(ledger[name], meter.book.interval_steps(conditions))
    ledger |= zip(MOVED, moved_kwh(site, ledger, site.fleet), strict=True)


def _refuse_open_hours(journal: Journal, start: float, end: int) -> None:
    """Open hours would be billed as if the battery had rested, and never be made up for."""
    open_steps = journal.state().get("manager", {}).get("ledger", {}).get("open_steps", [])
    if waiting := [time for time, *_ in open_steps if start <= time < end]:
        raise InputError(
            f"The hour from {iso(floor_to(min(waiting), HOUR))} is not booked yet, since it waits "
            "for its price. Settle a period that ends before it, or put the price into "
            f"inputs.price.file and let the daemon run. It waits {PATIENCE_SECONDS // DAY} days "
            "at most."
        )


def _on_one_grid(
    booked: list[_Row], start: int, step: int, steps: int
) -> tuple[dict[str, Floats], Floats]:
    """The columns that add up, and the prices."""
    ledger = {name: np.zeros(steps) for _, _, row in booked for name in row if adds_up(name)}
    prices = np.full(steps, np.nan)
    for time, seconds, row in booked:
        rows = slice((time - start) // step, (time + seconds - start) // step)
        prices[rows] = row.get("price_eur_per_mwh", math.nan)
        for name in row.keys() & ledger.keys():
            ledger[name][rows] += row[name] * step / seconds
    return ledger, prices


def _whole_prices(site: Site, prices: Floats, start: int, booked_seconds: int) -> Floats:
    """The file adds prices that the journal lacks, or holds only as the mean of a longer step."""
    step = site.planner.step_seconds
    if (np.isnan(prices).any() or booked_seconds > step) and site.inputs.price:
        with suppress(InputError):  # A site may have only a feed.
            filed = FileInput.read(
                "price", site.inputs.price, site.zone, Files(site.site.currency)
            ).series
            fine = filed.on_grid(start, step, len(prices))
            is_mean = np.abs(window_means(fine, booked_seconds // step) - prices) < 0.01
            prices = np.where((np.isnan(prices) | is_mean) & ~np.isnan(fine), fine, prices)
    if (unpriced := np.isnan(prices)).any():
        log.warning(
            "%g h have no price in the journal or a file, and get the mean.",
            unpriced.sum() * step / HOUR,
        )
        prices[unpriced] = prices[~unpriced].mean() if not unpriced.all() else 0.0
    return prices


def _price_again(
    site: Site, conditions: Conditions, ledger: dict[str, Floats], lead_steps: int
) -> None:
    """The daemon priced the battery on what it knew then. Members' files may have come since."""

    def earned_eur() -> float:
        return cash_eur({name: float(kept[lead_steps:].sum()) for name, kept in ledger.items()})

    # The daemon priced the battery on PV that was then curtailed, so the two must differ.
    booked_eur, was_curtailed = earned_eur(), np.any(ledger.get(SAVED, 0.0))
    price_again(site, conditions, ledger)
    if not was_curtailed and abs(earned_eur() - booked_eur) > 0.01 + 0.01 * abs(booked_eur):
        log.warning(
            "The daemon booked %s for the battery. With the members' energy and the tariff "
            "as they are known now it earned %s, and that is settled.",
            site.money.amount(booked_eur),
            site.money.amount(earned_eur()),
        )
