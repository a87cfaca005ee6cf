"""Write the pages that come from the code: `make docs`. A test fails if they are out of date."""

import json
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from inspect import cleandoc
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from commonwatt.adapters import market_payloads, payloads
from commonwatt.adapters.devices import description
from commonwatt.adapters.devices.catalogue import shipped, shipped_names
from commonwatt.settings.effects.ignored import in_words
from commonwatt.settings.effects.keys import expand
from commonwatt.settings.effects.rules import RULES
from commonwatt.settings.effects.table import ROWS
from commonwatt.settings.effects.usual_ranges import USUAL
from commonwatt.settings.explain import sections_in
from commonwatt.settings.loading import MAX_SITE_FILE_BYTES
from commonwatt.settings.site import Site
from commonwatt.words import words

INTRODUCTION = f"""\
# The site file

<!-- Generated from the settings models by `make docs`. -->

A site is one TOML file of up to {MAX_SITE_FILE_BYTES // 10**6} MB. `commonwatt init` writes one, \
and [config/](../config) has more.
Paths are relative to the file. Unknown keys are refused. Secrets never go in it.

Every command that takes a site also takes `--set section.key=value`, as often as needed. The value
is read as TOML, else as text. An entry of a list is named by its number, from 0.

Not every command uses every key. [Keys and commands](keys-and-commands.md) says which does.
"""
EFFECTS_INTRODUCTION = """\
# Keys and commands

<!-- Generated from settings/effects/ by `make docs`. -->

In each command, a key of the site file either takes effect, is irrelevant, or gets a warning. A key
is irrelevant where nobody would expect an effect, as with the MQTT broker in a study. It gets a
warning on standard error where you might expect an effect and there is none. A key that is set to
its default never gets one. `commonwatt check` validates every key, and lists the warnings of all
commands.

## Where each key takes effect

A section's name stands for all of its keys, unless a longer name has a row of its own. `*` stands
for any input. The keys of `[[tariff.changes]]` count as those of `[tariff]`. `backtest --wire`
means what `--wire` and `--external` add to a backtest.

| Keys | Take effect in | Note |
|---|---|---|"""
WARNINGS_INTRODUCTION = """
## Warnings

`study` warns only of a key that has no effect in any of its runs. It and `backtest --compare` add a
realistic replay, so they use the keys for forecasts. `[sizing.front]` is worked out by a study, so
with it `size` does not warn of keys that a study uses, though these change only the front.

| Keys | Have no effect on | Cause | Remedy |
|---|---|---|---|"""
RANGES_INTRODUCTION = """
## Implausible values

A value outside its usual range is used as it is. `check`, and each command that prices energy,
warns of it and suggests the unit: `incentive.eur_per_mwh = 0.11` is probably in EUR/kWh, and should
be 110. The sign is ignored, and 0 never gets a warning. The first row that applies counts.

| Keys | Usual range |
|---|---|"""
DEVICE_FILE_INTRODUCTION = """\
# The device file

<!-- Generated from adapters/devices/description.py by `make docs`. -->

One TOML file describes a battery or a meter. [Devices](devices.md) says how a site uses it, and
the [shipped ones](devices-list.md) are examples. Unknown keys are refused.

Its points say where each value is. A formula is a sum of points and numbers, such as
`drawn - returned` or `0.5 * power_kw`, and has no value if one of its points has none.

## At the top
"""
DEVICES_INTRODUCTION = """\
# Shipped devices

<!-- Generated from adapters/devices/shipped/ by `make docs`. -->

Give the name as `device` in the site file, as [Devices](devices.md) shows. For any other, write a
[device file](device-file.md). Where the sign is unconfirmed, it rests on one source or differs
between installations. Sources are repositories on GitHub.
"""
_KEYS_HEADER = "| Key | Default | Values | Meaning |\n|---|---|---|---|"
PAYLOADS = {
    "serialization": {
        "setpoint": payloads.SetpointPayload,
        "plan": payloads.PlanPayload,
        "state": payloads.StatePayload,
        "schedule": market_payloads.SchedulePayload,
    },
    "validation": {
        "battery": payloads.BatteryPayload,
        "meter": payloads.MeterPayload,
        "forecast": payloads.SeriesPayload,
        "override": payloads.OverridePayload,
        "limit": payloads.LimitPayload,
        "award": market_payloads.AwardPayload,
    },
}
_BOUNDS = {"gt": "above", "ge": "of at least", "lt": "below", "le": "at most"}
_TYPES = {
    bool: ("`true` or `false`", "`true` or `false`"),
    int: ("a whole number", "whole numbers"),
    float: ("a number", "numbers"),
    str: ("text", "texts"),
    Path: ("a path", "paths"),
    date: ("a date, such as `2025-01-31`", "dates"),
    datetime: ("a date and time", "dates and times"),
    Any: ("any value", "values"),
}


def site_file_page() -> str:
    return "\n".join([INTRODUCTION, *_sections(Site, "", {})])


def _sections(model: type[BaseModel], prefix: str, seen: dict[type, str]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        for section in sections_in(field.annotation):
            if section not in seen:
                is_list = any(
                    get_origin(kind) in (list, tuple)
                    for kind in (field.annotation, *get_args(field.annotation))
                )
                heading = f"[[{prefix}{name}]]" if is_list else f"[{prefix}{name}]"
                seen[section] = heading
                yield f"## `{heading}`\n\n{cleandoc(section.__doc__ or '')}\n"
                inner = list(_sections(section, f"{prefix}{name}.", seen))
                yield _KEYS_HEADER
                yield from (_row(key, about, seen) for key, about in section.model_fields.items())
                yield from ["", *inner]


def _row(key: str, field: FieldInfo, seen: dict[type, str]) -> str:
    meaning = " ".join((field.description or "").split())
    values = in_plain_words(field.annotation, field.metadata, seen)
    return f"| `{key}` | {_default(field)} | {values} | {meaning} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    is_plain = isinstance(value, str | int | float) and value != ""
    return f"`{json.dumps(value)}`" if is_plain else ""


def in_plain_words(
    kind: Any, limits: list[Any], tables: dict[type, str], *, plural: bool = False
) -> str:
    """A type as a user would say it. A new kind of type raises KeyError until it has words."""
    origin, parts = get_origin(kind), get_args(kind)

    def noun(name: str) -> str:
        return f"{name}s" if plural else f"a {name}"

    def several(part: Any) -> str:
        return in_plain_words(part, [], tables, plural=True)

    if origin is Annotated:
        inner = [limit for item in parts[1:] for limit in getattr(item, "metadata", [item])]
        return in_plain_words(parts[0], [*inner, *limits], tables, plural=plural)
    if origin in (Union, UnionType):
        given = [part for part in parts if part is not NoneType]
        return (" or " if plural else ", or ").join(
            in_plain_words(part, limits, tables, plural=plural) for part in given
        )
    if origin is Literal:
        return in_words([f"`{json.dumps(choice)}`" for choice in parts], "or")
    if origin is tuple and ... not in parts:
        [part] = set(parts)
        return f"{noun('list')} of {len(parts)} {several(part)}"
    if origin in (list, tuple):
        return f"{noun('list')} of {several(parts[0])}"
    if origin is dict:
        return f"{noun('table')} of named {several(parts[1])}"
    if kind in tables:
        return f"{noun('table')} as in `{tables[kind]}`"
    return f"{_TYPES[kind][plural]} {_range(limits)}".strip()


def _range(limits: list[Any]) -> str:
    bounds = {
        key: f"{bound:,.10g}"
        for key in _BOUNDS
        for limit in limits
        if (bound := getattr(limit, key, None)) is not None and abs(bound) < 1e9
    }
    if bounds.keys() == {"ge", "le"}:
        return f"from {bounds['ge']} to {bounds['le']}"
    return " and ".join(f"{_BOUNDS[key]} {bound}" for key, bound in bounds.items())


def _usual_ranges() -> Iterator[str]:
    for usual in USUAL:
        keys = in_words([f"`{key}`" for key in expand(usual.keys)])
        scale = " for each kWh of the battery" if usual.per_kwh else ""
        case = f", if {usual.when.words}" if usual.when else ""
        yield f"| {keys} | {usual.low:,.10g} to {usual.high:,.10g} {usual.unit.name}{scale}{case} |"


def device_file_page() -> str:
    headings = {
        description.Modbus: "[modbus]",
        description.Mqtt: "[mqtt]",
        description.Point: "[points.NAME]",
        description.Quantities: "[read]",
        description.Writes: "[write]",
        description.Write: "[[write.LIST]]",
        description.Limit: "[[limit]]",
    }
    lines = [DEVICE_FILE_INTRODUCTION]
    for model in [description.Device, *headings]:
        lines += [f"## `{headings[model]}`\n"] if model in headings else []
        lines += [f"{cleandoc(model.__doc__ or '')}\n", _KEYS_HEADER]
        lines += [*(_row(key, about, headings) for key, about in model.model_fields.items()), ""]
    return "\n".join(lines)


def devices_page() -> str:
    lines = [DEVICES_INTRODUCTION]
    for kind, heading in [("battery", "Batteries"), ("meter", "Meters")]:
        lines += [
            f"## {heading}\n",
            "| Name | Device | Link | Tried on hardware | Sign | Notes | Sources |",
            "|---|---|---|---|---|---|---|",
        ]
        for name in shipped_names():
            if (device := shipped(name)).kind == kind:
                cells = [
                    f"`{name}`",
                    device.title,
                    f"Modbus TCP, unit {device.modbus.unit_id}" if device.modbus else "MQTT",
                    "yes" if device.tried_on_hardware else "no",
                    "sources agree" if device.sign_confirmed else "unconfirmed",
                    device.notes,
                    "; ".join(device.sources),
                ]
                lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


def effects_page() -> str:
    def listed(names: Iterable[str], joint: str = "and") -> str:
        return in_words([f"`{name}`" for name in names], joint)

    rows = [f"| {listed(expand(r.keys))} | {listed(r.commands)} | {r.note} |" for r in ROWS]
    rules = [
        f"| {listed(expand(rule.keys))} | {listed(rule.on, 'or') if rule.on else 'any command'} "
        f"| {'If' if rule.when else 'Always, because'} {rule.cause}. | {rule.remedy} |"
        for rule in RULES
    ]
    return "\n".join(
        [
            EFFECTS_INTRODUCTION,
            *rows,
            WARNINGS_INTRODUCTION,
            *rules,
            RANGES_INTRODUCTION,
            *_usual_ranges(),
            "",
        ]
    )


def alarms_page() -> str:
    said = words()
    alarms = sorted(said["alarms"].items())
    return "\n".join(
        [
            "# Reasons and alarms\n\n<!-- Generated from words/en/ by `make docs`. -->\n",
            "## Why a setpoint has its value\n\n| `reason` | Meaning |\n|---|---|",
            *(f"| `{code}` | {text} |" for code, text in said["reasons"].items()),
            "\n## Alarms\n\nEach clears itself when its cause is gone. The daemon fills in `SITE` "
            "and `--battery ID`.\n",
            "| `code` | Meaning | What to do |\n|---|---|---|",
            *(f"| `{c}` | {text} | {said['remedies'][c]} |" for c, text in alarms),
            "",
        ]
    )


def _schema(model: type[BaseModel], mode: Any) -> str:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | model.model_json_schema(mode=mode), indent=2) + "\n"


def pages() -> dict[str, str]:
    schemas = {
        f"schemas/{name}.json": _schema(model, mode)
        for mode, models in PAYLOADS.items()
        for name, model in models.items()
    }
    return {
        "site-file.md": site_file_page(),
        "device-file.md": device_file_page(),
        "devices-list.md": devices_page(),
        "keys-and-commands.md": effects_page(),
        "reasons-and-alarms.md": alarms_page(),
        **schemas,
    }


if __name__ == "__main__":
    for page, text in pages().items():
        file = Path(__file__).parent / page
        file.parent.mkdir(exist_ok=True)
        file.write_text(text, encoding="utf-8")
