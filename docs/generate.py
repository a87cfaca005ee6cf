"""Write the pages that come from the code: `make docs`. A test fails if they are out of date."""

import json
from collections.abc import Iterable, Iterator
from inspect import cleandoc
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from commonwatt.adapters import payloads
from commonwatt.adapters.devices import description
from commonwatt.adapters.devices.catalogue import shipped, shipped_names
from commonwatt.settings.effects.ignored import in_words
from commonwatt.settings.effects.keys import expand
from commonwatt.settings.effects.rules import RULES
from commonwatt.settings.effects.table import ROWS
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
    },
    "validation": {
        "battery": payloads.BatteryPayload,
        "meter": payloads.MeterPayload,
        "forecast": payloads.SeriesPayload,
        "override": payloads.OverridePayload,
    },
}
_BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "to"}


def site_file_page() -> str:
    return "\n".join([INTRODUCTION, *_sections(Site, "", {})])


def _sections(model: type[BaseModel], prefix: str, seen: dict[type, str]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        for section in sections_in(field.annotation):
            if section not in seen:
                seen[section] = prefix + name
                is_list = get_origin(field.annotation) in (list, tuple)
                heading = f"[[{prefix}{name}]]" if is_list else f"[{prefix}{name}]"
                yield f"## `{heading}`\n\n{cleandoc(section.__doc__ or '')}\n"
                inner = list(_sections(section, f"{prefix}{name}.", seen))
                yield _KEYS_HEADER
                yield from (_row(key, about, seen) for key, about in section.model_fields.items())
                yield from ["", *inner]


def _row(key: str, field: FieldInfo, seen: dict[type, str]) -> str:
    meaning = " ".join((field.description or "").split())
    tables = [f"keys of `{seen[section]}`" for section in sections_in(field.annotation)]
    values = tables or _values(field.annotation, field.metadata)
    return f"| `{key}` | {_default(field)} | {', '.join(values)} | {meaning} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    is_plain = isinstance(value, str | int | float) and value != ""
    return f"`{json.dumps(value)}`" if is_plain else ""


def _values(annotation: Any, metadata: list[Any]) -> list[str]:
    if get_origin(annotation) is Literal:
        return [f"`{json.dumps(choice)}`" for choice in get_args(annotation)]
    bounds = [
        f"{word} {bound:,g}" if abs(bound) < 1e6 else f"{word} {bound:,.0f}"
        for item in [*metadata, *getattr(annotation, "metadata", [])]
        for key, word in _BOUNDS.items()
        if (bound := getattr(item, key, None)) is not None and abs(bound) < 1e9
    ]
    inner = [text for part in get_args(annotation) for text in _values(part, [])]
    return [" ".join(bounds)] if bounds else inner


def device_file_page() -> str:
    headings = {
        description.Modbus: "[modbus]",
        description.Mqtt: "[mqtt]",
        description.Point: "[points.NAME]",
        description.Quantities: "[read]",
        description.Writes: "[write]",
        description.Write: "[[write.LIST]]",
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
    return "\n".join([EFFECTS_INTRODUCTION, *rows, WARNINGS_INTRODUCTION, *rules, ""])


def alarms_page() -> str:
    said = words()
    return "\n".join(
        [
            "# Reasons and alarms\n\n<!-- Generated from words/en.toml by `make docs`. -->\n",
            "## Why a setpoint has its value\n\n| `reason` | Meaning |\n|---|---|",
            *(f"| `{code}` | {text} |" for code, text in said["reasons"].items()),
            "\n## Alarms\n\nEach clears itself when its cause is gone.\n",
            "| `code` | Meaning | What to do |\n|---|---|---|",
            *(f"| `{c}` | {text} | {said['remedies'][c]} |" for c, text in said["alarms"].items()),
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
