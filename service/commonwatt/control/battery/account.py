"""From a battery's readings to its stored energy, its wear and its books."""

from commonwatt.ageing.health import Health
from commonwatt.control.battery.outage import unseen_kwh
from commonwatt.control.battery.stored_energy import (
    JUMP,
    READINGS_TO_CONFIRM_ZERO,
    STANDBY_C,
    StoredEnergy,
)
from commonwatt.control.messages import Telemetry
from commonwatt.market.energy_book import EnergyBook
from commonwatt.planning.problem import Limits
from commonwatt.timebase import DAY, HOUR

LONGEST_SPREAD_SECONDS = 31 * DAY
"""A longer gap is likelier a wrong clock."""
_WORTH_WAITING_FOR, _WORTH_WAITING_FOR_AT_REST = 0.002, 0.03
"""An hour stays open while so much of the capacity is unconfirmed. The second is for a battery at
rest, whose SoC may confirm nothing for hours."""
_LONGEST_WAIT_SECONDS = 6 * HOUR


class BatteryAccount:
    """Energy is booked as it is measured, and taken out again if the SoC goes on to deny it."""

    def __init__(self, book: EnergyBook, rating_kw: float) -> None:
        self._book, self._rating_kw = book, rating_kw
        self._zeros = 0

    def take(
        self,
        stored: StoredEnergy,
        begin: float,
        reading: Telemetry,
        setpoint_kw: float,
        planned_kw: float,
        limits: Limits,
        health: Health,
        reserve_kw: float = 0.0,
    ) -> None:
        """A reading whose power has held since `begin`."""
        book, power_kw = self._book, reading.power_kw
        seconds = reading.time - begin
        kwh = power_kw * seconds / HOUR
        if stored.takes_exactly(reading.soc, kwh, limits):
            book.book(begin, reading.time, power_kw, planned_kw, reading.soc)
            return
        is_resting = not setpoint_kw and abs(power_kw) <= STANDBY_C * limits.capacity_kwh
        had_fault = stored.fault
        health.disregard(
            stored.take(reading.soc, 0.0 if is_resting else kwh, seconds, limits, setpoint_kw)
        )
        span = begin, reading.time, power_kw, planned_kw, stored.reported
        if is_resting:
            # Most answers to the frequency are as small as noise, but their energy really flows.
            (book.book if reserve_kw else book.book_standby)(*span)
            if not reserve_kw:
                stored.learned.rest(kwh, seconds / HOUR)
            return
        book.book_unconfirmed(*span)
        if had_fault or stored.fault:
            book.strike_unconfirmed()
        elif stored.comparison and stored.comparison.confirms:
            book.unconfirmed.clear()

    def bridge(
        self,
        stored: StoredEnergy,
        last: Telemetry,
        reading: Telemetry,
        ordered_until: float,
        limits: Limits,
        health: Health,
    ) -> bool:
        """The first reading after a gap. Returns whether it was believed.

        The battery is taken to have kept its last power until `ordered_until`.
        """
        seconds = max(reading.time - last.time, 0.0)
        if (
            not reading.soc
            and stored.reported > JUMP
            and self._zeros < READINGS_TO_CONFIRM_ZERO - 1
        ):
            self._zeros += 1  # A BMS that starts up says 0, which is not a whole discharge.
            return False
        self._zeros = 0
        ordered_seconds = 0.0 if stored.fault else min(max(ordered_until - last.time, 0.0), seconds)
        ordered_kwh = last.power_kw * ordered_seconds / HOUR
        change = reading.soc - stored.reported - stored.unreported
        kwh = unseen_kwh(change, ordered_kwh, seconds, self._rating_kw, limits)
        before = stored.soc
        if kwh is not None and not stored.fault:
            begin = max(last.time, reading.time - LONGEST_SPREAD_SECONDS)
            self._book.book_estimate(begin, reading.time, kwh, reading.soc)
            stored.jump_to(reading.soc)
            health.disregard(stored.soc - before - change)
        elif kwh is not None or seconds > HOUR:
            stored.jump_to(reading.soc)
            health.disregard(stored.soc - before)
        else:
            if ordered_kwh:
                self._book.book_estimate(
                    last.time, last.time + ordered_seconds, ordered_kwh, reading.soc
                )
            setpoint_kw = last.power_kw if ordered_kwh else 0.0
            health.disregard(stored.take(reading.soc, ordered_kwh, seconds, limits, setpoint_kw))
        if kwh is None and not stored.fault and (standby_kw := stored.learned.standby_kw):
            # It rested, and the SoC does not show what it drew meanwhile.
            begin = max(last.time + ordered_seconds, reading.time - LONGEST_SPREAD_SECONDS)
            if (hours := (reading.time - begin) / HOUR) > 0:
                self._book.book_estimate(begin, reading.time, standby_kw * hours, reading.soc)
        return True

    def certain_until(self, stored: StoredEnergy, time: float, limits: Limits) -> float:
        """Hours may be closed up to here. They wait while the SoC may yet deny their energy."""
        unconfirmed, comparison = self._book.unconfirmed, stored.comparison
        if not (unconfirmed and comparison):
            return time
        kwh = sum(map(sum, unconfirmed.values()))
        least = _WORTH_WAITING_FOR_AT_REST if comparison.rested_seconds else _WORTH_WAITING_FOR
        if kwh < least * limits.capacity_kwh:
            return time
        return min(max(min(unconfirmed), time - _LONGEST_WAIT_SECONDS), time)
