"""The usual range of each key that holds money, a share, a power or an energy.

The ranges are wide. They are to catch a value in another unit, and not an unusual site.
"""

from collections.abc import Callable
from typing import NamedTuple

from commonwatt.settings.site import Site


class Mistake(NamedTuple):
    condition: str
    correct: Callable[[float], float]


class Unit(NamedTuple):
    name: str
    mistakes: tuple[Mistake, ...]
    """The likeliest comes first."""

    @property
    def is_money(self) -> bool:
        """Its range is then in euros, and is stretched to the size of the site's currency."""
        return self.name.startswith("EUR")


class Usual(NamedTuple):
    keys: str
    unit: Unit
    low: float
    high: float
    per_kwh: bool = False
    """Whether `low` and `high` are for each kWh of the battery."""
    when: Callable[[Site], bool] | None = None


def _given_in(unit: str, factor: float) -> Mistake:
    return Mistake(f"it is in {unit}", lambda value: value * factor)


_PERCENT = _given_in("percent", 0.01)
_PER_MWH = Unit("EUR/MWh", (_given_in("EUR/kWh", 1e3), _given_in("ct/kWh", 10)))
_PER_KWH = Unit("EUR/kWh", (_given_in("EUR/Wh", 1e3), _given_in("EUR/MWh", 1e-3)))
_PER_KW = Unit("EUR/kW", (_given_in("EUR/W", 1e3), _given_in("EUR/MW", 1e-3)))
_PER_KW_MONTH = Unit("EUR/kW a month", (_given_in("EUR/kW a year", 1 / 12),))
_PER_MONTH = Unit("EUR a month", (_given_in("EUR a year", 1 / 12),))
_PER_YEAR = Unit("EUR a year", (_given_in("thousands of EUR", 1e3),))
_ONCE = Unit("EUR", (_given_in("thousands of EUR", 1e3),))
_PER_TONNE = Unit("EUR/t", (_given_in("EUR/kg", 1e3),))
_KW = Unit("kW", (_given_in("W", 1e-3), _given_in("MW", 1e3)))
_KWH = Unit("kWh", (_given_in("Wh", 1e-3), _given_in("MWh", 1e3)))
_C_RATE = Unit("kW for each kWh", (_PERCENT,))
_SHARE = Unit("as a fraction", (_PERCENT,))
_WHAT_IS_LEFT = Unit(
    "as a fraction",
    (
        Mistake("the decimal point has slipped", lambda value: value * 10),
        Mistake("it is the share that is lost", lambda value: 1 - value),
    ),
)
_WHAT_IS_LOST = Unit(
    "as a fraction", (Mistake("it is the share that is left", lambda value: 1 - value),)
)


def _is_not_a_markup(site: Site) -> bool:
    return all(terms.scheme != "indexed" for terms in site.tariff_periods())


USUAL = (
    Usual("tariff.import_eur_per_mwh", _PER_MWH, 40, 2000, when=_is_not_a_markup),
    Usual(
        "tariff.import_eur_per_mwh,export_eur_per_mwh incentive.eur_per_mwh,base_eur_per_mwh,"
        "cap_eur_per_mwh,reference_price_eur_per_mwh sharing.buyer_eur_per_mwh,seller_eur_per_mwh "
        "sharing.changes.buyer_eur_per_mwh,seller_eur_per_mwh",
        _PER_MWH,
        1,
        2000,
    ),
    Usual(
        "tariff.transmission_eur_per_mwh,distribution_eur_per_mwh,tax_eur_per_mwh "
        "incentive.valorisation_eur_per_mwh,regional_eur_per_mwh market.imbalance_eur_per_mwh "
        "planner.activation_cost_eur_per_mwh",
        _PER_MWH,
        0.3,
        2000,
    ),
    Usual(
        "market.buy_fee_eur_per_mwh,sell_fee_eur_per_mwh tariff.sharing_fee_eur_per_mwh",
        _PER_MWH,
        0.03,
        500,
    ),
    Usual(
        "tariff.capacity_eur_per_kw_month,capacity_relief_eur_per_kw_month", _PER_KW_MONTH, 0, 30
    ),
    Usual("tariff.fixed_eur_per_month", _PER_MONTH, 0, 100),
    Usual("community.costs_eur_per_year", _PER_YEAR, 20, 1e7),
    Usual("economics.fixed_cost_eur sizing.own_meter_eur", _ONCE, 50, 1e7),
    Usual("planner.carbon_eur_per_tonne", _PER_TONNE, 1, 5000),
    Usual("economics.battery_eur_per_kwh sizing.battery.eur_per_kwh", _PER_KWH, 10, 5000),
    Usual("economics.om_eur_per_kwh_year,decommissioning_eur_per_kwh", _PER_KWH, 0.1, 300),
    Usual("sizing.*.eur_per_kw", _PER_KW, 50, 20_000),
    Usual(
        "battery.charge_efficiency,discharge_efficiency sizing.battery.round_trip_efficiency",
        _WHAT_IS_LEFT,
        0.5,
        1,
    ),
    Usual("battery.soc_max ageing.end_of_life_soh", _WHAT_IS_LEFT, 0.4, 1),
    Usual("battery.soc_min sizing.battery.soc_min arrays.loss", _WHAT_IS_LOST, 0, 0.7),
    Usual("economics.discount_rate,inflation_rate,battery_price_change tariff.vat", _SHARE, 0, 0.3),
    Usual(
        "economics.om_share_per_year ageing.calendar_fade_per_year,noise_band "
        "sizing.gap sizing.battery.fade_per_year",
        _SHARE,
        0,
        0.1,
    ),
    Usual("reserve.aggregator_share", _WHAT_IS_LOST, 0, 0.6),
    Usual("reserve.activation_share", _SHARE, 0, 0.3),
    Usual("incentive.scale tariff.import_market_factor,export_market_factor", _SHARE, 0, 5),
    Usual("sizing.battery.c_rate", _C_RATE, 0.02, 10),
    Usual("battery.max_charge_kw,max_discharge_kw reserve.max_kw", _KW, 0.005, 10, per_kwh=True),
    Usual("battery.min_power_kw", _KW, 0, 0.3, per_kwh=True),
    Usual("battery.standby_kw", _KW, 0, 0.1, per_kwh=True),
    Usual("grid.import_limit_kw,export_limit_kw", _KW, 0.005, 200, per_kwh=True),
    Usual(
        "members.pv_kw,connection_kw,export_limit_kw,contracted_kw,max_pv_kw,max_wind_kw "
        "member_table.connection_kw,export_limit_kw tariff.least_contracted_kw "
        "sizing.max_generation_kw sizing.*.max_kw",
        _KW,
        0.1,
        1500,
    ),
    Usual("arrays.kwp,inverter_kw incentive.plant_kw sizing.front.pv_kw", _KW, 0.3, 5000),
    Usual("battery.capacity_kwh sizing.battery.central_kwh sizing.front.battery_kwh", _KWH, 1, 2e4),
    Usual("members.max_battery_kwh sizing.battery.max_kwh,module_kwh", _KWH, 0.5, 4000),
)
"""The first row that applies to a key counts. Signs are ignored, and 0 is always plausible."""

ANY_SHARE = (
    "incentive.storage_credit,capital_grant,grant_exempt_share economics.tax_credit "
    "tariff.least_contracted_share members.share,participation battery.share community.split "
    "sharing.round_down_kwh"
)
"""Every value that these keys accept is plausible."""
