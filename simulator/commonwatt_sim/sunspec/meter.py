"""A simulated grid meter behind SunSpec's model 203. Positive power is import."""

from commonwatt.timebase import HOUR
from commonwatt_sim.hardware.meters import SimulatedMeters
from commonwatt_sim.sunspec.registers import Registers

_METER, _LENGTH = 203, 105
_WATTS, _WATTS_EXPONENT, _EXPORTED, _IMPORTED = 18, 22, 38, 46


class SunSpecMeter:
    def __init__(self, meters: SimulatedMeters, unit_id: int, now: float) -> None:
        self._meters, self._counted_until = meters, now
        self._counters_wh = {_EXPORTED: 1.0, _IMPORTED: 1.0}  # 0 would mean that there is none.
        self.registers = Registers("battery-sim meter", unit_id, {_METER: _LENGTH})

    def refresh(self, now: float) -> None:
        seconds, self._counted_until = max(now - self._counted_until, 0.0), now
        if not (readings := self._meters.read(now)):
            self.registers.put_absent(_METER, _WATTS)
            for offset in self._counters_wh:
                self.registers.put(_METER, offset, "I", 0)
            return
        watts = 1000 * (readings[0].load_kw - readings[0].pv_kw)
        self.registers.put_scaled(_METER, _WATTS_EXPONENT, {_WATTS: watts})
        self._counters_wh[_IMPORTED if watts > 0 else _EXPORTED] += abs(watts) * seconds / HOUR
        for offset, wh in self._counters_wh.items():
            self.registers.put(_METER, offset, "I", int(wh) % 2**32)

    def write(self, index: int, words: list[int], now: float) -> bool:
        return False
