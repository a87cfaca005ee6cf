"""Sections about the community's members."""

from datetime import date
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from commonwatt.settings.bank import CreditorId, Iban, MandateId
from commonwatt.settings.base import Fraction, NotNegative, Positive, Section
from commonwatt.settings.inputs import MAX_COLUMNS_SUMMED, SeriesFile
from commonwatt.settings.sharing import Split
from commonwatt.timebase import midnight

MAX_MEMBERS = 2500
REGISTERS = ("imported", "exported")
ROLES = {"load": "load", "imported": "load", "pv": "pv", "exported": "pv"}
"""A meter's registers stand in for the load and the generation behind it."""
SHARES_ROUNDING = 1e-4
"""Shares that were rounded, such as six of 0.16667, may pass 1 by this much."""
Key = Literal[
    "equal", "consumption", "pv_capacity", "battery_energy", "metered", "shapley", "split"
]


class Member(Section):
    """One meter. Members replace `[inputs.pv]` and `[inputs.load]`."""

    id: str = Field(min_length=1, max_length=100)
    """Any text."""
    name: str | None = Field(None, max_length=140)
    """Shown on its statement, and given to the bank. By default the id."""
    load: SeriesFile | None = None
    """Its consumption."""
    pv: SeriesFile | None = None
    """Its generation."""
    imported: SeriesFile | None = None
    """Its meter's import register. With `exported`, it replaces `load` and `pv`."""
    exported: SeriesFile | None = None
    """Its meter's export register. The two are never netted against each other."""
    meter_numbers: list[str] = Field([], max_length=MAX_COLUMNS_SUMMED)
    """Its meters in an [operator's file](members.md#a-grid-operators-file), each in quotes."""
    tariff: str | None = None
    """The name of its table in `[tariffs]`. By default it has `[tariff]`."""
    share: Fraction | SeriesFile | None = None
    """Under fixed shares: its part of the supply. If none is given, all consumers have equal
    shares."""
    participation: Fraction = 1
    """The part of its import and export that takes part in sharing."""
    incentive_eligible: bool = True
    """Whether its feed-in can earn the incentive."""
    plants: list[SeriesFile] = Field([], max_length=10)
    """More generation, such as `size` adds."""
    pv_kw: NotNegative | None = None
    """Its PV capacity. By default its highest output."""
    connection_kw: Positive | None = None
    """The most that it may draw."""
    export_limit_kw: NotNegative | None = None
    """The most that it may feed in. The rest is curtailed."""
    hold_limit: bool = False
    """Whether the batteries behind its meter [cover what it draws](limits.md) beyond its limit."""
    curtailable: bool = False
    """Whether its plant may be [curtailed](limits.md#curtailing), for a price or for a limit."""
    phases: Literal[1, 3] = 1
    """Decides the least contracted power."""
    contracted_kw: list[NotNegative] = Field([], max_length=12)
    """The least power that it pays for in each time block. The last value serves for the rest."""
    joins: date | None = None
    """Its first day."""
    leaves: date | None = None
    """The first day that it is no longer a member."""
    iban: Iban | None = Field(None, repr=False)
    """Its bank account, for [payments](treasurer.md#paying)."""
    mandate_id: MandateId | None = None
    """The reference of its SEPA mandate, for direct debits."""
    mandate_date: date | None = None
    """When it signed that mandate."""
    max_pv_kw: NotNegative | None = None
    """For `size`, instead of `sizing.pv.max_kw`."""
    max_wind_kw: NotNegative | None = None
    """For `size`, instead of `sizing.wind.max_kw`."""
    max_battery_kwh: NotNegative | None = None
    """For `size`, instead of `sizing.battery.max_kwh`."""

    @field_validator("id")
    @classmethod
    def _is_one_line(cls, value: str) -> str:
        if not value.isprintable():
            raise ValueError("must be one line of printable text")
        return value

    @model_validator(mode="after")
    def _has_a_whole_mandate(self) -> Self:
        parts = (self.mandate_id, self.mandate_date)
        if any(parts) and not (all(parts) and self.iban):
            raise ValueError("a mandate needs all of mandate_id, mandate_date and iban")
        return self

    @model_validator(mode="after")
    def _stays_a_while(self) -> Self:
        if self.joins and self.leaves and self.leaves <= self.joins:
            raise ValueError("leaves must be after joins")
        return self

    @model_validator(mode="after")
    def _has_one_kind_of_data(self) -> Self:
        if (self.load or self.pv) and (self.imported or self.exported):
            raise ValueError("give load and pv, or imported and exported, but not both kinds")
        if self.meter_numbers and (self.load or self.pv or self.imported or self.exported):
            raise ValueError("give meter_numbers or its own files, but not both")
        return self

    @property
    def has_two_registers(self) -> bool:
        return bool(self.imported and self.exported)

    def sources(self) -> list[tuple[str, SeriesFile]]:
        """Its files of energy, each with its key."""
        given = [(key, getattr(self, key)) for key in ("load", "pv", "imported", "exported")]
        given += [("pv", plant) for plant in self.plants]
        return [(key, source) for key, source in given if source]

    def within(self, start: int, end: int, zone: ZoneInfo) -> tuple[int, int]:
        """The part of that time in which it is a member."""
        return (
            max(start, midnight(self.joins, zone)) if self.joins else start,
            min(end, midnight(self.leaves, zone)) if self.leaves else end,
        )

    def files(self) -> list[SeriesFile]:
        return [source for _, source in self.sources()]


class MemberTable(SeriesFile):
    """Optional: a file with columns for each member, or an operator's. `[[members]]` adds to it."""

    load: str = Field("{id}", pattern=r"\{id\}")
    """The name of a member's load column, with `{id}` for its id."""
    pv: str | None = Field(None, pattern=r"\{id\}")
    """The same for PV, which a member need not have."""
    imported: str | None = Field(None, pattern=r"\{id\}")
    """The same for a meter's import register. With this or `exported`, `load` has no default."""
    exported: str | None = Field(None, pattern=r"\{id\}")
    """The same for its export register."""
    connection_kw: Positive | None = None
    """For members that give none."""
    export_limit_kw: NotNegative | None = None
    """For members that give none."""
    phases: Literal[1, 3] = 1
    """For members that give none."""


class Community(Section):
    """How the benefit is divided."""

    key: Key = "consumption"
    """See [members](members.md#keys)."""
    costs_eur_per_year: NotNegative = 0
    """Taken off the benefit first, such as the battery's annuity."""
    iban: Iban | None = Field(None, repr=False)
    """Its bank account. With it, `settle --out` writes [SEPA files](treasurer.md#paying)."""
    account_holder: str | None = Field(None, max_length=70)
    """The name on that account. By default the site's."""
    creditor_id: CreditorId | None = None
    """Its SEPA creditor identifier, for direct debits."""
    split: Split | None = None

    @model_validator(mode="after")
    def _split_has_its_parts(self) -> Self:
        if self.key == "split" and not self.split:
            raise ValueError('key = "split" needs split, with producers, consumers and fund')
        return self
