"""The whole site file."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, field_validator, model_validator

from commonwatt.errors import InputError, suggest
from commonwatt.money import Money, known_currency
from commonwatt.settings.alerts import Alerts
from commonwatt.settings.base import Section, ZoneName, topic_safe
from commonwatt.settings.batteries import MAX_BATTERIES, SITE_BATTERY, ListedBattery, combined
from commonwatt.settings.controller import ControllerSettings
from commonwatt.settings.feeds import Array
from commonwatt.settings.inputs import RATES, Inputs, SeriesFile
from commonwatt.settings.links import InfluxDb, Mqtt, Storage, Web
from commonwatt.settings.members import (
    MAX_MEMBERS,
    ROLES,
    SHARES_ROUNDING,
    Community,
    Member,
    MemberTable,
)
from commonwatt.settings.meters import MAX_METERS, Meter, check_meters
from commonwatt.settings.money import Economics, Incentive, MarketSettings
from commonwatt.settings.plant import NO_BATTERY, Ageing, BatterySettings, Grid, PlannerSettings
from commonwatt.settings.reserve import Reserve
from commonwatt.settings.sharing import Sharing
from commonwatt.settings.sharing_presets import SharingPreset, sharing_preset
from commonwatt.settings.sizing import Sizing
from commonwatt.settings.study import Study
from commonwatt.settings.tariff import AT_MARKET_PRICE, MAX_TARIFFS, Tariff
from commonwatt.timebase import DAY, floor_to, midnight


class Identity(Section):
    """Which site this is."""

    id: str
    """Names the site in topics and tags: up to 64 letters, digits, `-` and `_`."""
    name: str | None = Field(None, max_length=200)
    """Shown to people. By default the id."""
    timezone: ZoneName
    """The zone for calendars and display, such as `Europe/Rome`."""
    latitude: float | None = Field(None, ge=-90, le=90)
    """Degrees north, for the sun's position and weather feeds."""
    longitude: float | None = Field(None, ge=-180, le=180)
    """Degrees east."""
    country: str | None = Field(None, pattern="^[A-Z]{2}$")
    """For public holidays, such as `IT`. By default that of the zone."""
    currency: str = Field("EUR", pattern="^[A-Z]{3}$")
    """The ISO code of all amounts, even in keys named `eur`. Nothing is converted."""
    language: Literal["en", "it", "de"] = "en"
    """The language of statements, pages and alerts."""

    @field_validator("currency")
    @classmethod
    def _is_known(cls, value: str) -> str:
        return known_currency(value)

    @field_validator("id")
    @classmethod
    def _safe_in_topics(cls, value: str) -> str:
        return topic_safe(value, "; other text goes in name")


class ReplaySettings(Section):
    """How a backtest treats history. The battery starts at `soc_min`."""

    foresight: Literal["perfect", "realistic"] = "perfect"
    """`perfect` plans on the true values, `realistic` on the daemon's own forecasts."""
    prices_published_hour: int = Field(13, ge=0, le=23)
    """The local hour at which a realistic replay reveals tomorrow's prices."""
    warm_up_days: int = Field(90, ge=0)
    """Forecasts first learn from the series' last days, up to a quarter of it."""


class Site(Section):
    """A validated site file. Make one with `load_site`."""

    site: Identity
    battery: BatterySettings = NO_BATTERY
    grid: Grid = Grid()
    ageing: Ageing = Ageing()
    incentive: Incentive = Incentive()
    market: MarketSettings = MarketSettings()
    reserve: Reserve | None = None
    planner: PlannerSettings = PlannerSettings()
    economics: Economics = Economics()
    replay: ReplaySettings = ReplaySettings()
    study: Study = Study()
    inputs: Inputs = Inputs()
    tariff: Tariff | None = None
    tariffs: dict[str, Tariff] = Field({}, max_length=MAX_TARIFFS)
    """A tariff for the members who name it. Its keys replace those of `[tariff]`."""
    sharing: Sharing | None = None
    members: list[Member] = Field([], max_length=MAX_MEMBERS)
    member_table: MemberTable | None = None
    community: Community = Community()
    sizing: Sizing = Sizing()
    arrays: list[Array] = Field([], max_length=20)
    mqtt: Mqtt = Mqtt()
    controller: ControllerSettings = ControllerSettings()
    batteries: list[ListedBattery] = Field([], max_length=MAX_BATTERIES)
    meters: list[Meter] = Field([], max_length=MAX_METERS)
    influxdb: InfluxDb | None = None
    storage: Storage = Field({}, validate_default=True)
    web: Web = Web()
    alerts: Alerts = Alerts()

    @model_validator(mode="after")
    def _weather_has_a_place(self) -> Self:
        if (self.site.latitude is None) != (self.site.longitude is None):
            raise ValueError("site.latitude and site.longitude go together")
        for feed in self.inputs.pv.feeds if self.inputs.pv else []:
            needs_place = feed.provider in ("open-meteo", "forecast-solar")
            if needs_place and (self.site.latitude is None or not self.arrays):
                raise ValueError(f"{feed.provider} needs site.latitude, longitude and [[arrays]]")
        return self

    @model_validator(mode="after")
    def _members_fit(self) -> Self:
        ids = Counter(member.id for member in self.members)
        if twice := [name for name, count in ids.items() if count > 1]:
            raise ValueError(f"members: the id '{twice[0]}' is there twice")
        numbers = Counter(number for member in self.members for number in member.meter_numbers)
        if twice := [number for number, count in numbers.items() if count > 1]:
            raise ValueError(f"members: the meter {twice[0]} is named twice")
        if numbers and not self.member_table:
            raise ValueError("members: meter_numbers needs an operator's file in [member_table]")
        if self.has_members and (both := set(self.inputs.given()) - RATES):
            raise ValueError(f"members replace inputs.{min(both)}, so remove one or the other")
        # A table's ids are known only once its file is read.
        if not self.member_table and (fault := self.unknown_member(ids)):
            raise ValueError(fault)
        if self.planner.carbon_eur_per_tonne and not self.inputs.carbon:
            raise ValueError("planner.carbon_eur_per_tonne needs inputs.carbon")
        return self

    @model_validator(mode="after")
    def _batteries_fit(self) -> Self:
        if not self.batteries:
            return self
        ids = Counter(battery.id for battery in self.fleet)
        if twice := [name for name, count in ids.items() if count > 1]:
            hint = ", and [battery] has that id" * (twice[0] == SITE_BATTERY)
            raise ValueError(f"batteries: the id '{twice[0]}' is there twice{hint}")
        if "controller" in self.model_fields_set and SITE_BATTERY not in ids:
            raise ValueError(
                "[controller] is that of [battery], which the site does not have. Give each of "
                "[[batteries]] its own controller table"
            )
        for meter, pool in self.pools().items():
            if len({battery.control for battery in pool}) > 1:
                raise ValueError(
                    f"batteries: those behind '{meter}' would work against each other. Give them "
                    "the same control"
                )
        if self.sells_ahead and self.plans_by_meter:
            raise ValueError(
                "market.bids and [reserve] are for planned batteries at one meter, none of them "
                "existing. Remove them, or the batteries at other meters"
            )
        return self

    @model_validator(mode="after")
    def _tariffs_fit(self) -> Self:
        for member in self.members:
            if member.tariff is not None and member.tariff not in self.tariffs:
                raise ValueError(
                    f"member '{member.id}': there is no [tariffs.{member.tariff}]. "
                    f"{suggest(member.tariff, self.tariffs)}"
                )
        if self.tariffs and not self.tariff:
            raise ValueError("[tariffs] replace keys of [tariff], so add that too")
        for name in self.tariffs:
            if self.tariff_periods(name)[0].sharing != self.tariff_periods()[0].sharing:
                raise ValueError(f"tariffs.{name}: sharing must be the same as in [tariff]")
        shares = [member.share for member in self.members if isinstance(member.share, float)]
        has_dates = any(member.joins or member.leaves for member in self.members)
        if not has_dates and (total := sum(shares) + self.combined.share) > 1 + SHARES_ROUNDING:
            raise ValueError(f"the shares add up to {total:g}, and may add up to 1 at most")
        return self

    @model_validator(mode="after")
    def _markets_fit(self) -> Self:
        if self.reserve and not self.inputs.reserve_price:
            raise ValueError("[reserve] needs inputs.reserve_price")
        if self.market.bids and (self.combined.behind is not None or self.is_netted):
            raise ValueError(
                "market.bids is for a battery that trades at the market price. Remove "
                'battery.behind, and set tariff.sharing = "virtual" if there is a tariff'
            )
        return self

    @model_validator(mode="after")
    def _meters_fit(self) -> Self:
        has: dict[str | None, set[str]] = {
            m.id: {ROLES[key] for key, _ in m.sources()} for m in self.members
        }
        inputs = self.inputs
        given = (
            ("pv", inputs.pv or inputs.surplus),
            ("load", inputs.load or inputs.need or self.has_members),
        )
        has[None] = {kind for kind, source in given if source}.union(*has.values())
        check_meters(self.meters, self.pools().keys(), has)
        return self

    _folder: Path = PrivateAttr(Path())
    _file: Path | None = PrivateAttr(None)

    def model_post_init(self, context: Any) -> None:
        self._folder = (context or {}).get("folder", Path())
        self._file = (context or {}).get("file")

    @property
    def file(self) -> Path | None:
        """The one that it was loaded from, for messages that suggest a command."""
        return self._file

    def without_file(self) -> "Site":
        copy = self.model_copy()
        copy._file = None
        return copy

    @property
    def folder(self) -> Path:
        """Where relative paths begin."""
        return self._folder

    @property
    def title(self) -> str:
        return self.site.name or self.site.id

    @property
    def identity(self) -> tuple[str, float]:
        """What tells one battery's journal from another's."""
        return self.site.id, self.battery.capacity_kwh

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @property
    def money(self) -> Money:
        return Money(self.site.currency, self.site.language)

    @property
    def has_members(self) -> bool:
        return bool(self.members or self.member_table)

    @property
    def host(self) -> Member | None:
        """The member whose meter the battery is behind."""
        behind = self.combined.behind
        return None if behind is None or self.plans_by_meter else self.member(behind)

    def member(self, name: str) -> Member:
        """With its settings. If only `[member_table]` has it, its files are left out."""
        listed = next((member for member in self.members if member.id == name), None)
        return self.with_table_defaults(listed or Member.model_construct({"id"}, id=name))

    def unknown_member(self, ids: Collection[str]) -> str | None:
        """What to say if a battery names a member that is not among `ids`."""
        named = [("battery.behind", self.battery.behind)]
        for number, battery in enumerate(self.batteries):
            named += [(f"batteries.{number}.{k}", getattr(battery, k)) for k in ("behind", "owner")]
        where = "a member" if self.member_table else "in [[members]]"
        for key, name in named:
            if name is not None and name not in ids:
                return f"{key}: '{name}' is not {where}. {suggest(name, ids)}"
        return None

    @property
    def fleet(self) -> list[ListedBattery]:
        """Every battery, and that of `[battery]` first."""
        if "battery" not in self.model_fields_set:
            return self.batteries
        keys = {key: getattr(self.battery, key) for key in self.battery.model_fields_set}
        return [ListedBattery.model_construct(id=SITE_BATTERY, **keys), *self.batteries]

    @property
    def combined(self) -> BatterySettings:
        """All batteries as one."""
        return combined(self.fleet) if self.batteries else self.battery

    def pools(self) -> dict[str | None, list[ListedBattery]]:
        """The batteries by the member that they are behind. Their own meter comes last."""
        pools: dict[str | None, list[ListedBattery]] = {}
        for battery in sorted(self.fleet, key=lambda battery: battery.behind is None):
            pools.setdefault(battery.behind, []).append(battery)
        return pools

    @property
    def curtailable(self) -> list[str | None]:
        """The members whose plants may be curtailed. None is the community's own plant."""
        named = [member.id for member in self.members if member.curtailable]
        return [*dict.fromkeys([*named, *(one.member for one in self.meters if one.curtail)])]

    @property
    def plans_by_meter(self) -> bool:
        """Whether the batteries cannot be planned and booked as one."""
        is_special = any(one.existing or one.control != "planned" for one in self.batteries)
        return is_special or (bool(self.batteries) and len(self.pools()) > 1)

    def ageing_of(self, battery: ListedBattery) -> Ageing:
        """Its own keys replace those of `[ageing]`."""
        own = battery.ageing.model_dump(exclude_unset=True) if battery.ageing else {}
        return self.ageing.model_copy(update=own)

    def of_pool(self, batteries: Sequence[ListedBattery]) -> "Site":
        """The site as if these batteries, at one meter, were its one `[battery]`."""
        return self.model_copy(update={"battery": combined(batteries), "batteries": []})

    def of_battery(self, name: str) -> "Site":
        """The site with only this battery, as `[battery]`, `[ageing]` and `[controller]`."""
        by_id = {battery.id: battery for battery in self.fleet}
        if (battery := by_id.get(name)) is None:
            raise InputError(f"The site has no battery '{name}'. {suggest(name, by_id)}")
        usual = self.controller if name == SITE_BATTERY else ControllerSettings()
        own = {"battery": battery.settings, "batteries": [], "ageing": self.ageing_of(battery)}
        return self.model_copy(update=own | {"controller": battery.controller or usual})

    def with_table_defaults(self, member: Member) -> Member:
        keys = {"connection_kw", "export_limit_kw", "phases"} - member.model_fields_set
        return (
            member.model_copy(update=self.member_table.model_dump(include=keys))
            if self.member_table
            else member
        )

    def tariff_periods(self, name: str | None = None) -> list[Tariff]:
        """Of `[tariff]`, or of the table in `[tariffs]` with that name."""
        common = self.tariff or Tariff.model_validate(AT_MARKET_PRICE)
        if self.tariff and (preset := self.sharing_preset):
            common = common.with_defaults(preset.tariff)
        return (common if name is None else common.replaced_by(self.tariffs[name])).periods()

    def tariffs_in_use(self) -> list[Tariff]:
        """Every period of `[tariff]` and of those that members name."""
        names = dict.fromkeys([None, *(member.tariff for member in self.members)])
        return [terms for name in names for terms in self.tariff_periods(name)]

    @property
    def sharing_terms(self) -> Sharing:
        """The rule in force, with its preset filled in, also where `[sharing]` is absent."""
        return self.sharing.with_preset() if self.sharing else Sharing()

    @property
    def sharing_preset(self) -> SharingPreset | None:
        name = self.sharing and self.sharing.preset
        return sharing_preset(name) if name else None

    @property
    def needs_each_member(self) -> bool:
        """Whether a battery's earnings depend on more than the sum of the members' energy."""
        terms = self.sharing_terms
        displaces_members = (
            self.sharing is not None
            and None in self.pools()
            and not self.tariff_periods()[0].battery_pays_network_fees
        )
        differs = (
            member.tariff is not None
            or member.participation < 1
            or not member.incentive_eligible
            or member.has_two_registers
            for member in self.members
        )
        is_plain = terms.rule == "pro_rata" and terms.leftover == "producer"
        return self.has_members and (not is_plain or displaces_members or any(differs))

    @property
    def needs_breakdown(self) -> bool:
        """Whether plans and the ledger need each member's energy."""
        return self.needs_each_member or self.plans_by_meter or any(self.curtailable)

    @property
    def has_battery(self) -> bool:
        return "battery" in self.model_fields_set or bool(self.batteries)

    def require_parts_for(self, command: str) -> None:
        """Raises InputError if the site lacks a battery or a price, and `command` needs it."""
        if not self.has_battery and command not in ("settle", "size", "fetch", "backup"):
            raise InputError(
                f"battery: is required for `{command}`. Add it to the site file, with its "
                "capacity_kwh, or add [[batteries]]. `settle`, `size` and `check` work without one."
            )
        if not self.inputs.price and command in ("plan", "run"):
            raise InputError(f"inputs.price: is required for `{command}`. Add it to the site file.")

    @property
    def price_reader(self) -> str | None:
        """What needs the market price, if anything does."""
        if self.tariff is None:
            return "without a [tariff], energy is billed at that price"
        if any(terms.reads_market_price for terms in self.tariffs_in_use()):
            return "the tariff follows it"
        if self.paid_incentive.scheme == "italy_cer":
            return "Italy's premium follows it"
        has_own_meter = None in self.pools() or self.sizing.battery
        return "a battery trades at it" if has_own_meter and not self.is_netted else None

    @property
    def has_generation(self) -> bool:
        return bool(self.inputs.pv or self.inputs.surplus or self.has_members)

    @property
    def is_netted(self) -> bool:
        return self.tariff is not None and self.tariff_periods()[0].sharing == "netted"

    @property
    def sells_ahead(self) -> bool:
        """Whether tomorrow's energy or reserve is sold at a gate."""
        return self.market.bids or self.reserve is not None

    @property
    def most_steps_planned(self) -> int:
        """A plan at a gate looks to the day after tomorrow."""
        return max(
            self.planner.horizon_steps, self.sells_ahead * 3 * DAY // self.planner.step_seconds
        )

    @property
    def paid_incentive(self) -> Incentive:
        """The default is an Italian rate, which does not go with a tariff that nets sharing."""
        is_unsaid = "incentive" not in self.model_fields_set
        return Incentive(eur_per_mwh=0) if self.is_netted and is_unsaid else self.incentive

    @property
    def country(self) -> str | None:
        from commonwatt.calendars import country_of

        return self.site.country or country_of(self.site.timezone)

    def file_names(self) -> list[str]:
        sources = [*self.inputs.given().values(), *self.member_files()]
        return list(dict.fromkeys(source.file.name for source in sources if source.file))

    def member_files(self) -> list[SeriesFile]:
        files = [source for member in self.members for source in member.files()]
        files += [m.share for m in self.members if isinstance(m.share, SeriesFile)]
        return [*files, self.member_table] if self.member_table else files

    def history_key(self) -> str:
        """Equal for sites that read the same history."""
        return repr(
            (
                self.inputs,
                self.members,
                self.member_table,
                [*self.pools()],
                self.plans_by_meter,
                self.planner.step_minutes,
                self.site.timezone,
                self.site.currency,
                self.combined.share,
                self.needs_breakdown,
                [terms.interval_minutes for terms in self.tariffs_in_use()],
            )
        )

    @property
    def replan_anchor(self) -> int:
        """Plans fall whole periods after this local midnight, so a daily plan covers a day."""
        return floor_to(midnight(date(2020, 1, 1), self.zone), self.planner.step_seconds)
