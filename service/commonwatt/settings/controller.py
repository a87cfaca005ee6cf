"""The section that says how the battery's controller speaks."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from commonwatt.settings.base import Section

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}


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

    @property
    def kw_per_unit(self) -> float:
        return KW_PER_UNIT[self.unit] * (1 if self.positive == "charge" else -1)


class Controller(Section):
    """The battery's controller. See [controllers](controllers.md)."""

    dialect: Literal["native", "mapped", "victron"] = "native"
    """commonwatt's own JSON, the topics given here, or Victron Venus OS."""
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
        required, optional = {
            "native": ([], []),
            "mapped": (["soc", "power", "setpoint"], ["max_charge", "max_discharge", "poll"]),
            "victron": (["portal_id", "vebus_instance"], ["phases"]),
        }[self.dialect]
        if lacking := [key for key in required if getattr(self, key) is None]:
            raise ValueError(f"dialect '{self.dialect}' needs {' and '.join(lacking)}")
        if stray := self.model_fields_set - {"dialect", *required, *optional}:
            raise ValueError(f"dialect '{self.dialect}' does not use {', '.join(sorted(stray))}")
        path = self.setpoint.path if self.setpoint else None
        if path and not all(key.isidentifier() for key in path.split(".")):
            raise ValueError("setpoint.path must be plain keys joined by dots")
        return self
