"""Sections about what members pay for energy."""

import re
import tomllib
from datetime import date
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from commonwatt.settings.base import Fraction, NotNegative, Section

Amount = Annotated[float, Field(ge=-1e6, le=1e6)]
Interval = Literal[15, 30, 60]
MAX_BLOCKS = 12
MAX_TARIFFS = 200


def _time_of_day(value: object) -> object:
    if isinstance(value, str):
        if not (found := re.fullmatch(r"(\d\d?)(?::(00|15|30|45))?", value.strip())):
            raise ValueError('give a whole hour such as 7, or a quarter-hour such as "07:30"')
        return int(found[1]) + int(found[2] or 0) / 60
    if isinstance(value, float) and value % 0.25:
        raise ValueError('write minutes in quotes, as in "07:30"')
    return value


Hour = Annotated[float, BeforeValidator(_time_of_day), Field(ge=0, le=24)]


class Slot(Section):
    """A *slot* gives a rate for certain times. In a list of slots, the first that fits counts."""

    value: Amount
    """The rate, or in `blocks` the block's number."""
    months: list[Annotated[int, Field(ge=1, le=12)]] | None = None
    """By default all."""
    days: Literal["working", "non_working"] | list[Annotated[int, Field(ge=1, le=7)]] | None = None
    """Monday is 1. A public holiday is non-working, and counts as 7."""
    hours: list[tuple[Hour, Hour]] | None = None
    """Local hours from and to, as in `[[7, 14], [22, 6]]` or `["00:30", "07:30"]`."""
    block: int | None = Field(None, ge=1, le=MAX_BLOCKS)
    """Only in this time block."""

    @field_validator("hours", mode="before")
    @classmethod
    def _one_span_needs_no_list(cls, value: object) -> object:
        is_one = isinstance(value, list) and value and not isinstance(value[0], list | tuple)
        return [value] if is_one else value


Rate = Amount | list[Slot]


class Terms(Section):
    """Later terms. Keys that are left out keep their values."""

    valid_from: date | None = None
    """The first day."""
    valid_until: date | None = None
    """The last day. Use outside these dates gets a warning."""
    source: str = ""
    """Where the figures come from."""
    scheme: Literal["flat", "time_of_use", "indexed"] = "flat"
    """`indexed` adds the market price to the import price. Any rate may be a list of slots."""
    import_eur_per_mwh: Rate = 0
    """The supplier's price, or for `indexed` its markup."""
    import_market_factor: NotNegative = 1
    """For `indexed`: multiplies the market price."""
    export_eur_per_mwh: Rate = 0
    """Paid for exports."""
    export_market_factor: NotNegative = 0
    """Exports also earn the market price times this."""
    export_when_negative: bool = True
    """If false, exports earn nothing while the market price is negative."""
    transmission_eur_per_mwh: Rate = 0
    """Network fee on imports."""
    distribution_eur_per_mwh: Rate = 0
    """Network fee on imports."""
    tax_eur_per_mwh: Rate = 0
    """Excise and levies on imports."""
    shared_exempt_from: list[Literal["transmission", "distribution", "tax"]] = Field([])
    """What shared energy does not pay."""
    sharing_fee_eur_per_mwh: NotNegative = 0
    """What shared energy pays extra."""
    fixed_eur_per_month: NotNegative = 0
    """For each member."""
    vat: Fraction = 0
    """Added to every price and fee, except on exports."""
    vat_on_sales: bool = False
    """Whether it is added to exports too."""
    blocks: list[Slot] = Field([])
    """The time block of each hour, from 1. Without any there is one block."""
    capacity_eur_per_kw_month: Rate = 0
    """The charge on contracted power. Its slots may name `months` and `block`."""
    capacity_relief_eur_per_kw_month: NotNegative = 0
    """A community member's discount on that charge."""


class Tariff(Terms):
    """Optional. Without it, members trade at market price. See [members](members.md)."""

    preset: Literal["italy-2025", "slovenia-2025", "slovenia-2025-billed"] | None = None
    """Shipped terms. Other keys here replace the preset's."""
    sharing: Literal["netted", "virtual"] = "netted"
    """`netted`: shared energy is bought from the community, and not from the supplier. `virtual`:
    each meter pays its supplier for all that it draws."""
    interval_minutes: Interval | None = None
    """The meters' interval. By default the finest step of the members' files, from 15 to 60."""
    export_cap: Literal["none", "energy_cost"] = "none"
    """`energy_cost`: a month's exports earn at most the supplier's price of its imports."""
    holidays: list[date] = Field([], max_length=2000)
    """Days that are non-working, beside the country's public holidays."""
    working_dates: list[date] = Field([], max_length=2000)
    """Days that are working, although they are public holidays or on a weekend."""
    clock: Literal["local", "standard"] = "local"
    """`standard`: the slots' times do not move with summer time."""
    battery_pays_network_fees: bool = True
    """Whether a battery on its own meter pays fees and capacity charges on what it draws."""
    least_contracted_share: tuple[Fraction, Fraction] = (0, 0)
    """The least contracted power as a share of the connection, for one phase and for three."""
    least_contracted_kw: tuple[NotNegative, NotNegative] = (0, 0)
    """The same in kW. The higher of the two counts."""
    changes: list[Terms] = Field([], max_length=100)
    """Later terms, each with `valid_from`."""

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        starts = [change.valid_from for change in self.changes if change.valid_from]
        if starts != sorted(set(starts)) or len(starts) < len(self.changes):
            raise ValueError("each of changes needs valid_from, in rising order")
        if both := set(self.holidays) & set(self.working_dates):
            raise ValueError(f"{min(both)} is in both holidays and working_dates")
        for terms in self.periods():
            if any(
                slot.value not in range(1, MAX_BLOCKS + 1) or slot.block for slot in terms.blocks
            ):
                raise ValueError(
                    f"each of blocks needs a value from 1 to {MAX_BLOCKS}, and no block"
                )
            if isinstance(slots := terms.capacity_eur_per_kw_month, list) and any(
                s.days or s.hours for s in slots
            ):
                raise ValueError("a capacity charge goes by months and block, not by days or hours")
        return self

    def periods(self) -> list["Tariff"]:
        """The terms in force, one after the other, with the preset filled in."""
        keys = self.model_dump(exclude_unset=True, exclude={"preset", "changes"})
        if not self.preset and not self.changes:
            return [self]
        if self.preset:
            keys = _preset(self.preset) | keys
        periods = [Tariff(**keys)]
        for change in self.changes:
            keys |= {"valid_until": None} | change.model_dump(exclude_unset=True)
            periods.append(Tariff(**keys))
        return periods

    def with_defaults(self, defaults: dict[str, Any]) -> "Tariff":
        """These give way to the tariff's own keys, and to those of its preset."""
        given = self.model_fields_set | set(_preset(self.preset) if self.preset else ())
        unsaid = {key: value for key, value in defaults.items() if key not in given}
        return Tariff(**unsaid | self.model_dump(exclude_unset=True)) if unsaid else self

    def replaced_by(self, own: "Tariff") -> "Tariff":
        """With the keys of `own`, which later changes of this tariff then leave alone."""
        keys = own.model_dump(exclude_unset=True, exclude={"preset"})
        keys = _preset(own.preset) | keys if own.preset else keys
        common = self.model_dump(exclude_unset=True)
        common["changes"] = [
            {key: value for key, value in change.items() if key == "valid_from" or key not in keys}
            for change in common.get("changes", [])
        ]
        by_date = {change["valid_from"]: change for change in common["changes"]}
        for change in keys.get("changes", []):
            by_date[change["valid_from"]] = by_date.get(change["valid_from"], {}) | change
        return Tariff(**common | keys | {"changes": [by_date[day] for day in sorted(by_date)]})

    @property
    def reads_market_price(self) -> bool:
        is_indexed = self.scheme == "indexed" and self.import_market_factor > 0
        return is_indexed or self.export_market_factor > 0 or not self.export_when_negative


def _preset(name: str) -> dict[str, Any]:
    """One preset may build on another, as a site file does."""
    keys = tomllib.loads(files(__package__).joinpath(f"presets/{name}.toml").read_text("utf-8"))
    base = keys.pop("preset", None)
    return _preset(base) | keys if base else keys


AT_MARKET_PRICE = {"scheme": "indexed", "export_market_factor": 1, "sharing": "virtual"}
