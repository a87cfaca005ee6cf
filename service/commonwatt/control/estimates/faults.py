"""The likely causes when a battery's readings do not fit together, in words for the operator."""

from dataclasses import dataclass
from typing import Literal

Cause = Literal["sign", "unit", "stuck", "capacity", "direction"]


@dataclass(frozen=True, slots=True)
class Fault:
    cause: Cause
    message: str
    unexplained: float = 0.0
    """How far SoC should have moved and did not, as a share of capacity."""


def disagreement(cause: Cause, moved: float, shown: float, capacity_kwh: float) -> Fault:
    """`moved` is the change of SoC that the power implies, and `shown` the one reported."""
    facts = f"By its power, the SoC should have changed by {moved:+.0%}, and not by {shown:+.0%}."
    if cause == "sign":
        likely = "The sign of the power is probably reversed."
    elif cause == "stuck":
        likely = "The SoC value is probably stuck."
    elif cause == "capacity":
        kwh = capacity_kwh * abs(moved / shown)
        likely = f"The capacity is probably wrong: it looks like {kwh:,.1f} kWh."
    elif abs(moved) > abs(shown):
        likely = "The unit of the power is probably wrong: watts read as kW. Or the SoC is stuck."
    else:
        likely = "The unit of the power is probably wrong, or its value is stuck."
    return Fault(cause, f"{facts} {likely}", moved - shown)


def against_orders(power_kw: float, setpoint_kw: float) -> Fault:
    return Fault(
        "direction",
        f"The battery runs at {power_kw:+.1f} kW when it is sent {setpoint_kw:+.1f} kW. "
        "The sign of the setpoint or of the power is probably reversed.",
    )


def in_watts(power_kw: float, setpoint_kw: float) -> Fault:
    return Fault(
        "unit",
        f"The battery reports {power_kw:+,.0f} kW when it is sent {setpoint_kw:+.1f} kW. "
        "The unit of the power is probably watts.",
    )
