"""Warnings of values that seem to be in the wrong unit."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from commonwatt.money import in_currency, rough_size
from commonwatt.settings.effects.keys import changed_settings, match_length, usual_key
from commonwatt.settings.effects.usual_ranges import USUAL, Unit, Usual
from commonwatt.settings.plant import BatterySettings
from commonwatt.settings.site import Site
from commonwatt.settings.tariff import Slot


@cache
def ranges_for(key: str) -> list[Usual]:
    return [usual for usual in USUAL if match_length(usual.keys, usual_key(key))]


def implausible_values(site: Site) -> Iterator[str]:
    """One warning for a key, however many members or slots repeat the mistake."""
    found: dict[str, list[str]] = defaultdict(list)
    currency = site.site.currency
    for key, path, table in changed_settings(site):
        usual = next((u for u in ranges_for(key) if u.when is None or u.when(site)), None)
        if usual is None:
            continue
        if usual.per_kwh and not site.has_battery:
            continue
        battery = table if isinstance(table, BatterySettings) else site.combined
        size = battery.capacity_kwh if usual.per_kwh else 1
        if not (worth := rough_size(currency) if usual.unit.is_money else 1):
            continue
        low, high = usual.low * size * worth, usual.high * size * worth
        beside = f" beside battery.capacity_kwh = {size:,g}" if usual.per_kwh else ""
        for value in _numbers(getattr(table, key.rpartition(".")[2])):
            if value and not low <= abs(value) <= high:
                advice = f"{usual.unit.name} is usual. {_remedy(value, usual.unit, low, high)}"
                found[key].append(
                    f"{path} = {value:,.10g} is implausible{beside}: {low:,.10g} to {high:,.10g} "
                    f"{in_currency(advice, currency)}"
                )
    for first, *others in found.values():
        yield first + (f" So it is with {len(others):,} more of its values." if others else "")


def _numbers(value: object) -> Iterator[float]:
    if isinstance(value, list | tuple):
        for entry in value:
            yield from _numbers(entry)
    elif isinstance(value, Slot):
        yield value.value
    elif isinstance(value, int | float):
        yield value


def _remedy(value: float, unit: Unit, low: float, high: float) -> str:
    for condition, correct in unit.mistakes:
        if low <= abs(correct(value)) <= high:
            return f"If {condition}, write {correct(value):g}."
    return "Check its unit."
