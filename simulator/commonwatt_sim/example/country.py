"""A first site file for one country, made from its sharing preset."""

import calendar
import re
from datetime import date
from pathlib import Path
from string import Template
from textwrap import fill

import tomli_w

from commonwatt.errors import InputError
from commonwatt.settings.loading import validate_section
from commonwatt.settings.sharing_presets import SharingPreset, preset_names, sharing_preset
from commonwatt.settings.site import Identity
from commonwatt_sim.example import DATA_FILE, write_site_and_data

_TEMPLATE = Path(__file__).with_name("country.template")
_DATA_YEAR = 2023
_INCENTIVE = """
[incentive]  # docs/italy.md describes it
{}
# The premium follows the market price.
[inputs.price]
file = "synthetic-year.csv"
column = "synthetic_price_eur_per_mwh"
unit = "EUR/MWh"
align = "calendar"
"""


def write_country_example(folder: Path, country: str) -> Path:
    """`country` is a preset's name, or a country's code, which stands for its first preset."""
    name = _preset_for(country)
    preset = sharing_preset(name)
    year = _year_within(preset)
    tables = {table: tomli_w.dumps(keys) for table, keys in preset.illustration.items()}
    text = Template(_TEMPLATE.read_text("utf-8")).substitute(
        {"sharing": ""} | tables,
        incentive=_INCENTIVE.format(tables["incentive"]) if "incentive" in tables else "",
        preset=name,
        title=preset.title,
        country=preset.country,
        currency=preset.currency,
        timezone=preset.timezone,
        language=_language(preset),
        year=year,
        fees=_comment(preset.fees),
        rules=_rules(preset),
        unconfirmed="\n".join(_comment(text, "- ") for text in preset.unconfirmed),
    )
    data = re.sub(
        rb"(?m)^\d{4}", lambda y: b"%d" % (int(y[0]) + year - _DATA_YEAR), DATA_FILE.read_bytes()
    )
    return write_site_and_data(folder, text.encode(), data)


def _preset_for(country: str) -> str:
    codes = {name: sharing_preset(name).country for name in preset_names()}
    for name, code in codes.items():
        if country.casefold() in (name, code.casefold()):
            return name
    raise InputError(
        f"--country {country}: there is no preset for it. Choose from: "
        f"{', '.join([*sorted(set(codes.values())), *codes])}."
    )


def _year_within(preset: SharingPreset) -> int:
    """The data are moved to a year in which the rules hold. They have no 29 February."""
    year = max(_DATA_YEAR, preset.valid_from.year)
    while calendar.isleap(year) or date(year, 1, 1) < preset.valid_from:
        year += 1
    return year


def _language(preset: SharingPreset) -> str:
    """English stands in for a language that a site cannot have."""
    keys = {"id": "any", "timezone": preset.timezone, "language": preset.language}
    try:
        return validate_section(Identity, keys).language
    except InputError:
        return "en"


def _rules(preset: SharingPreset) -> str:
    """As lines that work once their comment sign is removed."""
    keys = dict(preset.sharing)
    factors = [f"fee_factors.{fee} = {f}" for fee, f in keys.pop("fee_factors", {}).items()]
    return "\n".join(map(_comment, [*tomli_w.dumps(keys).splitlines(), *factors]))


def _comment(text: str, bullet: str = "") -> str:
    indent = "# " + " " * len(bullet)
    return fill(text, 100, initial_indent=f"# {bullet}", subsequent_indent=indent)
