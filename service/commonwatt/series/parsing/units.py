"""Units, as headers and settings spell them."""

import re

from commonwatt.errors import InputError
from commonwatt.money import EURO, in_currency
from commonwatt.series.parsing.currencies import (
    currencies_in,
    names_a_price,
    with_euro_units,
    with_pence,
)
from commonwatt.series.parsing.spelling import plain
from commonwatt.series.series import Kind

PER_BLOCK = "EUR/MW"
"""What a MW earns in a whole block of hours, as reserve prices are published."""
# Each unit's kind, and its size in that kind's unit. Powers count per hour. EUR stands for any
# currency and ct for its hundredth, since the currency is checked apart from the unit.
UNITS = {
    "EUR/MWh": (Kind.PRICE, 1.0),
    "EUR/kWh": (Kind.PRICE, 1e3),
    "ct/kWh": (Kind.PRICE, 10.0),
    "Wh": (Kind.ENERGY, 1e-3),
    "kWh": (Kind.ENERGY, 1.0),
    "MWh": (Kind.ENERGY, 1e3),
    "W": (Kind.ENERGY, 1e-3),
    "kW": (Kind.ENERGY, 1.0),
    "MW": (Kind.ENERGY, 1e3),
    "g/kWh": (Kind.CARBON, 1.0),
    "kg/kWh": (Kind.CARBON, 1e3),
    "EUR/MW/h": (Kind.RESERVE, 1.0),
    PER_BLOCK: (Kind.RESERVE, 1.0),
    "fraction": (Kind.SHARE, 1.0),
    "%": (Kind.SHARE, 0.01),
}
MONEY = (Kind.PRICE, Kind.RESERVE)
_PER = r"[\s_]*(?:/|per|_)[\s_]*"
_GAS = r"[\s_]*(?:co.?\s?(?:eq|e)?)?"
_SPELLINGS = {
    "EUR/MW/h": rf"(?:eur|euro|€){_PER}mw(?:\s*/\s*|[\s_]per[\s_])(?:h|hour)",
    PER_BLOCK: rf"(?:eur|euro|€){_PER}mw(?!\s*/|[\s_]per[\s_])",
    "ct/kWh": rf"(?:ct|cents?|c€|€c|eurocents?|c){_PER}kwh",
    "EUR/MWh": rf"(?:eur|euro|€){_PER}mwh",
    "EUR/kWh": rf"(?:eur|euro|€){_PER}kwh",
    "g/kWh": rf"g{_GAS}{_PER}kwh|kg{_GAS}{_PER}mwh",
    "kg/kWh": rf"kg{_GAS}{_PER}kwh",
    # Anything else per kWh is money of an unknown kind, and must not be taken for energy.
    "": r"\w*(?:/|[\s_]per[\s_])\s*[km]wh|w/m.",
    **{unit: unit.lower() for unit in ("kWh", "MWh", "Wh", "kW", "MW", "W")},
}
_UNIT_NAMES = "units?|einheit|eenheid|unit[àée]|unidad|uom"
_UNIT_WORDS = f"in|en|em|{_UNIT_NAMES}"
_HOURS = "hours?|hrs?|h|heures?|horas?|or[ae]|uur|uren|stunden?"
_RATING = re.compile(r"(?<![\w.,])\d[\d.,]*\s?[km]?w(?![a-z]|[\s_·*-]h\b)")
"""As in "Roof 20 kW", which names a plant and leaves its unit open."""
_IN_WORDS = re.compile(rf"(?<![a-z])(kilo|mega)?watts?[\s_-]?({_HOURS})(?![a-z])")


def _abbreviated(words: re.Match[str]) -> str:
    return f"{(words[1] or '')[:1]}wh"


def unit_in(text: str) -> str | None:
    """A unit in brackets comes before any other, as in "Battery 10 kWh [kW]"."""
    written, text = text[:200], with_euro_units(plain(with_pence(text[:200])).casefold())
    text = re.sub(r"\(([^()]*/mw)\)(?=\s*/)", r"\1", text)
    parts = (*re.findall(r"[(\[]([^)\]]*)[)\]]", text), text)
    unit = next((unit for part in parts if (unit := _spelled_in(_RATING.sub("", part)))), None)
    # "Price in USD (kWh)" is no energy.
    is_money = unit in ("kWh", "MWh") and names_a_price(text) and currencies_in(written)
    return None if is_money else unit


def is_unit(cell: object) -> bool:
    """Whether it holds a unit and nothing else."""
    if not isinstance(cell, str):
        return False
    is_price = re.fullmatch(r"[^\s/]{1,6}/(?:[kM]Wh|MW/h)", cell)
    return cell in UNITS or bool(is_price and kind_of_unit(unit_in(cell)) in MONEY)


def names_units(header: str) -> bool:
    return bool(re.fullmatch(_UNIT_NAMES, plain(header).strip().casefold()))


def unit_in_title(title: str) -> str | None:
    """Only where it is given as that of the values, as in "Prices in EUR/MWh"."""
    given = re.findall(
        rf"(?:\b(?:{_UNIT_WORDS})\b[\s:=]*|[(\[])([^\d\n()\[\]]{{1,20}})",
        with_pence(title[:5000]).casefold(),
    )
    units = {unit_in(part) for part in given} - {None}
    return units.pop() if len(units) == 1 else None


def _spelled_in(text: str) -> str | None:
    text = re.sub(r"eur_per_mw_h(?![a-z])", "eur/mw/h", _IN_WORDS.sub(_abbreviated, text))
    text = re.sub(r"(?<![a-z])([km])[\s_-]+(?=wh?(?![a-z]))", r"\1", text)
    text = re.sub(r"(?<![a-z])([km]?w)[\s_·*-]+h(?![a-z])", r"\1h", text)
    text = re.sub(r"(?<![a-z])([km]?w)h\s*/\s*h(?![a-z])", r"\1", text)
    for unit, spelling in _SPELLINGS.items():
        if re.search(rf"(?<![a-z])(?:{spelling})(?![a-z])", text):
            return unit or None
    return None


def kind_of_unit(unit: str | None) -> Kind | None:
    return UNITS[unit][0] if unit else None


def is_power(unit: str) -> bool:
    return unit in ("W", "kW", "MW")


def settle_unit(
    setting: str | None, in_file: str | None, kind: Kind | None, currency: str = EURO
) -> str:
    """The setting wins over the file. Either must measure `kind`."""
    if kind is Kind.SHARE and setting in (None, "fraction", "%"):
        return setting or "fraction"
    unit = unit_in(setting) if setting else in_file
    if unit and kind in (None, kind_of_unit(unit)):
        return unit
    fitting = ", ".join(
        unit_shown(name, currency)
        for name, (of, _) in UNITS.items()
        if (of is kind or (not kind and of is not Kind.SHARE))
        and (currency == EURO or name != "ct/kWh")
    )
    given = setting or in_file
    fault = f"the unit '{given}' does not fit here" if given else "it states no known unit"
    raise InputError(f"{fault}. Set unit to one of: {fitting}.")


def unit_shown(unit: str, currency: str) -> str:
    if unit == "ct/kWh" and currency != EURO:
        return f"0.01 {currency}/kWh"
    return in_currency(unit, currency)
