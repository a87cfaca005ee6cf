"""A simulated battery behind SunSpec's models for storage."""

import math

from commonwatt.control import reasons
from commonwatt.control.messages import Setpoint
from commonwatt_sim.hardware.battery import SimulatedBattery
from commonwatt_sim.sunspec.registers import Registers

_AC, _RATINGS, _CONTROLS, _STORAGE, _BATTERY = 701, 702, 704, 713, 802
_LENGTHS = {_AC: 153, _RATINGS: 50, _CONTROLS: 65, _STORAGE: 7, _BATTERY: 62}
# WSetEna, WSetMod, WSet, WSetRvrt, WSetEnaRvrt, WSetRvrtTms and WSetRvrtRem.
_ENABLED, _MODE, _WATTS, _LATER_WATTS, _LATER_ENABLED, _TIMER, _LEFT = 22, 23, 24, 26, 30, 31, 33
_IN_WATTS = 1


class SunSpecBattery:
    """Writing the setpoint, or enabling it, starts the timer. Its own control is to rest."""

    def __init__(self, battery: SimulatedBattery, unit_id: int, timer_fails_at: float) -> None:
        self._battery, self._timer_fails_at = battery, timer_fails_at
        self._reverts_at = math.inf
        self.registers = registers = Registers("battery-sim", unit_id, _LENGTHS)
        registers.put(_STORAGE, 8, "h", -2)
        registers.put(_BATTERY, 56, "h", -2)
        cells = battery.cells
        registers.put_scaled(_BATTERY, 53, {3: 1000 * cells.capacity_kwh})
        registers.put_scaled(
            _BATTERY, 54, {4: 1000 * cells.charge_kw, 5: 1000 * cells.discharge_kw}
        )

    def refresh(self, now: float) -> None:
        self._run_timer(now)
        registers, cells = self.registers, self._battery.cells
        if (reading := self._battery.read(now)) is None:
            registers.put_absent(_AC, 10)
            registers.put_absent(_BATTERY, 47)
            return
        registers.put_scaled(_AC, 116, {10: -1000 * reading.power_kw})
        registers.put_scaled(_BATTERY, 63, {47: -1000 * reading.power_kw})
        registers.put(_STORAGE, 4, "H", round(10_000 * reading.soc))
        registers.put(_BATTERY, 11, "H", round(10_000 * reading.soc))
        full_wh = 1000 * cells.capacity_kwh
        registers.put_scaled(_STORAGE, 7, {2: full_wh, 3: full_wh * reading.soc})
        limits_kw = {
            2: max(cells.charge_kw, cells.discharge_kw),
            10: cells.charge_kw,
            11: cells.discharge_kw,
            34: cells.charge_kw if reading.max_charge_kw is None else reading.max_charge_kw,
            35: cells.discharge_kw
            if reading.max_discharge_kw is None
            else reading.max_discharge_kw,
        }
        registers.put_scaled(_RATINGS, 45, {at: 1000 * kw for at, kw in limits_kw.items()})

    def write(self, index: int, words: list[int], now: float) -> bool:
        """Returns whether these registers can be written."""
        registers = self.registers
        first = index - registers.index(_CONTROLS, 0)
        if not _ENABLED <= first <= _LEFT - len(words):
            return False
        self._run_timer(now)
        registers.words[index : index + len(words)] = words
        if first < _LATER_WATTS:
            seconds = registers.get(_CONTROLS, _TIMER, "I")
            is_timed = seconds and registers.get(_CONTROLS, _ENABLED, "H")
            self._reverts_at = now + seconds if is_timed else math.inf
            self._obey(now)
        return True

    def _run_timer(self, now: float) -> None:
        registers = self.registers
        if now >= (then := self._reverts_at):
            self._reverts_at = math.inf
            if then < self._timer_fails_at:
                registers.put(_CONTROLS, _WATTS, "i", registers.get(_CONTROLS, _LATER_WATTS, "i"))
                registers.put(
                    _CONTROLS, _ENABLED, "H", registers.get(_CONTROLS, _LATER_ENABLED, "H")
                )
                self._obey(then)
        left = self._reverts_at - now
        registers.put(_CONTROLS, _LEFT, "I", math.ceil(left) if left < math.inf else 0)

    def _obey(self, now: float) -> None:
        get = self.registers.get
        is_on = get(_CONTROLS, _ENABLED, "H") == 1 and get(_CONTROLS, _MODE, "H") == _IN_WATTS
        power_kw = -get(_CONTROLS, _WATTS, "i") / 1000 if is_on else 0.0
        self._battery.send(Setpoint(0, power_kw, now, math.inf, reasons.PLAN), now)
