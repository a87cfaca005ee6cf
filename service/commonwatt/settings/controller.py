"""The section that says how the battery's controller speaks."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from commonwatt.settings.base import Port, Section


def _one_topic(name: str) -> str:
    if not 0 < len(name) <= 500 or not name.isprintable() or {"+", "#"} & set(name):
        raise ValueError("must be one MQTT topic, without wildcards")
    return name


def _json_path(path: str) -> str:
    import jmespath

    try:
        jmespath.compile(path)
    except (ValueError, RecursionError):
        raise ValueError("not a JSON path such as battery.soc or packs[0].soc") from None
    return path


def _not_zero(factor: float) -> float:
    if not factor:
        raise ValueError("cannot be 0")
    return factor


DeviceName = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^[^\x00-\x1f]+$")]
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:%-]{1,253}$")]
UnitId = Annotated[int, Field(ge=0, le=255)]
Factor = Annotated[float, Field(ge=-1e6, le=1e6), AfterValidator(_not_zero)]
Topic = Annotated[str, AfterValidator(_one_topic)]
JsonPath = Annotated[str, Field(max_length=200), AfterValidator(_json_path)]


class SocTopic(Section):
    """Where the state of charge arrives."""

    topic: Topic
    """The full topic."""
    path: JsonPath | None = None
    """A JMESPath into the JSON, such as `battery.soc`. Without it the payload is the number."""
    unit: Literal["%", "fraction"]
    """The unit of the number."""


class PowerTopic(Section):
    """Where a power arrives or is sent."""

    topic: Topic
    """The full topic."""
    path: JsonPath | None = None
    """As for the SoC. For a setpoint, keys joined by dots."""
    unit: Literal["W", "kW", "MW"]
    """The unit of the number. Setpoints in `W` are whole numbers."""
    positive: Literal["charge", "discharge"] = "charge"
    """What a positive number means. Limits are read without their sign."""


class ControllerSettings(Section):
    """The battery's controller. See [controllers](controllers.md)."""

    dialect: Literal["native", "mapped", "victron", "modbus", "mqtt"] = "native"
    """commonwatt's own JSON, the topics given here, Victron Venus OS, or a `device` on Modbus TCP
    or on the broker."""
    device: DeviceName | None = None
    """Required for `modbus` and `mqtt`: a [shipped device](devices-list.md), or your own file."""
    host: Host | None = None
    """Required for `modbus`: the device's name or address."""
    port: Port = 502
    """For `modbus`."""
    unit_id: UnitId | None = None
    """For `modbus`. By default the one that is usual for the device."""
    topic: Topic | None = None
    """For `mqtt`: the start of the device's topics."""
    on_exit: Literal["hold", "release"] = "hold"
    """When the daemon stops, leave a `device` at 0 kW, or hand it back to its own control."""
    read_factor: Factor = 1.0
    """Multiplies the powers that are read: -1 turns the sign. `commission` says if it is needed."""
    write_factor: Factor = 1.0
    """The same for the setpoint."""
    soc: SocTopic | None = None
    """Required for `mapped`."""
    power: PowerTopic | None = None
    """Required for `mapped`."""
    setpoint: PowerTopic | None = None
    """Required for `mapped`."""
    max_charge: PowerTopic | None = None
    """The limit that the controller reports."""
    max_discharge: PowerTopic | None = None
    """The limit that the controller reports."""
    poll: list[Topic] = Field([], max_length=20)
    """Topics that get an empty message each heartbeat, for a controller that must be asked."""
    portal_id: str | None = Field(None, pattern=r"^[0-9A-Za-z]{1,32}$")
    """Required for `victron`: the VRM portal ID."""
    vebus_instance: int | None = Field(None, ge=0)
    """Required for `victron`: the device instance of the inverter."""
    phases: Literal[1, 2, 3] = 1
    """For `victron`: the setpoint is split evenly over so many phases."""

    @model_validator(mode="after")
    def _fits_its_dialect(self) -> Self:
        factors = ["read_factor", "write_factor"]
        required, optional = {
            "native": ([], []),
            "mapped": (
                ["soc", "power", "setpoint"],
                ["max_charge", "max_discharge", "poll", *factors],
            ),
            "modbus": (["device", "host"], ["port", "unit_id", "on_exit", *factors]),
            "mqtt": (["device"], ["topic", "on_exit", *factors]),
            "victron": (["portal_id", "vebus_instance"], ["phases", *factors]),
        }[self.dialect]
        if lacking := [key for key in required if getattr(self, key) is None]:
            raise ValueError(f"dialect '{self.dialect}' needs {' and '.join(lacking)}")
        if stray := self.model_fields_set - {"dialect", *required, *optional}:
            raise ValueError(f"dialect '{self.dialect}' does not use {', '.join(sorted(stray))}")
        path = self.setpoint.path if self.setpoint else None
        if path and not all(key.isidentifier() for key in path.split(".")):
            raise ValueError("setpoint.path must be plain keys joined by dots")
        return self
