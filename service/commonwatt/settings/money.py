"""Sections about incentives and the investment."""

from typing import Literal

from pydantic import Field

from commonwatt.settings.base import Fraction, NotNegative, Positive, Section


class Incentive(Section):
    """What the community earns on shared energy."""

    scheme: Literal["flat", "italy_cer"] = "flat"
    """`flat` pays one rate. `italy_cer` pays the premium of decree 414/2023."""
    eur_per_mwh: NotNegative = 110
    """The rate of the `flat` scheme. With a netted tariff and no `[incentive]`, there is none."""
    storage_credit: Fraction = 1.0
    """The share of the battery's charging that counts as shared. Check your contract."""
    plant_kw: Positive = 200
    """For `italy_cer`, as are all keys below. The plant's size sets the base and the cap."""
    region: Literal["north", "centre", "south"] = "south"
    """For PV, `north` adds 10 EUR/MWh; `centre` (Lazio, Marche, Tuscany, Umbria, Abruzzo) 4."""
    capital_grant: float = Field(0, ge=0, le=0.4)
    """The share of the plant paid by a grant. At 0.4 the premium is halved."""
    valorisation_eur_per_mwh: NotNegative = 10.57
    """Refunded network charges. The default is that of 2024."""
    reference_price_eur_per_mwh: NotNegative = 180
    """The premium rises as the zonal price falls below this."""
    base_eur_per_mwh: NotNegative | None = None
    """Instead of the value for `plant_kw`."""
    cap_eur_per_mwh: NotNegative | None = None
    """Instead of the value for `plant_kw`."""
    regional_eur_per_mwh: NotNegative | None = None
    """Instead of the value for `region`."""


class MarketFees(Section):
    """What trading costs, beside the market price."""

    buy_fee_eur_per_mwh: NotNegative = 0
    """On energy that the battery draws."""
    sell_fee_eur_per_mwh: NotNegative = 0
    """On energy that it feeds in."""
    imbalance_eur_per_mwh: NotNegative = 0
    """On each step's difference between planned and actual energy, in either direction."""


class Economics(Section):
    """The investment. These keys never change the dispatch."""

    battery_eur_per_kwh: NotNegative = 400
    """Installed price per kWh of nameplate capacity."""
    discount_rate: float = Field(0.05, ge=0, le=1)
    """Yearly discount rate, as a fraction."""
    om_eur_per_kwh_year: NotNegative = 0
    """Operation and maintenance, per kWh of nameplate capacity."""
    om_share_per_year: Fraction = 0
    """The same as a share of the battery's price. Both are added."""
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
