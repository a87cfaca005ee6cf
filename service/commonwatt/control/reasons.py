"""Why a setpoint has its value. These words are on the wire, so they never change."""

from typing import Final

PLAN: Final = "plan"
OVERRIDE: Final = "override"
HOLD: Final = "hold"
NO_PLAN: Final = "no_plan"
NO_TELEMETRY: Final = "no_telemetry"
STALE_TELEMETRY: Final = "stale_telemetry"
STALE_METER: Final = "stale_meter"
SOC_MAX: Final = "soc_max"
SOC_MIN: Final = "soc_min"
POWER_LIMIT: Final = "power_limit"
CONTROLLER_LIMIT: Final = "controller_limit"
GRID_LIMIT: Final = "grid_limit"
METERED_SURPLUS: Final = "metered_surplus"
METERED_NEED: Final = "metered_need"
SHUTDOWN: Final = "shutdown"
