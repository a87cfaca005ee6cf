"""The likely causes when a battery's readings do not fit together, in words for the operator."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from commonwatt.words.details import Detail, detail, from_json, own_or, to_json

Cause = Literal["sign", "unit", "stuck", "capacity", "direction"]


@dataclass(frozen=True, slots=True)
class Fault:
    cause: Cause
    message: str
    unexplained: float = 0.0
    """How far SoC should have moved and did not, as a share of capacity."""
    sentence: dict[str, Any] | None = None
    """The key and values of `message`, which are saved with it. Earlier releases saved none."""

    @classmethod
    def of(cls, cause: Cause, message: Detail, unexplained: float = 0.0) -> Self:
        return cls(cause, message, unexplained, to_json(message))

    def explained(self) -> Detail:
        message = from_json(self.sentence, self.message)
        return own_or(message, detail("saved_fault", cause=message))


def disagreement(cause: Cause, moved: float, shown: float, capacity_kwh: float) -> Fault:
    """`moved` is the change of SoC that the power implies, and `shown` the one reported."""
    if cause == "sign":
        likely = detail("likely_sign")
    elif cause == "stuck":
        likely = detail("likely_stuck")
    elif cause == "capacity":
        likely = detail("likely_capacity", kwh=capacity_kwh * abs(moved / shown))
    elif abs(moved) > abs(shown):
        likely = detail("likely_watts")
    else:
        likely = detail("likely_unit")
    message = detail("disagreement", moved=moved, shown=shown, likely=likely)
    return Fault.of(cause, message, moved - shown)


def against_orders(power_kw: float, setpoint_kw: float) -> Fault:
    return Fault.of(
        "direction", detail("against_orders", power_kw=power_kw, setpoint_kw=setpoint_kw)
    )


def in_watts(power_kw: float, setpoint_kw: float) -> Fault:
    return Fault.of("unit", detail("in_watts", power_kw=power_kw, setpoint_kw=setpoint_kw))
