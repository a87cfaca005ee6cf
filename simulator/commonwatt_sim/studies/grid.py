"""From what is to be varied to the list of runs."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from itertools import product
from typing import Any

from commonwatt.errors import InputError
from commonwatt.settings.loading import parse_value, with_overrides
from commonwatt.settings.plant import BatterySettings
from commonwatt.settings.site import Site
from commonwatt_sim.activation_cost import COST

log = logging.getLogger(__name__)

SIZE = "battery.capacity_kwh"
MAX_RUNS = 100_000
_POWERS = ("max_charge_kw", "max_discharge_kw", "min_power_kw", "standby_kw")


@dataclass(frozen=True)
class Run:
    scenario: str
    settings: dict[str, Any]
    site: Site
    open_keys: tuple[str, ...] = ()
    """Those whose range the user did not give, so that it may be widened."""
    scaled_keys: tuple[str, ...] = ()
    """Those in `settings` that follow the size."""


def is_size(key: str) -> bool:
    return bool(re.fullmatch(r"(battery|batteries\.[^.]+)\.capacity_kwh", key))


def parse_variations(arguments: Iterable[str]) -> dict[str, Any]:
    """Parse `key=a,b,c` and `key=from:to:step`."""
    variations = {}
    for argument in arguments:
        key, equals, values = argument.partition("=")
        if not equals or key.strip() in variations:
            raise InputError(
                f"--vary {argument}: give each key once, as key=a,b or key=from:to:step."
            )
        variations[key.strip()] = values
    return variations


def list_runs(
    site: Site, vary: Mapping[str, Any], scenarios: Mapping[str, Mapping[str, Any]]
) -> list[Run]:
    """A scenario is a named table of settings with one choice of everything but size and cost."""
    axes = {
        key: _values(key, values) for key, values in (_flat(site.study.vary) | _flat(vary)).items()
    }
    named = {name: _flat(table) for name, table in (scenarios or site.study.scenarios).items()}
    if is_default := not axes:
        axes = {
            SIZE: [site.battery.capacity_kwh * n / 5 for n in range(1, 16)],
            COST: [*range(5, 65, 5)],
        }
        if site.batteries:
            del axes[SIZE]
            log.warning(
                "With [[batteries]], a study keeps their sizes and tries only activation costs. To "
                "try sizes, name a battery, as in --vary batteries.%s.capacity_kwh=10,20,30.",
                site.batteries[-1].id,
            )
        axes = {k: v for k, v in axes.items() if not any(k in table for table in named.values())}
    for name, table in named.items():
        if clash := table.keys() & axes.keys():
            raise InputError(f"study.scenarios.{name}: {min(clash)} is varied too. Give it once.")
    if (count := max(len(named), 1) * math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise InputError(f"The study has {count:,} runs; the limit is {MAX_RUNS:,}.")
    keys = sorted(axes, key=lambda key: (key == COST, is_size(key)))
    base, runs = with_overrides(site, {"study": {"years": site.study.years}}), []
    for name, table in (named or {"": {}}).items():
        for values in product(*(axes[key] for key in keys)):
            chosen = dict(zip(keys, values, strict=True))
            parts = [
                f"{short_key(k)} = {v}" for k, v in chosen.items() if k != COST and not is_size(k)
            ]
            label = ", ".join(filter(None, [name, *parts])) or "base"
            settings = table | chosen
            scaled = {k: v for k, v in _scaled(site, settings).items() if k not in settings}
            settings |= scaled
            open_keys = tuple(keys) if is_default else ()
            varied = with_overrides(base, settings)
            runs.append(Run(label, settings, varied, open_keys, tuple(scaled)))
    return runs


def runs_beyond(site: Site, runs: list[Run], best: Run) -> list[Run]:
    """The runs that extend one scenario's grid past each open edge that `best` lies on."""
    tried = {key: sorted({run.settings[key] for run in runs}) for key in best.open_keys}
    axes = {key: values + _beyond(key, values, best.settings[key]) for key, values in tried.items()}
    more = []
    for values in product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        if any(value not in tried[key] for key, value in chosen.items()):
            settings = best.settings | chosen
            settings |= {k: v for k, v in _scaled(site, settings).items() if k in best.scaled_keys}
            more.append(replace(best, settings=settings, site=with_overrides(best.site, settings)))
    return more


def _beyond(key: str, values: list[float], best: float) -> list[float]:
    if best == values[-1]:
        return [best * n / 4 for n in range(5, 9)]
    if best == values[0] > 0:
        return [best / 4, best / 2] if key == SIZE else [0]
    return []


def _scaled(site: Site, settings: Mapping[str, Any]) -> dict[str, float]:
    tables: dict[str, BatterySettings] = {f"batteries.{one.id}": one for one in site.batteries}
    tables |= {f"batteries.{number}": one for number, one in enumerate(site.batteries)}
    tables["battery"] = site.battery
    return {
        f"{table}.{key}": round(power * size / battery.capacity_kwh, 9)
        for table, battery in tables.items()
        # A size that is no size is left for the site's own check to name.
        if isinstance(size := settings.get(f"{table}.capacity_kwh"), int | float) and size > 0
        for key in _POWERS
        if site.study.scale_with_size and (power := getattr(battery, key))
    }


def short_key(key: str) -> str:
    return (
        key.removeprefix("inputs.") if key.startswith("inputs.") else key.partition(".")[2] or key
    )


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML nests dotted keys that are not in quotes."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
        )
    return flat


def _values(key: str, given: Any) -> list[Any]:
    if key.startswith("study"):
        raise InputError(f"{key} cannot be varied.")
    if isinstance(given, str):
        is_range = given.count(":") == 2 and "," not in given
        values = (
            list(_range(key, given)) if is_range else [parse_value(v) for v in given.split(",")]
        )
    else:
        values = list(given) if isinstance(given, Iterable) else [given]
    values = [value.item() if hasattr(value, "item") else value for value in values]
    if not values or "" in values:
        raise InputError(f"{key}: a value is missing.")
    return list({repr(value): value for value in values}.values())


def _range(key: str, text: str) -> Iterator[float]:
    """In decimals, so that 0.1:0.3:0.1 ends on 0.3."""
    try:
        start, stop, step = map(Decimal, text.split(":"))
        count = int((stop - start) // step) + 1 if step > 0 and stop >= start else 0
    except (InvalidOperation, OverflowError, ValueError):
        count = 0
    if not 0 < count <= MAX_RUNS:
        raise InputError(
            f"{key}={text}: write from:to:step, rising, with at most {MAX_RUNS:,} values."
        )
    for value in (start + step * n for n in range(count)):
        yield int(value) if value == int(value) else float(value)
