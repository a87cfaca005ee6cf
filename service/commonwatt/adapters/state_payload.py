"""The `state` document as JSON. Its published schema comes from these models."""

from typing import Any, Literal, Self

from pydantic import (
    Field,
)

from commonwatt.adapters.payloads import Payload, SetpointPayload, Time, Versioned, moment
from commonwatt.control.alarms import Alarm
from commonwatt.money import EURO
from commonwatt.words.details import Detail, to_json, translations


class OverrideInForce(Payload):
    power_kw: float
    """As asked, and 0 for a hold. The setpoint may be less."""
    until: Time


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
    feeds: list[FeedState] = Field([])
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
