"""Try each inverter that may be limited: does it obey, lapse, and get its own limit back?"""

import math
import time
from collections.abc import Callable, Iterator

from commonwatt.adapters.devices.limiter import Order
from commonwatt.adapters.devices.plants import Inverter
from commonwatt.daemon.commissioning.bench import Bench
from commonwatt.daemon.commissioning.verdicts import Check

_LEAST_OUTPUT = 0.1
"""Of the rating. With less, a limit cannot be told from a cloud."""
_TOLERANCE = 0.02
"""Of the rating."""
_PATIENCE_TIMERS = 3


def try_inverters(bench: Bench, say: Callable[[str], None]) -> Iterator[Check]:
    for plant in bench.probe.devices.plants.values():
        for inverter in plant.inverters:
            say(f"Limiting {inverter.key}.")
            try:
                yield from _InverterTrial(bench, inverter).run()
            finally:
                inverter.limiter.order(Order(None))


class _InverterTrial:
    def __init__(self, bench: Bench, inverter: Inverter) -> None:
        self._bench, self._inverter, self._limiter = bench, inverter, inverter.limiter
        self._timer = math.ceil(bench.site.mqtt.setpoint_seconds)
        self._subject = f"{inverter.key} limit"

    def run(self) -> Iterator[Check]:
        inverter, limiter = self._inverter, self._limiter
        if inverter.values.is_asleep:
            yield Check(self._subject, "note", "It seems asleep for the night. Try it by day.")
            return
        # An earlier run may have left a limit.
        if not (self._release() and limiter.rating_kw and self._is_read_anew()):
            yield self._failure("It gave no reading.")
            return
        rating_kw, before_kw = limiter.rating_kw, inverter.output[1]
        is_sunny = before_kw >= _LEAST_OUTPUT * rating_kw
        limit_kw = (before_kw if is_sunny else rating_kw) / 2
        limiter.order(Order(limit_kw, None, self._timer))
        if not self._comes(lambda: limiter.is_settled):
            yield self._failure("It did not read the limit back.")
            return
        yield self._judge_output(before_kw, limit_kw, rating_kw, is_sunny)
        yield self._judge_timer()
        if not self._release():
            yield self._failure("It did not take its own limit back. Set that by hand.")

    def _judge_output(
        self, before_kw: float, limit_kw: float, rating_kw: float, is_sunny: bool
    ) -> Check:
        if not is_sunny:
            detail = f"It reads the limit back, but {before_kw:,.1f} kW is too little to see it."
            return Check(self._subject, "note", f"{detail} Try again in the sun.")
        inverter = self._inverter
        obeys = self._comes(lambda: inverter.output[1] <= limit_kw + _TOLERANCE * rating_kw)
        detail = (
            f"Limited to {limit_kw:,.1f} kW, it went from {before_kw:,.1f} to "
            f"{inverter.output[1]:,.1f} kW."
        )
        if obeys:
            return Check(self._subject, "pass", detail)
        return Check(self._subject, "fail", f"{detail} It ignores the limit. Allow remote control.")

    def _judge_timer(self) -> Check:
        limiter, subject = self._limiter, f"{self._inverter.key} timer"
        if not limiter.can_lapse:
            detail = (
                "It has no timer, or one that would lift its own limit too. After a crash, our "
                "limit stays until the daemon runs again."
            )
            return Check(subject, "note", detail)
        limiter.order(None)
        began = time.monotonic()
        if self._comes(lambda: limiter.kept_kw is None) and not limiter.fault:
            seconds = time.monotonic() - began
            return Check(subject, "pass", f"Within {seconds:.1f} s of silence the limit lapsed.")
        detail = f"Its timer of {self._timer} s did not end the limit, and would not after a crash."
        return Check(subject, "fail", limiter.fault or detail)

    def _release(self) -> bool:
        self._limiter.order(Order(None))
        return self._comes(lambda: self._limiter.is_settled)

    def _is_read_anew(self) -> bool:
        since = time.time()
        return self._comes(lambda: self._inverter.output[0] > since)

    def _comes(self, condition: Callable[[], bool]) -> bool:
        """Meanwhile the battery is held at 0 kW."""
        seconds = _PATIENCE_TIMERS * self._timer
        self._bench.hold(0.0, lambda leg: condition() or leg.end - leg.start > seconds)
        return condition()

    def _failure(self, detail: str) -> Check:
        why = self._inverter.values.fault or self._limiter.fault or ""
        return Check(self._subject, "fail", f"{detail} {why}".strip())
