"""Readings, orders, setpoints and plans as JSON. The published schemas come from these models."""

from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import repeat
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AliasChoices,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from commonwatt.connections.timed import TimedLimit
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry
from commonwatt.errors import InputError
from commonwatt.money import EURO
from commonwatt.planning.problem import Plan
from commonwatt.timebase import DAY, iso
from commonwatt.words.details import detail

MAX_PAYLOAD_BYTES = 256 * 1024
LONGEST_OVERRIDE_DAYS = 7
LONGEST_LIMIT_DAYS = 366

Time = Annotated[
    AwareDatetime,
    PlainSerializer(lambda moment: iso(moment.timestamp()), str),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Kilowatts = Annotated[float, Field(ge=-1e7, le=1e7)]
LimitKilowatts = Annotated[float, Field(ge=0, le=1e7)]
BatteryId = Annotated[str, Field(min_length=1, max_length=64)]


def moment(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)


class Payload(BaseModel):
    """Readers ignore keys that they do not know, so that keys can be added."""

    model_config = ConfigDict(
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
        validate_by_name=True,
        defer_build=True,
    )


class Versioned(Payload):
    version: Literal[1] = Field(1, validation_alias="schema", serialization_alias="schema")


_P = TypeVar("_P", bound=Payload)


def check_size(data: bytes | bytearray) -> None:
    if len(data) > MAX_PAYLOAD_BYTES:
        raise InputError(detail("payload_too_large", size=len(data), most=MAX_PAYLOAD_BYTES))


def parse(model: type[_P], data: bytes | bytearray) -> _P:
    check_size(data)
    try:
        return model.model_validate_json(data, strict=True)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))[:80] or "The payload"
        raise InputError(f"{where}: {first['msg'].removeprefix('Value error, ')}.") from None


class SetpointPayload(Versioned):
    """The power that the battery should run at, until `valid_until`."""

    id: int
    """Rises with each setpoint."""
    power_kw: Kilowatts
    """At the AC terminals. Positive charges."""
    issued_at: Time
    valid_until: Time
    """From this time on, go idle."""
    reason: str
    """Why the power has this value."""
    reserve_kw: LimitKilowatts = 0.0
    """The frequency reserve to deliver on top of `power_kw`, in either direction."""

    @classmethod
    def of(cls, setpoint: Setpoint) -> Self:
        return cls(
            id=setpoint.id,
            power_kw=setpoint.power_kw,
            issued_at=moment(setpoint.issued_at),
            valid_until=moment(setpoint.valid_until),
            reason=setpoint.reason,
            reserve_kw=setpoint.reserve_kw,
        )

    def message(self) -> Setpoint:
        issued_at, valid_until = self.issued_at.timestamp(), self.valid_until.timestamp()
        return Setpoint(
            self.id, self.power_kw, issued_at, valid_until, self.reason, self.reserve_kw
        )


class BatteryPayload(Payload):
    """A reading of the battery."""

    time: Time
    soc: float
    """A fraction from 0 to 1."""
    power_kw: Kilowatts
    """Positive charges. Booked as the mean since the reading before."""
    max_charge_kw: LimitKilowatts | None = None
    """The most that the controller allows now."""
    max_discharge_kw: LimitKilowatts | None = None
    """The most that the controller allows now, as a positive number."""

    @classmethod
    def of(cls, reading: Telemetry) -> Self:
        return cls(time=moment(reading.time), soc=reading.soc, power_kw=reading.power_kw)

    def message(self) -> Telemetry:
        return Telemetry(
            self.time.timestamp(),
            self.soc,
            self.power_kw,
            self.max_charge_kw,
            self.max_discharge_kw,
        )


class MeterPayload(Payload):
    """The community's or one member's generation and consumption."""

    time: Time
    member: Annotated[str, Field(max_length=100)] | None = None
    """The member's id, if the reading is of one member."""
    pv_kw: Kilowatts
    load_kw: Kilowatts
    includes_battery: bool = False
    """Whether the battery's power is part of `load_kw`, as at a grid meter that it is behind."""
    period_seconds: Annotated[float, Field(gt=0, le=3600)] | None = None
    """For a meter that reports on change: the longest that it stays quiet."""

    def message(self) -> MeterReading:
        # Inverters draw a little at night, which is load.
        pv_kw, load_kw = max(self.pv_kw, 0.0), self.load_kw - min(self.pv_kw, 0.0)
        return MeterReading(
            self.time.timestamp(),
            pv_kw,
            load_kw,
            None,
            self.member,
            self.includes_battery,
            self.period_seconds,
        )


class SeriesPayload(Payload):
    """A series from another system. It replaces earlier values for the same times."""

    start: Time
    step_minutes: Annotated[int, Field(ge=1, le=60)]
    unit: Annotated[str, Field(max_length=20)]
    """As in the site file, such as `EUR/MWh` or `kW`. A price is in the site's currency."""
    values: list[float | None]


class OverridePayload(Payload):
    """An operator's order. `hold` and `power` need `minutes` or `until`, at most 7 days ahead."""

    action: Literal["hold", "power", "clear"]
    power_kw: Kilowatts | None = None
    """For `power`. Positive charges. The guard still narrows it."""
    minutes: Annotated[float, Field(gt=0)] | None = None
    until: Time | None = None
    battery: BatteryId | None = None
    """Without it, `hold` and `clear` are for all batteries. `power` needs it among several."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.action == "power") != (self.power_kw is not None):
            raise ValueError("power_kw goes with the action 'power', and with no other")
        if self.action != "clear" and (self.minutes is None) == (self.until is None):
            raise ValueError("an override needs an expiry: give either minutes or until")
        return self

    def message(self, now: float) -> Override | None:
        if self.action == "clear":
            return None
        until = self.until.timestamp() if self.until else now + 60 * (self.minutes or 0)
        if not now < until <= now + LONGEST_OVERRIDE_DAYS * DAY:
            raise InputError(detail("override_too_long", days=LONGEST_OVERRIDE_DAYS))
        return Override(self.power_kw or 0.0, until, now)


class LimitPayload(Payload):
    """Sets a timed limit, or clears some. It needs `minutes` or `until`, at most 366 days ahead."""

    action: Literal["set", "clear"] = "set"
    import_kw: LimitKilowatts | None = None
    """The most that may be drawn."""
    export_kw: LimitKilowatts | None = None
    """The most that may be fed in, as a positive number."""
    keep_soc: float | None = None
    """The least SoC of each battery behind the connection, above 0 and up to 1."""
    start: Time | None = Field(None, validation_alias=AliasChoices("start", "from"))
    """By default now. `from` is another name for it."""
    until: Time | None = None
    minutes: Annotated[float, Field(gt=0)] | None = None
    """Counted from `start`."""
    member: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """Whose connection it is on. By default that of `[grid]`."""
    id: int | None = None
    """For `clear`: this limit alone, and not all on the connection."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        values = {self.import_kw, self.export_kw, self.keep_soc}
        if self.action == "clear":
            if values | {self.start, self.until, self.minutes} != {None}:
                raise ValueError("clear takes no values or times, only a member or an id")
            if self.member and self.id is not None:
                raise ValueError("clear takes a member or an id, and not both")
        elif values == {None}:
            raise ValueError("a limit needs import_kw, export_kw or keep_soc")
        elif (self.minutes is None) == (self.until is None):
            raise ValueError("a limit needs an end: give either minutes or until")
        elif self.id is not None:
            raise ValueError("id goes with clear. A new limit gets its own")
        elif self.keep_soc is not None and not 0 < self.keep_soc <= 1:
            raise ValueError("keep_soc is a fraction above 0 and up to 1. For 60%, give 0.6")
        return self

    def message(self, now: float, source: str) -> TimedLimit:
        start = self.start.timestamp() if self.start else now
        until = self.until.timestamp() if self.until else start + 60 * (self.minutes or 0)
        if until > now + LONGEST_LIMIT_DAYS * DAY:
            raise InputError(detail("limit_too_long", days=LONGEST_LIMIT_DAYS))
        values = self.import_kw, self.export_kw, self.keep_soc
        minutes = None if self.start else self.minutes
        return TimedLimit(start, until, *values, self.member, source, minutes=minutes)


class PlanStep(Payload):
    start: Time
    power_kw: float
    soc: float
    """At the step's end."""
    price_eur_per_mwh: float | None = None
    pv_kw: float | None = None
    load_kw: float | None = None
    surplus_kw: float | None = None
    """PV less load."""
    pv_band_kw: tuple[float, float] | None = None
    """From 10% to 90%, where the forecast is the daemon's own."""
    load_band_kw: tuple[float, float] | None = None
    import_limit_kw: float | None = None
    """From `inputs.import_limit`."""
    export_limit_kw: float | None = None


class BatteryPlan(Payload):
    """One battery's part of the plan, with a value for each step."""

    id: str
    power_kw: list[float]
    soc: list[float]
    """At each step's end."""


class PlanPayload(Versioned):
    """The plan in force. It is for display: only a setpoint is a command."""

    objective_eur: float
    currency: str = EURO
    """Of every amount, also where a key's name says `eur`."""
    solver: str
    provisional: bool
    """Made without a fresh SoC, and so not followed."""
    end: Time
    steps: list[PlanStep]
    batteries: list[BatteryPlan] = Field(default_factory=list)
    """Those that it counts on, where the site has `[[batteries]]`. `steps` is their total."""

    @classmethod
    def of(
        cls, plan: Plan, expected: Iterable[dict[str, Any]] | None = None, currency: str = EURO
    ) -> Self:
        """`expected` adds to each step what it was planned on."""
        *starts, end = map(moment, plan.edges.tolist())
        rows = zip(
            starts, plan.power_kw.tolist(), plan.soc.tolist(), expected or repeat({}), strict=False
        )
        return cls(
            objective_eur=plan.objective_eur,
            currency=currency,
            solver=plan.solver,
            provisional=plan.provisional,
            end=end,
            steps=[
                PlanStep(start=start, power_kw=kw, soc=soc, **more) for start, kw, soc, more in rows
            ],
        )
