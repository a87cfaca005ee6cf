"""Sections that describe the battery and how it is planned."""

from typing import Literal, Self

from pydantic import Field, model_validator

from commonwatt.settings.base import Efficiency, Fraction, NotNegative, Positive, Section, given_or


class BatterySettings(Section):
    """The battery, seen from its AC terminals."""

    capacity_kwh: Positive
    """Nameplate capacity."""
    behind: str | None = None
    """The id of the member whose meter it is behind. By default it has its own."""
    share: Fraction = 0
    """Under fixed shares: the part of the supply that its own meter is offered."""
    max_charge_kw: NotNegative | None = None
    """Charging limit. By default 1C of today's capacity."""
    max_discharge_kw: NotNegative | None = None
    """Discharging limit. By default 1C of today's capacity."""
    min_power_kw: NotNegative = 0
    """A smaller setpoint becomes 0 kW."""
    standby_kw: NotNegative = 0
    """Constant draw for cooling and controls, beyond the battery's reported power."""
    soc_min: Fraction = 0.1
    """Lowest state of charge."""
    soc_max: Fraction = 1.0
    """Highest state of charge."""
    charge_efficiency: Efficiency = 0.95
    """Share of the energy drawn that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """Share of the energy released that is fed out."""

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min}) must be below soc_max ({self.soc_max})")
        most_kw = max(
            given_or(kw, self.capacity_kwh) for kw in (self.max_charge_kw, self.max_discharge_kw)
        )
        if self.min_power_kw > most_kw:
            raise ValueError(f"min_power_kw is above the battery's {most_kw:g} kW. Is it in watts?")
        if self.standby_kw > max(most_kw, self.capacity_kwh):
            raise ValueError("standby_kw is above the battery's own power. Is it in watts?")
        return self


NO_BATTERY = BatterySettings(capacity_kwh=1, max_charge_kw=0, max_discharge_kw=0)
"""Stands in where a site has none. It can move no energy."""


class Ageing(Section):
    """How cycles and time wear the battery."""

    cell: Literal["linear", "lfp", "nmc"] = "linear"
    """`linear` loses the same with each cycle. `lfp` and `nmc` are measured cells, which age by
    time, SoC, temperature and cycling."""
    temperature_c: float = Field(25, ge=-30, le=70)
    """The constant temperature of `lfp` and `nmc` cells."""
    cycle_life: Positive = 8000
    """Equivalent full cycles until `end_of_life_soh`."""
    end_of_life_soh: float = Field(0.8, gt=0, lt=1)
    """State of health at which the battery is replaced."""
    depth_exponent: float = Field(1.0, ge=1, le=5)
    """A cycle of depth D counts as D to this power. Above 1, deep cycles cost more."""
    calendar_fade_per_year: float = Field(0.0, ge=0, le=0.5)
    """State of health lost each year, whatever the use."""
    update_days: float = Field(7, gt=0, le=36_500)
    """Days between updates of the capacity."""
    noise_band: float = Field(0.005, ge=0, le=0.5)
    """Reversals smaller than this share of nameplate capacity are sensor noise."""

    @property
    def fade_per_cycle(self) -> float:
        return (1 - self.end_of_life_soh) / self.cycle_life


class PlannerSettings(Section):
    """What is optimised, how far ahead and how often."""

    mode: Literal["arbitrage", "self_consumption"] = "arbitrage"
    """`self_consumption` charges only from surplus and discharges only into need."""
    activation_cost_eur_per_mwh: NotNegative | Literal["auto"] = 30.0
    """A price for wear on each MWh stored and released. It steers plans, and is never cash. `auto`
    finds the best by replay, and may lower `soc_max`."""
    carbon_eur_per_tonne: NotNegative = 0
    """A price on the community's emissions, which needs `inputs.carbon`. It is never cash."""
    discharge_into_surplus: bool = True
    """Whether the battery may discharge while the community has a surplus."""
    follow_meter: bool = True
    """Whether each heartbeat adapts the power to the meter. If not, the planned power is only ever
    lowered."""
    step_minutes: Literal[15, 30, 60] = 60
    """Length of a step."""
    horizon_hours: int = Field(24, ge=1, le=168)
    """How far each plan looks ahead."""
    replan_minutes: int = Field(60, ge=15)
    """Time between plans: a whole number of steps, at most the horizon."""
    terminal: Literal["free", "hold"] = "free"
    """`hold` ends each plan with at least its starting energy."""
    solver: Literal["auto", "exact", "highs"] = "auto"
    """`auto` is exact where that is quick, and else proved within half a cent or 0.1% of each
    plan's optimum. `exact` and `highs` always find the optimum, which can take far longer."""
    time_limit_seconds: float = Field(60, gt=0, le=3600)
    """How long a solver may take. The daemon then keeps the last plan; other commands stop."""

    @model_validator(mode="after")
    def _replans_on_steps(self) -> Self:
        if self.replan_minutes % self.step_minutes:
            raise ValueError(
                f"replan_minutes ({self.replan_minutes}) must be a multiple of "
                f"step_minutes ({self.step_minutes})"
            )
        if self.replan_minutes > 60 * self.horizon_hours:
            raise ValueError(
                f"replan_minutes ({self.replan_minutes}) is longer than horizon_hours "
                f"({self.horizon_hours}), which would leave time without a plan"
            )
        return self

    @property
    def step_seconds(self) -> int:
        return 60 * self.step_minutes

    @property
    def horizon_steps(self) -> int:
        return 60 * self.horizon_hours // self.step_minutes


class Grid(Section):
    """The grid connection that the battery is behind."""

    import_limit_kw: NotNegative | None = None
    """The most that may be drawn."""
    export_limit_kw: NotNegative | None = None
    """The most that may be fed in."""
    includes_meter: bool = False
    """Whether the metered PV and load share this connection. If so, the battery idles while they
    are unknown."""
    hold_limit: bool = False
    """Whether batteries [cover what the others draw or feed in](limits.md) beyond the limits."""
