"""The ways in which simulated devices can differ from ideal ones."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

from commonwatt.errors import InputError, suggest

NEVER = math.inf


def _habit(usual: float, least: float, most: float, meaning: str, off: float = 0.0) -> Any:
    return field(default=off, metadata={"usual": usual, "range": (least, most), "is": meaning})


def _from_then_on(meaning: str) -> Any:
    return _habit(0, 0, 1e9, f"{meaning}, from so many seconds after the start", NEVER)


@dataclass(frozen=True, slots=True)
class Habits:
    """By default all are off. A point is a hundredth of the capacity."""

    soc_step: float = _habit(1, 0, 25, "SoC is rounded to so many points")
    flicker: float = _habit(1, 0, 10, "SoC is off by up to so many points, anew in each reading")
    sag: float = _habit(2, 0, 20, "SoC reads so many points low at 1C out, and high at 1C in")
    drift: float = _habit(2, -50, 50, "SoC drifts so many points a day, until nearly full or empty")
    false_full: float = _habit(60, 0, 1e9, "SoC reads 100% for so many seconds, and recalibrates")
    overshoot: float = _habit(1, 0, 10, "SoC reads so many points above 100% at the top")
    zeros: float = _habit(3600, 1, 1e9, "SoC reads 0 up to five times, every so many seconds")
    flat_middle: float = _habit(
        4, 0, 15, "SoC moves too slowly in the middle of an LFP curve, by up to so many points"
    )
    taper: float = _habit(5, 0, 50, "Power falls off within so many points of full and empty")
    reported_taper: float = _habit(5, 0, 50, "The same, and each reading gives the limit")
    power_limit: float = _habit(0.5, 0, 1, "It allows this share of its rating, and says so", 1.0)
    standby: float = _habit(0.15, 0, 1000, "It draws so many kW from the grid at rest")
    self_discharge: float = _habit(1, 0, 1e6, "The cells lose so many points a day")
    capacity: float = _habit(0.92, 0.01, 100, "The capacity is this multiple of the setting", 1.0)
    efficiency: float = _habit(0.98, 0.5, 1.5, "The same for each efficiency, up to 100%", 1.0)
    ramp: float = _habit(5, 0, 3600, "It takes so many seconds from rest to its rating")
    delay: float = _habit(2, 0, 3600, "It acts on a setpoint so many seconds late")
    noise: float = _habit(0.2, 0, 1000, "Its power reads up to so many kW off")
    loss: float = _habit(0.05, 0, 1, "This share of its readings is lost")
    clock_offset: float = _habit(5, -1e6, 1e6, "Its clock is so many seconds ahead")
    link_delay: float = _habit(2, 0, 3600, "A setpoint takes so many seconds to arrive")
    link_refusals: float = _habit(0.01, 0, 1, "This share of setpoints is refused, for 0 kW")

    reversed_sign: float = _from_then_on("Setpoint and reading have the wrong sign")
    reversed_reading: float = _from_then_on("The reading has the wrong sign")
    reversed_setpoint: float = _from_then_on("It does the opposite of the setpoint")
    watts: float = _from_then_on("Its power is sent in watts")
    stuck_soc: float = _from_then_on("SoC stays as it is")
    no_timeout: float = _from_then_on("It keeps its last setpoint for ever")
    link_refuses: float = _from_then_on("Each setpoint is refused, for 0 kW")
    wrong_capacity: float = _habit(0.45, 0.01, 100, "As `capacity`, but far off", 1.0)

    meter_noise: float = _habit(0.2, 0, 1000, "A meter reads up to so many kW off")
    meter_lag: float = _habit(5, 0, 120, "A meter shows the power of so many seconds ago")
    meter_counters: float = _habit(40, 0, 60, "A meter shows the mean of the last so many seconds")
    meter_on_change: float = _habit(
        30, 0, 3600, "A meter reports only a change, or after so many seconds, and says so"
    )
    meter_loss: float = _habit(0.05, 0, 1, "This share of a meter's readings is lost")
    meter_includes_battery: float = _habit(1, 0, 1, "The battery is in its meter's reading")
    meter_silent: float = _from_then_on("The first meter is silent")
    meter_frozen: float = _from_then_on("The first meter repeats its last reading")
    meter_watts: float = _from_then_on("The first meter sends watts")
    meter_sentinel: float = _habit(0.05, 0, 1, "This share of the first meter's PV reads 65,535")

    inverter_own_limit: float = _habit(0.7, 0, 1, "A PV inverter has a limit of its own", 1.0)
    inverter_model_123: float = _habit(1, 0, 1, "A PV inverter has model 123 instead of 704")
    inverter_ignores_limit: float = _from_then_on("A PV inverter takes a limit and ignores it")
    inverter_no_timeout: float = _from_then_on("A PV inverter keeps its last limit for ever")

    def chosen(self) -> dict[str, float]:
        """Those that are on, by their names on the command line."""
        values = {name: getattr(self, one.name) for name, one in CATALOGUE.items()}
        return {name: value for name, value in values.items() if value != CATALOGUE[name].default}


CATALOGUE = {one.name.replace("_", "-"): one for one in fields(Habits)}


def parse_habits(texts: Iterable[str]) -> Habits:
    """Each text is NAME or NAME=VALUE."""
    values = {}
    for text in texts:
        name, has_value, given = (part.strip() for part in text.partition("="))
        if (habit := CATALOGUE.get(name)) is None:
            raise InputError(f"--habit {text}: there is no such habit. {suggest(name, CATALOGUE)}")
        about = habit.metadata
        try:
            value = float(given if has_value else about["usual"])
        except ValueError:
            value = math.nan
        least, most = about["range"]
        if not least <= value <= most:
            raise InputError(
                f"--habit {text}: give a number from {least:g} to {most:g}, such as "
                f"{name}={about['usual']:g}. {about['is']}."
            )
        values[habit.name] = value
    return Habits(**values)
