"""The countries' sharing rules. Each is a file in `countries/`, named after its preset."""

import tomllib
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import Field

from commonwatt.settings.base import Section, ZoneName

FOLDER = Path(__file__).with_name("countries")
Keys = dict[str, Any]


class PlantClass(Section):
    most_kw: float
    base_eur_per_mwh: float
    cap_eur_per_mwh: float


class Premium(Section):
    """The figures of the scheme `italy_cer`."""

    years: int
    classes: list[PlantClass]
    """By rising size. A plant larger than the last gets no premium."""
    regional_eur_per_mwh: dict[str, float]
    largest_grant: float
    cut_at_largest_grant: float
    valorisation_eur_per_mwh: dict[int, float]
    earmarking_threshold: float
    earmarking_threshold_with_grant: float

    @property
    def most_kw(self) -> float:
        return self.classes[-1].most_kw


class SharingPreset(Section):
    """One file. docs/countries.md describes its keys."""

    title: str
    country: str
    currency: str
    timezone: ZoneName
    language: str
    valid_from: date
    valid_until: date | None = None
    most_meters_for_rounds: int | None = None
    """A larger group may have only one round."""
    fees: str
    """Which of the country's charges goes into which key of `[tariff]`."""
    sources: list[str]
    unconfirmed: list[str]
    sharing: Keys
    tariff: Keys = Field({})
    premium: Premium | None = None
    illustration: dict[str, Keys]
    """Tables of a site file with invented prices, for `init` and the worked example."""
    example: Keys

    def covers(self, first: date, last: date) -> bool:
        return self.valid_from <= first and last <= (self.valid_until or last)


def preset_names() -> list[str]:
    return sorted(file.stem for file in FOLDER.glob("*.toml"))


@cache
def sharing_preset(name: str) -> SharingPreset:
    return SharingPreset(**_read(name))


def italian_premium() -> Premium:
    premium = sharing_preset("italy").premium
    assert premium
    return premium


def overlaid(below: Keys, above: Keys) -> Keys:
    """The keys of `above` replace those of `below`, also single keys of a table inside them."""
    return below | {
        key: overlaid(below[key], value)
        if isinstance(value, dict) and isinstance(below.get(key), dict)
        else value
        for key, value in above.items()
    }


def _read(name: str) -> Keys:
    if name not in (names := preset_names()):
        raise ValueError(f"there is no such preset. Choose from: {', '.join(names)}")
    keys = tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8"))
    base = keys.pop("based_on", None)
    return overlaid(_read(base), keys) if base else keys
