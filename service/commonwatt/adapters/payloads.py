"""The JSON on the wire. The published schemas are generated from these models."""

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
from commonwatt.control.alarms import Alarm
from commonwatt.control.messages import MeterReading, Override, Setpoint, Telemetry
from commonwatt.errors import InputError
from commonwatt.money import EURO
from commonwatt.planning.problem import Plan
from commonwatt.timebase import DAY, iso
from commonwatt.words.details import Detail, detail, to_json, translations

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


class OverrideInForce(Payload):
    power_kw: float
    """As asked, and 0 for a hold. The setpoint may be less."""
    until: Time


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


Caveat = Literal[
    "batteries_only", "not_held", "looser", "above_soc_max", "overridden", "unchecked", "shadow"
]


class LimitState(Payload):
    """A timed limit, and what has been seen of it."""

    id: int
    member: str | None = None
    """Null for `[grid]`."""
    import_kw: float | None = None
    export_kw: float | None = None
    keep_soc: float | None = None
    start: Time
    until: Time
    source: str
    """`command line`, `HTTP` or `MQTT`."""
    status: Literal["to_come", "in_force", "expired", "cleared", "removed"]
    """`removed` lost its connection by a change of the site file."""
    kept: bool | None = None
    """So far. Null if that is not known."""
    worst_excess_kw: float = 0.0
    caveats: list[Caveat] = Field(default_factory=list)
    """Why it may not do what its sender expects."""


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


class AlarmPayload(Payload):
    code: str
    message: str
    """In English."""
    since: Time
    key: str | None = None
    """Names the sentence of `message`. Sentences may change between releases."""
    values: dict[str, Any] = Field(default_factory=dict)
    """What fills that sentence's blanks."""
    translations: dict[str, str] = Field(default_factory=dict)
    """`message` by language."""
    battery: str | None = None
    """The id of the battery that it is about, where the site has `[[batteries]]`."""
    remedies: dict[str, str] = Field(default_factory=dict)
    """What to do, by language. A command stands between backticks, spelt for this site."""

    @classmethod
    def of(cls, alarm: Alarm, remedies: dict[str, str] | None = None) -> Self:
        message = alarm.message
        return cls(
            code=alarm.code,
            message=message,
            since=moment(alarm.since),
            battery=alarm.battery,
            translations=translations(message),
            remedies=remedies or {},
            **(to_json(message) if isinstance(message, Detail) else {}),
        )


class Flows(Payload):
    """The power now. Null means unknown."""

    pv_kw: float | None = None
    load_kw: float | None = None
    battery_kw: float | None = None
    """Positive charges."""
    grid_kw: float | None = None
    """Of the community and the battery together. Positive imports."""
    estimated: bool = False
    """Whether a part is estimated, because a meter or one of the batteries is silent or late."""


class DeviceState(Payload):
    key: str
    """As in the site file, such as `controller` or `meters.0`. `meter` is the native topic."""
    kind: Literal["battery", "meter"]
    title: str | None = None
    """From its device file."""
    member: str | None = None
    battery: str | None = None
    """Its id, where the site has `[[batteries]]`."""
    status: Literal["failed", "silent", "unheard", "ok"]
    """`unheard` has never reported, and `silent` not within the time-out."""
    asleep: bool = False
    """A PV inverter that is silent for the night. Its status is then `ok`."""
    age_seconds: float | None = None
    fault: dict[str, str] | None = None
    """Why it failed, by language."""


class PlantState(Payload):
    member: str | None = None
    """Null for the community's own plant."""
    output_kw: float | None = None
    """Null while an inverter is silent."""
    limit_kw: float | None = None
    """The limit of ours that the inverters read back."""
    asked_kw: float | None = None
    """The limit that the daemon wants."""
    cause: Literal["price", "grid"] | None = None
    """Why it wants one."""
    curtailed_kw: float | None = None
    """An estimate of what the limit holds back."""


class Explanation(Payload):
    """What the setpoint is mainly for. `report` says what happens."""

    action: Literal["charge_surplus", "charge_grid", "discharge_need", "discharge_grid", "idle"]
    purpose: Literal["to_sell", "to_cover", "recharges", "will_charge", "will_discharge"] | None = (
        None
    )
    at: Time | None = None


class Sentence(Payload):
    """One sentence of a report. Sentences may change between releases."""

    key: str
    """Names its words, or is a setpoint's reason."""
    kw: dict[str, float] = Field(default_factory=dict)
    """These, `counts` and `time` fill its blanks."""
    counts: dict[str, int] = Field(default_factory=dict)
    time: Time | None = None
    member: str | None = None
    """Whose plant it is about."""


class SettingAndLearned(Payload):
    """A setting, beside what the record of power and SoC shows."""

    setting: float
    learned: float | None
    """Null until the battery has moved half its capacity each way."""


class FeedState(Payload):
    """One feed of an input."""

    input: str
    provider: str
    fault: str | None
    """Why the last request failed, while this feed is needed."""
    known_until: Time | None
    """The end of its last value."""
    next_try_at: Time | None
    """Null for pushes, and for a fallback that is not needed."""


class OneBattery(Payload):
    """One of several batteries. Its keys mean what they do in the whole state."""

    id: str
    behind: str | None
    """The member whose meter it is behind."""
    healthy: bool
    override: OverrideInForce | None
    soc: float | None
    estimated_soc: float | None
    power_kw: float | None
    setpoint: SetpointPayload
    soh: float
    replacement_due: Time | None
    capacity_kwh: float
    usable_capacity_kwh: SettingAndLearned | None
    round_trip_efficiency: SettingAndLearned | None
    equivalent_full_cycles: float
    earned_eur: float
    age_seconds: float | None
    """Of its last reading."""
    measured_kw: float | None = None
    """`power_kw` while its readings are fresh and agree."""
    report: list[Sentence] = Field(default_factory=list)


class StatePayload(Versioned):
    """What the daemon is doing, and why. Of several batteries it gives the totals."""

    site: str
    name: str
    timezone: str
    currency: str = EURO
    """Of every amount, also where a key's name says `eur`."""
    language: str = "en"
    """`site.language`, in which amounts are written."""
    time: Time
    age_seconds: float | None = None
    """In the answer to `GET /api/v1/state`: how long ago `time` was."""
    mode: str
    """`planner.mode`."""
    healthy: bool
    """Whether the daemon has a broker, fresh readings that agree, and a plan or an override."""
    order_saved: bool | None = None
    """In the answer to an order: whether it is on the disk, and so outlasts a restart."""
    shadow: bool
    """Whether setpoints are only logged, and not sent."""
    sells_ahead: bool = False
    """Whether the site bids or sells reserve, and so has a schedule."""
    override: OverrideInForce | None
    soc: float | None
    """As reported."""
    estimated_soc: float | None = None
    """From the power and the reported SoC together. Plans start from it."""
    power_kw: float | None
    setpoint: SetpointPayload
    explanation: Explanation
    report: list[Sentence] = Field(default_factory=list)
    """What is measured, what was asked where that differs, and why."""
    soh: float
    replacement_due: Time | None
    """When the battery wears out at its pace so far."""
    capacity_kwh: float
    """Today's capacity."""
    usable_capacity_kwh: SettingAndLearned | None = None
    """From 0 to 100% SoC. The setting is today's capacity."""
    round_trip_efficiency: SettingAndLearned | None = None
    equivalent_full_cycles: float
    totals: dict[str, float]
    """The ledger's sums over all settled hours."""
    earned_eur: float
    """The cash among them."""
    solver_gap_eur: float | None
    """How far the two solvers were apart on the last plan."""
    alarms: list[AlarmPayload]
    input_age_seconds: dict[str, float | None]
    """Null for an input that has never arrived."""
    feeds: list[FeedState] = []
    """In the order in which they are asked."""
    flows: Flows = Field(default_factory=Flows)
    stored_value_eur: float | None = None
    """What the battery can deliver, at the mean market price of the plan's next 24 hours."""
    devices: list[DeviceState] = Field(default_factory=list)
    """The batteries, then up to 199 meters with those in trouble first."""
    plants: list[PlantState] = Field(default_factory=list)
    """The PV plants that may be curtailed."""
    batteries: list[OneBattery] = Field(default_factory=list)
    """Empty unless the site has `[[batteries]]`."""
    import_limit_kw: float | None = None
    """That of `[grid]` in the site file."""
    export_limit_kw: float | None = None
    limits: list[LimitState] = Field(default_factory=list)
    """The timed limits in force and to come, by their start."""
    limit_members: list[str] = Field(default_factory=list)
    """The members whose connections can take a timed limit."""
