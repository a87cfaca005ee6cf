"""The device file. Each key's docstring becomes its line in the reference."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from commonwatt.adapters.devices.formulas import evaluate, names_in, terms_of
from commonwatt.errors import suggest
from commonwatt.settings.base import Section
from commonwatt.settings.controller import JsonPath, Topic

UNITS = {
    "": 1.0,
    "fraction": 1.0,
    "%": 0.01,
    "W": 1e-3,
    "kW": 1.0,
    "MW": 1e3,
    "Wh": 1e-3,
    "kWh": 1.0,
}
"""What one of each is in kW, in kWh or as a fraction."""
VARIABLES = ("power_kw", "charge_kw", "discharge_kw", "timeout_seconds")
"""What a write's values may name, beside the points."""
_MODBUS_KEYS = {"address", "model", "table", "scale_factor", "length", "word_order", "share_of"}
_MQTT_KEYS = {"topic", "write_topic", "path", "lasting"}


def _checked(formula: str) -> str:
    terms_of(formula)
    return formula


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _as_text(value: object) -> object:
    return repr(value) if type(value) in (int, float) else value


Name = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]{0,63}$")]
Formula = Annotated[str, Field(max_length=500), BeforeValidator(_as_text), AfterValidator(_checked)]
Formulas = Annotated[list[Formula], BeforeValidator(_listed), Field(max_length=10)]
Address = Annotated[int, Field(ge=0, le=0xFFFF)]


class Point(Section):
    """One value of the device."""

    unit: Literal["", "fraction", "%", "W", "kW", "MW", "Wh", "kWh"] = ""
    """Formulas get kW, kWh or a fraction."""
    scale: float = 1.0
    """Multiplies the raw number to give `unit`. It may be negative."""
    type: (
        Literal["u16", "i16", "u32", "i32", "u64", "i64", "f32", "acc32", "acc64", "text"] | None
    ) = None
    """Required for Modbus; `acc` is a SunSpec counter. For MQTT, `text` is a number in quotes."""
    absent: list[float | str] = Field([], max_length=20)
    """Raw values that mean "no value". Modbus adds the one that is usual for the type."""
    least: float | None = None
    """Lower values read as this, in the unit of formulas."""
    most: float | None = None
    """The same for higher values."""
    optional: bool = False
    """Whether a missing value counts as 0."""
    expect: float | str | None = None
    """For Modbus: nothing is read or written unless it has this value."""
    advice: str = Field("", max_length=300)
    """Shown if `expect` or a setting fails."""

    address: Address | None = None
    """The register on the wire, or its offset from the id of `model`."""
    model: Annotated[list[Address], BeforeValidator(_listed)] = Field([], max_length=10)
    """SunSpec models. The first that the device has is used."""
    table: Literal["holding", "input"] = "holding"
    """The kind of register."""
    scale_factor: Address | None = None
    """The `address` of its power of ten."""
    length: int = Field(8, ge=1, le=32)
    """The registers of a `text`."""
    word_order: Literal["high_first", "low_first"] | None = None
    """Instead of that of `[modbus]`."""
    write_only: bool = False
    """For Modbus: it cannot be read back."""
    share_of: Name | None = None
    """A point, such as a rating, that divides what is written."""

    topic: Topic | None = None
    """Where it arrives. `{topic}` is the site file's `topic`."""
    write_topic: Topic | None = None
    """Where it is sent."""
    path: JsonPath | None = None
    """A JMESPath, unless the payload is the number."""
    lasting: bool = False
    """Whether it stays valid until the next message."""

    @property
    def factor(self) -> float:
        return self.scale * UNITS[self.unit]

    @property
    def is_power(self) -> bool:
        return self.unit in ("W", "kW", "MW")

    @property
    def words(self) -> int:
        """How many registers it takes."""
        return self.length if self.type == "text" else int(str(self.type)[-2:]) // 16

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if not self.scale:
            raise ValueError("scale cannot be 0")
        return self


class Quantities(Section):
    """Each is a formula or a list of them. The first with a value counts."""

    power_kw: Formulas = Field([])
    """Positive charges a battery, or is imported through a meter."""
    soc: Formulas = Field([])
    """A battery's state of charge."""
    max_charge_kw: Formulas = Field([])
    """What a battery allows now. The sign is ignored."""
    max_discharge_kw: Formulas = Field([])
    """The same for discharging."""
    import_kwh: Formulas = Field([])
    """A meter's counter. Counters stand in for a missing power."""
    export_kwh: Formulas = Field([])
    """Its other counter."""
    time: Formulas = Field([])
    """The device's Unix time, which is only shown."""


class Write(Section):
    """One request."""

    points: Annotated[list[Name], BeforeValidator(_listed)] = Field(min_length=1, max_length=10)
    """Several must be adjoining registers."""
    values: Formulas
    """A formula for each. It may name points, `power_kw` (positive charges), `charge_kw`,
    `discharge_kw` and `timeout_seconds`."""
    when: Literal["always", "charging", "discharging", "idle"] = "always"
    """By the setpoint."""
    setting: bool = False
    """Whether to write only if the device's value differs, as `setup` always does."""


class Writes(Section):
    """Requests to a battery, sent in order."""

    setup: list[Write] = Field([], max_length=20)
    """Before the first setpoint. Each is read back."""
    heartbeat: list[Write] = Field([], max_length=20)
    """With each setpoint."""
    release: list[Write] = Field([], max_length=20)
    """At the exit, if `controller.on_exit` is `release`."""


class Limit(Section):
    """One way to limit a PV inverter. All but `rating_kw` and `enable_once` name a point."""

    rating_kw: Formulas = Field(min_length=1)
    """The power at 100%: a number, or as in `[read]`."""
    value: Name
    """The limit: a power or a share of the rating, by its `unit`."""
    enabled: Name | None = None
    """1 switches the limit on, and 0 off."""
    enable_once: bool = False
    """Whether to write `enabled` only if the device's value differs."""
    timer: Name | None = None
    """Seconds until an unrepeated limit ends. 0 must mean never."""
    fallback: Name | None = None
    """The limit after the timer, in the same kind of unit as `value`."""
    fallback_enabled: Name | None = None
    """What `enabled` becomes after the timer."""

    @property
    def written(self) -> list[str]:
        names = self.value, self.enabled, self.timer, self.fallback, self.fallback_enabled
        return [name for name in names if name]

    @property
    def rating_points(self) -> list[str]:
        return [name for formula in self.rating_kw for name in names_in(formula)]


class Modbus(Section):
    """For a device on Modbus TCP."""

    unit_id: int = Field(1, ge=0, le=255)
    """Unless the site file gives one."""
    word_order: Literal["high_first", "low_first"] = "high_first"
    """Of values that span several registers."""
    most_registers: int = Field(125, ge=4, le=125)
    """In one request."""
    largest_gap: int = Field(0, ge=0, le=124)
    """Unused registers that one request may span, outside SunSpec models."""
    poll_seconds: float = Field(2, ge=0.05, le=300)
    """Time between readings, at most one heartbeat."""
    timeout_seconds: float = Field(3, gt=0, le=30)
    """The longest wait for an answer."""
    pause_seconds: float = Field(0, ge=0, le=30)
    """The wait after connecting."""
    settle_seconds: float = Field(0, ge=0, le=5)
    """How long a setting may take to read back."""


class Mqtt(Section):
    """For a device on the site's broker."""

    format: Literal["json", "p1"] = "json"
    """`json` takes bare numbers too. `p1` is a meter's telegram, with keys like `"1-0:1.7.0"`."""
    poll: dict[Topic, str] = Field({}, max_length=40)
    """Topics and payloads to send with each heartbeat."""


class Device(Section):
    """A battery or a meter. It has either `[modbus]` or `[mqtt]`."""

    format: Literal[1, 2] = 1
    """The format's version. 2 adds `[[limit]]`."""
    title: str = Field(max_length=200)
    """Shown to people."""
    kind: Literal["battery", "meter"]
    """What it is."""
    sources: list[str] = Field([], max_length=20)
    """Where its facts come from."""
    tried_on_hardware: bool = False
    """Whether it has met real hardware."""
    sign_confirmed: bool = True
    """If false, a battery must pass `commission` before `run`."""
    notes: str = Field("", max_length=2000)
    """Instructions for the installer."""
    same_wiring_as: list[str] = Field([], max_length=20)
    """Checksums of earlier versions whose commissioning still holds."""
    period_seconds: float | None = Field(None, gt=0)
    """The longest silence of a meter that reports only changes."""
    longest_heartbeat_seconds: float | None = Field(None, gt=0)
    """For a device whose time-out is fixed."""
    modbus: Modbus | None = None
    mqtt: Mqtt | None = None
    points: dict[Name, Point] = Field(min_length=1, max_length=200)
    read: Quantities
    write: Writes = Writes()
    limit: list[Limit] = Field([], max_length=5)
    """The first whose points all have a value is used."""

    def is_readable(self, name: str) -> bool:
        return bool(self.points[name].topic) if self.mqtt else not self.points[name].write_only

    def quantity(self, name: str, value_of: Callable[[str], float | None]) -> float | None:
        values = (evaluate(formula, value_of) for formula in getattr(self.read, name))
        return next((value for value in values if value is not None), None)

    def names_of(self, *quantities: str) -> set[str]:
        """The points that these quantities use, or all of them."""
        chosen = (
            f for name, formulas in self.read if name in (quantities or [name]) for f in formulas
        )
        return {name for formula in chosen for name in names_in(formula)}

    @property
    def writes(self) -> list[Write]:
        return [*self.write.setup, *self.write.heartbeat, *self.write.release]

    @model_validator(mode="after")
    def _fits_its_transport(self) -> Self:
        if (self.modbus is None) == (self.mqtt is None):
            raise ValueError("give either [modbus] or [mqtt]")
        for name, point in self.points.items():
            foreign = _MQTT_KEYS if self.modbus else _MODBUS_KEYS | {"expect", "write_only"}
            if stray := point.model_fields_set & foreign:
                raise ValueError(f"points.{name}: {min(stray)} is for the other transport")
            if self.modbus and (point.address is None or point.type is None):
                raise ValueError(f"points.{name} needs address and type")
            if self.modbus:
                _check_registers(name, point, self.modbus)
            if name in VARIABLES:
                raise ValueError(f"points.{name}: that name stands for the setpoint. Take another")
        return self

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        read, is_battery = self.read, self.kind == "battery"
        if is_battery and not (read.soc and read.power_kw and self.write.heartbeat):
            raise ValueError("a battery needs read.soc, read.power_kw and write.heartbeat")
        if not is_battery and not (read.power_kw or read.import_kwh or read.export_kwh):
            raise ValueError("a meter needs read.power_kw or a counter")
        if not is_battery and (self.writes or read.soc):
            raise ValueError("a meter has no SoC, and nothing is written to it")
        used = {name for write in self.writes for f in write.values for name in names_in(f)}
        used |= {point.share_of for point in self.points.values() if point.share_of}
        used = (used - set(VARIABLES)) | self.names_of()
        used |= {name for way in self.limit for name in way.rating_points}
        written = {name for write in self.writes for name in write.points}
        written |= {name for way in self.limit for name in way.written}
        if unknown := (used | written) - set(self.points):
            raise ValueError(f"'{min(unknown)}' is no point. {suggest(min(unknown), self.points)}")
        for name in used:
            if not self.is_readable(name):
                raise ValueError(f"points.{name} is used in a formula, but cannot be read")
            if self.modbus and self.points[name].type == "text":
                raise ValueError(f"points.{name} is used in a formula, but is text")
        for write in self.writes:
            self._check(write)
        return self

    @model_validator(mode="after")
    def _takes_every_setpoint(self) -> Self:
        if any(write.when != "always" for write in [*self.write.setup, *self.write.release]):
            raise ValueError("when is for write.heartbeat only")
        cases = {write.when for write in self.write.heartbeat}
        lacking = {"charging", "discharging", "idle"} - cases
        if cases and "always" not in cases and lacking:
            raise ValueError(
                f"write.heartbeat has nothing for {min(lacking)}, so the old setpoint would stay"
            )
        return self

    @model_validator(mode="after")
    def _can_limit(self) -> Self:
        if self.limit and (self.format < 2 or self.kind != "meter"):
            raise ValueError('[[limit]] needs format = 2 and kind = "meter"')
        for way in self.limit:
            if len(set(way.written)) < len(way.written):
                raise ValueError("limit: each key needs a point of its own")
            for name in way.written:
                self._check(Write(points=[name], values=["0"]))
                if name != way.timer and not self.is_readable(name):
                    raise ValueError(f"limit: {name} must be readable, to be given back later")
            limits = [self.points[name] for name in (way.value, way.fallback) if name]
            if not any(
                all(p.is_power if as_power else p.unit in ("%", "fraction") for p in limits)
                for as_power in (True, False)
            ):
                raise ValueError("limit: value and fallback need a unit, both of power or of share")
            if (way.fallback and not way.timer) or (way.fallback_enabled and not way.fallback):
                raise ValueError("limit: fallback needs timer, and fallback_enabled needs fallback")
        return self

    def _check(self, write: Write) -> None:
        points, names = [self.points[name] for name in write.points], ", ".join(write.points)
        if len(points) != len(write.values):
            raise ValueError(f"the write to {names} needs one value for each point")
        if any(
            p.table == "input" or p.type == "text" or (self.mqtt and not p.write_topic)
            for p in points
        ):
            needs = "a write_topic" if self.mqtt else "a holding register"
            raise ValueError(f"writing to {names} needs a number with {needs}")
        if self.modbus and any(
            (after.model, after.address) != (one.model, (one.address or 0) + one.words)
            for one, after in pairwise(points)
        ):
            raise ValueError(f"{names} do not adjoin in this order, so write them one by one")


def _check_registers(name: str, point: Point, terms: Modbus) -> None:
    first = point.address or 0
    used = [first, first + point.words - 1]
    used += [] if point.scale_factor is None else [point.scale_factor]
    if max(used) > 0xFFFF or max(used) - min(used) >= terms.most_registers:
        raise ValueError(
            f"points.{name} must fit in one request of {terms.most_registers} registers, "
            "with its scale factor"
        )
    if point.expect is not None and isinstance(point.expect, str) != (point.type == "text"):
        raise ValueError(f"points.{name}: expect must be in quotes for text, and else a number")
