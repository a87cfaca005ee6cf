"""The section that lists several batteries, and what some of them come to as one."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import field_validator, model_validator

from commonwatt.settings.base import given_or, topic_safe
from commonwatt.settings.controller import ControllerSettings
from commonwatt.settings.plant import Ageing, BatterySettings

MAX_BATTERIES = 200
SITE_BATTERY = "battery"
"""The id of the battery that `[battery]` describes."""


class ListedBattery(BatterySettings):
    """One of [several batteries](batteries.md). Those with no `behind` share one meter."""

    id: str
    """Names it in topics and commands: up to 64 letters, digits, `-` and `_`."""
    control: Literal["planned", "own_meter"] = "planned"
    """`own_meter` charges from its own meter's surplus and covers its need, whatever the prices."""
    existing: bool = False
    """Whether it is there already. It then costs nothing, and earns only what planning adds."""
    owner: str | None = None
    """The member whom `settle` credits with what it would have earned alone. By default the
    community, unless it is `existing`."""
    ageing: Ageing | None = None
    controller: ControllerSettings | None = None

    @field_validator("id")
    @classmethod
    def _safe_in_topics(cls, value: str) -> str:
        return topic_safe(value)

    @model_validator(mode="after")
    def _has_a_meter_to_follow(self) -> Self:
        if self.behind is None and (self.existing or self.control == "own_meter"):
            key = "existing" if self.existing else 'control = "own_meter"'
            raise ValueError(f"{key} is for a battery behind a member's meter, so set behind")
        return self

    @property
    def settings(self) -> BatterySettings:
        """The keys that `[battery]` has too."""
        keys = self.model_fields_set & BatterySettings.model_fields.keys()
        return BatterySettings.model_construct(**{key: getattr(self, key) for key in keys})


def combined(batteries: Sequence[BatterySettings]) -> BatterySettings:
    """As one battery. It is behind a meter only if all of them are behind that one."""
    capacity_kwh = sum(battery.capacity_kwh for battery in batteries)

    def mean(key: str) -> float:
        return float(sum(getattr(b, key) * b.capacity_kwh for b in batteries) / capacity_kwh)

    def power_kw(key: str) -> float | None:
        given = [getattr(battery, key) for battery in batteries]
        parts = (given_or(kw, b.capacity_kwh) for kw, b in zip(given, batteries, strict=True))
        return None if given.count(None) == len(given) else sum(parts)

    meters = {battery.behind for battery in batteries}
    return BatterySettings.model_construct(
        capacity_kwh=capacity_kwh,
        behind=meters.pop() if len(meters) == 1 else None,
        share=sum(battery.share for battery in batteries if battery.behind is None),
        max_charge_kw=power_kw("max_charge_kw"),
        max_discharge_kw=power_kw("max_discharge_kw"),
        min_power_kw=min(battery.min_power_kw for battery in batteries),
        standby_kw=sum(battery.standby_kw for battery in batteries),
        soc_min=mean("soc_min"),
        soc_max=mean("soc_max"),
        charge_efficiency=mean("charge_efficiency"),
        discharge_efficiency=mean("discharge_efficiency"),
    )
