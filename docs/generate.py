"""Write the pages that come from the code: `make docs`. A test fails if they are out of date."""

import json
from collections.abc import Iterator
from datetime import date, datetime
from inspect import cleandoc
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from commonwatt.adapters import market_payloads, payloads, state_payload
from commonwatt.adapters.devices import description
from commonwatt.adapters.devices.catalogue import shipped, shipped_names
from commonwatt.settings.effects.ignored import in_words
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
is read as TOML if possible, and otherwise as text. Entries of a list are numbered from 0.

`commonwatt check` validates the file. It warns of keys that would have no effect on your site, and
of implausible values, such as a price per kWh where one per MWh is meant. Such a value is still
used as you wrote it.

Below, "whole" means a whole number. Dates are written like `2025-01-31`. The
[glossary](glossary.md) explains the terms.
"""
DEVICE_FILE_INTRODUCTION = """\
# The device file

<!-- Generated from adapters/devices/description.py by `make docs`. -->

One TOML file describes a battery or a meter. [Devices](devices.md) has an example. Unknown keys are
refused, and "whole" means a whole number.

A *point* says where one value is. A *formula* is a sum of points and numbers, such as
`drawn - returned` or `0.5 * power_kw`. It has no value if one of its points has none.

## At the top
"""
DEVICES_INTRODUCTION = """\
# Shipped devices

<!-- Generated from adapters/devices/shipped/ by `make docs`. -->

Give the name as `device` in the site file, as [Devices](devices.md) shows. For any other device,
write a [device file](device-file.md). `commonwatt devices NAME` prints a device's file, with the
sources of its facts.

The sign of the power is "unconfirmed" if it rests on one source or differs between installations.
"""
_KEYS_HEADER = "| Key | Default | Values | Meaning |\n|---|---|---|---|"
PAYLOADS = {
    "serialization": {
        "setpoint": payloads.SetpointPayload,
        "plan": payloads.PlanPayload,
        "state": state_payload.StatePayload,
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
_HUGE = 1e6
"""A bound this large only keeps nonsense out, so the reference leaves it unsaid."""
_TYPES = {
    bool: ("`true` or `false`", "`true` or `false`"),
    int: ("whole", "whole numbers"),
    float: ("a number", "numbers"),
    str: ("text", "texts"),
    Path: ("a path", "paths"),
    date: ("a date", "dates"),
    datetime: ("a date and time", "dates and times"),
    Any: ("any value", "values"),
}


def site_file_page() -> str:
    return "\n".join([INTRODUCTION, *_sections(Site, "", {})])


def _sections(model: type[BaseModel], prefix: str, seen: dict[type, str]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        for section in sections_in(field.annotation):
            heading = _heading(f"{prefix}{name}", field.annotation)
            if section not in seen:
                shared, where = _keys_listed_before(section, seen)
                seen[section] = heading
                yield f"## `{heading}`\n\n{cleandoc(section.__doc__ or '')}{where}\n"
                inner = list(_sections(section, f"{prefix}{name}.", seen))
                own = {k: about for k, about in section.model_fields.items() if k not in shared}
                if own:
                    yield from [_KEYS_HEADER, *(_row(k, own[k], seen) for k in own), ""]
                yield from inner
            elif model is Site:
                yield f"## `{heading}`\n\n{field.description}\n"


def _heading(path: str, annotation: Any) -> str:
    origins = {get_origin(kind) for kind in (annotation, *get_args(annotation))}
    if dict in origins:
        return f"[{path}.NAME]"
    return f"[[{path}]]" if origins & {list, tuple} else f"[{path}]"


def _keys_listed_before(section: type[BaseModel], seen: dict[type, str]) -> tuple[list[str], str]:
    """Those that it shares with an earlier section through a base class, and where to find them."""
    for base in section.__mro__:
        if keys := list(getattr(base, "model_fields", [])):
            for earlier, heading in seen.items():
                if issubclass(earlier, base):
                    span = "" if earlier is base else f" from `{keys[0]}` to `{keys[-1]}`"
                    more = ", and these:" if len(keys) < len(section.model_fields) else "."
                    return keys, f"\nIt takes the keys of `{heading}`{span}{more}"
    return [], ""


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
    if origin in (list, tuple) and parts[0] in tables:
        return several(parts[0])
    if origin in (list, tuple):
        return f"{noun('list')} of {several(parts[0])}"
    if origin is dict and parts[1] in tables:
        return several(parts[1])
    if origin is dict:
        return f"{noun('table')} of named {several(parts[1])}"
    if kind in tables:
        return f"as `{tables[kind]}`"
    name, span = _TYPES[kind][plural], _range(limits)
    if not span:
        return "a whole number" if name == "whole" else name
    return span if name == "a number" else f"{name}, {span}"


def _range(limits: list[Any]) -> str:
    phrases = {"gt": "above {}", "ge": "{} or more", "lt": "below {}", "le": "up to {}"}
    bounds = {
        key: f"{bound:,.10g}"
        for key in phrases
        for limit in limits
        if (bound := getattr(limit, key, None)) is not None and abs(bound) < _HUGE
    }
    if bounds.keys() == {"ge", "le"}:
        return f"{bounds['ge']} to {bounds['le']}"
    return ", ".join(phrases[key].format(bound) for key, bound in bounds.items())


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
    tried = [f"`{name}`" for name in shipped_names() if shipped(name).tried_on_hardware]
    lines = [DEVICES_INTRODUCTION, f"**Tried on real hardware: {in_words(tried or ['none'])}.**\n"]
    for kind, heading in [("battery", "Batteries"), ("meter", "Meters")]:
        lines += [
            f"## {heading}\n",
            "| Name | Device | Link | Sign | Notes |",
            "|---|---|---|---|---|",
        ]
        for name in shipped_names():
            if (device := shipped(name)).kind == kind:
                cells = [
                    f"`{name}`",
                    device.title,
                    f"Modbus TCP, unit {device.modbus.unit_id}" if device.modbus else "MQTT",
                    "sources agree" if device.sign_confirmed else "unconfirmed",
                    device.notes,
                ]
                lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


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
        "reasons-and-alarms.md": alarms_page(),
        **schemas,
    }


if __name__ == "__main__":
    for page, text in pages().items():
        file = Path(__file__).parent / page
        file.parent.mkdir(exist_ok=True)
        file.write_text(text, encoding="utf-8")
