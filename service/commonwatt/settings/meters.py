"""The section that says where live meters are."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from commonwatt.settings.base import Port, Section
from commonwatt.settings.controller import DeviceName, Factor, Host, Topic, UnitId

MAX_METERS = 5000


class Meter(Section):
    """A live meter. See [devices](devices.md#meters)."""

    device: DeviceName
    """A [shipped device](devices-list.md), or your own file."""
    topic: Topic | None = None
    """For a meter on the broker: the start of its topics."""
    host: Host | None = None
    """For a meter on Modbus TCP: its name or address."""
    port: Port = 502
    """With `host`."""
    unit_id: UnitId | None = None
    """With `host`. By default the one that is usual for the device."""
    measures: Literal["grid", "pv", "load"] = "grid"
    """The net flow from the grid, a PV plant, or consumption alone."""
    includes_battery: bool = False
    """Whether the battery's power passes through it."""
    member: str | None = None
    """Whose it is. By default the whole community's."""
    curtail: bool = False
    """Whether this PV inverter may be [limited](devices.md#limiting-an-inverter)."""
    read_factor: Factor = 1.0
    """Multiplies its power: -1 turns the sign."""
    period_seconds: float | None = Field(None, gt=0, le=3600)
    """Its longest silence, if it reports only changes. By default as in its device file."""

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        if self.topic and self.host:
            raise ValueError("give topic or host, but not both")
        if not self.host and (stray := self.model_fields_set & {"port", "unit_id"}):
            raise ValueError(f"{min(stray)} goes with host")
        if self.includes_battery and self.measures == "pv":
            raise ValueError('includes_battery goes with measures = "grid" or "load"')
        if self.curtail and self.measures != "pv":
            raise ValueError('curtail goes with measures = "pv"')
        return self


def check_meters(
    meters: Sequence[Meter], hosts: Collection[str | None], has: dict[str | None, set[str]]
) -> None:
    """`has` says whether each member, and the community, is known to have `pv` and `load`."""
    kinds: dict[str | None, set[str]] = defaultdict(set)
    places: dict[object, int] = {}
    for number, meter in enumerate(meters):
        kinds[meter.member].add(meter.measures)
        if meter.includes_battery and meter.member not in (None, *hosts):
            raise ValueError(
                f"meters.{number}.includes_battery: the battery is not behind '{meter.member}'. "
                "Set battery.behind, or remove the key"
            )
        place = meter.device, meter.topic, meter.host, meter.port, meter.unit_id
        if places.setdefault(place, number) != number:
            raise ValueError(f"meters.{number} is the same device as meters.{places[place]}")
    for member, measured in kinds.items():
        whose = f"'{member}'" if member else "the community"
        if {"grid", "load"} <= measured:
            raise ValueError(f"meters: {whose} has a grid meter, so remove its load meter")
        if "grid" not in measured and (unseen := has.get(member, set()) - measured):
            raise ValueError(
                f"meters: nothing measures the {min(unseen)} of {whose}. Add a grid meter or a "
                f"{min(unseen)} meter. A plant on its own connection is a member"
            )
