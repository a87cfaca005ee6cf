"""Sections about incentives and the investment."""

from datetime import date
from typing import Literal

from pydantic import Field, field_serializer, field_validator

from commonwatt.settings.base import Fraction, NotNegative, Positive, Section, given_or
from commonwatt.settings.sharing_presets import italian_premium

DAY_AHEAD_CLOSING_HOUR = 12
"""When the European day-ahead auction closes, in Central European time."""


class Incentive(Section):
    """What the community earns on shared energy."""

    scheme: Literal["flat", "italy_cer"] = "flat"
    """`flat` pays one rate. `italy_cer` follows [decree 414/2023](italy.md)."""
    eur_per_mwh: NotNegative = 110
    """The rate of the `flat` scheme. With a netted tariff and no `[incentive]`, there is none."""
    storage_credit: Fraction | None = None
    """The share of the battery's charging that counts as shared. By default 1, and under
    `italy_cer` the battery's round-trip efficiency. Check your contract."""
    years: int | None = Field(None, ge=1, le=100)
    """How long the rate or premium is paid. By default for ever, and under `italy_cer` for 20."""
    years_from: date | None = None
    """When `years` begin. Without it, they begin with a replay, and never end in the daemon."""
    scale: NotNegative = 1
    """Multiplies all that either scheme pays."""
    plant_kw: Positive = 200
    """For `italy_cer`, as are all keys below. The plant's size sets the base and the cap. Above
    1,000 there is no premium."""
    region: Literal["north", "centre", "south"] = "south"
    """For PV, `north` adds 10 EUR/MWh; `centre` (Lazio, Marche, Tuscany, Umbria, Abruzzo) 4."""
    capital_grant: float = Field(0, ge=0, le=0.4)
    """The share of the plant paid by a grant. At 0.4 the premium is halved."""
    grant_exempt_share: Fraction = 0
    """The part of shared energy drawn by members who are exempt from that cut."""
    valorisation_eur_per_mwh: NotNegative | None = None
    """Refunded network charges. By default those of each calendar year."""
    reference_price_eur_per_mwh: NotNegative = 180
    """The premium rises as the zonal price falls below this."""
    base_eur_per_mwh: NotNegative | None = None
    """Instead of the value for `plant_kw`."""
    cap_eur_per_mwh: NotNegative | None = None
    """Instead of the value for `plant_kw`."""
    regional_eur_per_mwh: NotNegative | None = None
    """Instead of the value for `region`."""

    @field_validator("years_from")
    @classmethod
    def _leaves_room_to_count(cls, day: date | None) -> date | None:
        if day and not 1970 < day.year < 2200:
            raise ValueError("give a date between the years 1971 and 2199")
        return day

    @field_serializer("years_from", when_used="unless-none")
    def _as_text(self, day: date) -> str:
        """A study's keys are JSON, which has no dates."""
        return day.isoformat()

    @property
    def pays(self) -> bool:
        return self.scale > 0 and (self.scheme != "flat" or self.eur_per_mwh > 0)

    @property
    def premium_years(self) -> int | None:
        return self.years or (italian_premium().years if self.scheme == "italy_cer" else None)

    @property
    def plant_is_too_large(self) -> bool:
        return self.scheme == "italy_cer" and self.plant_kw > italian_premium().most_kw

    def storage_credit_at(self, round_trip_efficiency: float) -> float:
        """Source: GSE's Regole Operative of 23 February 2024, p. 145."""
        usual = round_trip_efficiency if self.scheme == "italy_cer" else 1.0
        return given_or(self.storage_credit, usual)


class MarketSettings(Section):
    """What trading costs, beside the market price."""

    buy_fee_eur_per_mwh: NotNegative = 0
    """On energy that the battery draws."""
    sell_fee_eur_per_mwh: NotNegative = 0
    """On energy that it feeds in."""
    imbalance_eur_per_mwh: NotNegative = 0
    """On each step's difference between planned and actual energy, in either direction."""
    bids: bool = False
    """Whether tomorrow's schedule is [fixed at the gate](markets.md), and then kept."""
    gate_hour: int = Field(DAY_AHEAD_CLOSING_HOUR - 1, ge=0, le=22)
    """The local hour at which it is fixed."""


class Economics(Section):
    """The investment. These keys never change the dispatch."""

    battery_eur_per_kwh: NotNegative = 400
    """Installed price per kWh of nameplate capacity."""
    fixed_cost_eur: NotNegative = 0
    """Paid once at the start, whatever the size and number of batteries: a new connection, say.
    Upkeep and the tax credit leave it out."""
    discount_rate: float = Field(0.05, ge=0, le=1)
    """Yearly discount rate, as a fraction."""
    om_eur_per_kwh_year: NotNegative = 0
    """Upkeep (O&M) per kWh of nameplate capacity."""
    om_share_per_year: Fraction = 0
    """Further yearly upkeep, as a share of the battery's price."""
    inflation_rate: float = Field(0, ge=-0.2, le=0.5)
    """Yearly rise of earnings, O&M and decommissioning."""
    decommissioning_eur_per_kwh: NotNegative = 0
    """Paid when a battery is replaced, and at the end."""
    tax_credit: Fraction = 0
    """The share of the first purchase that is refunded."""
    tax_credit_years: int = Field(10, ge=1, le=100)
    """Over how many years, in equal parts."""
    battery_price_change: float = Field(0, ge=-0.5, le=0.5)
    """Yearly change in the price of a replacement: -0.04 for a fall of 4%."""
