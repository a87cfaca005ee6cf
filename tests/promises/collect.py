"""The public interface of the commonwatt that is imported, as one fact a line.

A line "A requires B" is a demand on the user, which may be dropped but not added to an old A.
Every other line is an offer, which may be added but not dropped.
"""

import inspect
import json
import re
from pathlib import Path
from typing import Literal, get_args, get_origin

import pandas as pd
import typer

import commonwatt
import commonwatt_sim
from commonwatt.adapters.devices.description import Device
from commonwatt.cli import build_app  # The help would not show a hidden alias of an old flag.
from promises import fleet
from promises.running import DAY, HERE, copy_sites, daemon, document, play_a_morning
from support.servers import wait_for

RECORD = HERE / "interface.txt"
REQUIRES = " requires "
_DOCS = Path(commonwatt.__file__).parents[2] / "docs"
_INCOMING = ("battery", "meter", "forecast", "override", "limit")
_OF_THE_MOMENT = ("kw", "counts")
"""Their keys depend on which sentence is being said."""


def recorded():
    return set(RECORD.read_text().splitlines())


def broken(old, new):
    """What a program that was written against `old` would trip over in `new`."""
    gone = [f"gone: {fact}" for fact in old - new if REQUIRES not in fact]
    demands = [fact for fact in new - old if REQUIRES in fact]
    return sorted(gone + [f"new: {fact}" for fact in demands if fact.split(REQUIRES)[0] in old])


def collect(folder):
    copy_sites(folder)
    return {
        *_commands("command commonwatt", typer.main.get_command(build_app())),
        *_schema("site file", commonwatt.Site.model_json_schema(), is_input=True),
        *_schema("device file", Device.model_json_schema(), is_input=True),
        *_python_names(),
        *_published(),
        *_results(folder),
        *_live(folder),
        *_live_fleet(copy_sites(folder / "fleet")),
    }


def _commands(name, command):
    yield name
    arguments = [given for given in command.params if given.param_type_name == "argument"]
    for given in command.params:
        if given in arguments:
            spellings = [f"argument {arguments.index(given) + 1}"]
        else:
            spellings = [*given.opts, *given.secondary_opts]
        if given.required:
            yield f"{name}{REQUIRES}{spellings[0]}"
        for spelling in spellings:
            takes = "" if given in arguments or given.is_flag else " VALUE"
            yield f"{name} {spelling}{takes}"
            if getattr(given, "multiple", False):
                yield f"{name} {spelling} repeats"
            for choice in _choices(given.type_descriptor.annotation):
                yield f"{name} {spelling} = {choice}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", inner)


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _schema(name, root, is_input):
    """The keys and literal values of a JSON Schema."""

    def walk(node, path, within=()):
        here = f"{name} {path}".strip()
        yield here
        if (part := node.get("$ref")) and part not in within:
            yield from walk(root["$defs"][part.rpartition("/")[2]], path, (*within, part))
        for choice in node.get("anyOf", []) + node.get("oneOf", []):
            yield from walk(choice, path, within)
        for value in [node["const"]] if "const" in node else node.get("enum", []):
            yield f"{here} = {json.dumps(value)}"
        for key in node.get("required", []) if is_input else []:
            yield f"{here}{REQUIRES}{key}"
        for key, inner in node.get("properties", {}).items():
            yield from walk(inner, f"{path}.{key}".lstrip("."), within)
        for word, suffix in [("items", "[]"), ("additionalProperties", ".*")]:
            if isinstance(node.get(word), dict):
                yield from walk(node[word], path + suffix, within)

    return walk(root, "")


def _keys(name, value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            inner_path = f"{path}.{key}".lstrip(".")
            yield f"{name} {inner_path}"
            if key not in _OF_THE_MOMENT:
                yield from _keys(name, inner, inner_path)
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(name, inner, f"{path}[]")


def _python_names():
    for package in (commonwatt, commonwatt_sim):
        for word in package.__all__:
            name, value = f"python {package.__name__}.{word}", getattr(package, word)
            yield from _class(name, value) if inspect.isclass(value) else _function(name, value)


def _class(name, value):
    yield name
    own = [base for base in value.__mro__ if base.__module__.startswith("commonwatt")]
    if issubclass(value, Exception):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-2])
    words = {word for base in own for word in [*vars(base), *inspect.get_annotations(base)]}
    said, is_limited, _ = (value.__doc__ or "").partition(" are public")
    if is_limited:
        words &= set(re.findall(r"`(\w+)", said))
    for word in words:
        if not word.startswith(("_", "model_")):  # The second kind are pydantic's.
            yield from _function(f"{name}.{word}", getattr(value, word, None))


def _function(name, value):
    yield name
    parameters = inspect.signature(value).parameters.values() if callable(value) else []
    for place, given in enumerate((p for p in parameters if p.name != "self"), 1):
        if given.kind in (given.VAR_POSITIONAL, given.VAR_KEYWORD):
            yield f"{name} takes {given.kind.description} arguments"
            continue
        if given.kind != given.KEYWORD_ONLY:
            yield f"{name} argument {place} is {given.name}"
        if given.kind != given.POSITIONAL_ONLY:
            yield f"{name} keyword {given.name}"
        if given.default is given.empty:
            yield f"{name}{REQUIRES}{given.name}"


def _published():
    """From the generated pages, which another test keeps equal to the code."""
    for file in (_DOCS / "schemas").glob("*.json"):
        schema = json.loads(file.read_text())
        yield from _schema(f"payload {file.stem}", schema, is_input=file.stem in _INCOMING)
    kind = None
    for word in re.findall(r"^\| `(\w+)`", (_DOCS / "reasons-and-alarms.md").read_text(), re.M):
        if word in ("reason", "code"):
            kind = "reason" if word == "reason" else "alarm"
        else:
            yield f"{kind} {word}"


def _results(folder):
    """Each kind of site adds keys and columns of its own."""

    def run(verb, site, *flags, case=None):
        name, out = f"{verb} ({case or site})", folder / f"{verb}-{case or site}"
        found = document(verb, folder / f"{site}.toml", *flags, "--out", out)
        yield from _keys(f"json {name}", found)
        for file in out.glob("*.*"):
            if not file.name.startswith("study.sqlite-"):  # SQLite's own, while it is open.
                yield f"file {name} {file.name}"
            if file.suffix == ".csv":
                yield from (f"file {name} {file.name} {c}" for c in pd.read_csv(file, nrows=0))
        yield from (f"file {name} statements/{page.name}" for page in out.glob("statements/*"))

    plain = folder / "plain.toml"
    yield from _keys("json check", document("check", plain, "--offline"))
    morning = "--at", f"{DAY}T06:00", "--soc", 0.5
    yield from _keys("json plan", document("plan", plain, *morning))
    rows = (folder / "synthetic.csv").read_text().splitlines(keepends=True)
    (folder / "gap.csv").write_text("".join(rows[:10] + rows[14:]))
    yield from _keys("json inspect", document("inspect", folder / "gap.csv", "--column", "pv_kwh"))
    for site in ("plain", "tariff", "building", "host", "fleet"):
        yield from run("backtest", site, "--days", 1, "--compare")
    for site in ("tariff", "building", "host"):
        yield from run("settle", site, "--to", DAY)
    for day in fleet.CLOSED_DAYS:  # The second close corrects the first.
        yield from run("settle", "fleet", "--from", day, "--to", day, "--close")
        paid = fleet.settle_day(folder, day, "--close", "--incentive-paid", 9)
        yield from _keys("json settle (fleet)", paid)
    yield from _keys("json plan (fleet)", document("plan", folder / "fleet.toml", *morning))
    yield from run("study", "plain", "--vary", "battery.capacity_kwh=10,20")
    for site in ("tariff", "building"):
        yield from run("size", site, "--set=sizing.replay=false")
    # A battery's replay of a year takes minutes. Plants alone give the same keys.
    dear = "--set=sizing.battery.eur_per_kwh=5000", "--set=sizing.pv.eur_per_kw=300"
    places = "--set=sizing.sharing=true", "--compare-behind", "hall"
    yield from run("size", "building", *dear, *places, case="replayed")
    yield from _frames(folder)


def _frames(folder):
    plain, members = (commonwatt.load_site(folder / f"{n}.toml") for n in ("plain", "tariff"))
    quick = {"sizing.cases": False, "sizing.compare": False, "sizing.replay": False}
    vary = {"battery.capacity_kwh": [10, 20]}
    yield from _frame("frame plan", commonwatt.plan(plain, f"{DAY}T06:00", 0.5))
    for result, tables in [
        (commonwatt_sim.backtest(plain, days=1), ["years", "steps"]),
        (commonwatt_sim.study(plain, vary, folder=folder / "study-plain"), ["runs", "best"]),
        (commonwatt_sim.settle(members, DAY, DAY), ["members"]),
        (commonwatt_sim.size(commonwatt.load_site(folder / "tariff.toml", quick)), ["members"]),
    ]:
        name = type(result).__name__
        yield from (f"summary {name} {key}" for key in result.summary())
        for table in tables:
            yield from _frame(f"frame {name}.{table}", getattr(result, table))


def _frame(name, table):
    yield from (f"{name} {column}" for column in table)
    yield from (f"{name} index {index}" for index in table.index.names if index)
    yield from (f"{name} attrs {key}" for key in table.attrs)


def _live(folder):
    with daemon(folder, "09:50") as live:
        play_a_morning(live)
        yield from _keys("json status", document("status", live.site, codes=(0, 1)))
        yield from _http(live)
        live.stop()
        wait_for(lambda: live.mqtt.raw("status")[-1][1].payload != b"online")
    yield from _wires(live)


def _live_fleet(folder):
    with fleet.fleet_daemon(folder, "09:50") as live:
        fleet.play_until_eleven(live)
        fleet.report(live, "11:40", (0.12, -16), (0.92, 4))  # These two close a cycle.
        fleet.report(live, "11:55", (0.31, 16), (0.71, -8))
        wait_for(lambda: any("each_rainflow_cycle" in line for line in live.database.lines))
        wait_for(lambda: "charged_kwh" in live.history().json()["rows"][0])
        wait_for(lambda: live.mqtt.heard("plan") and live.get("/api/v1/plan").json())
        yield from _keys("json status (fleet)", document("status", live.site, codes=(0, 1)))
        yield from _keys("json limit", fleet.limit(folder, "11:55", "--list"))
        header = live.get("/api/v1/schedule", format="csv").text.splitlines()[0]
        yield from (f"http GET /api/v1/schedule gives column {c}" for c in header.split(","))
        yield from _http(live)
        live.stop()
    yield from _wires(live)


def _wires(live):
    for name in re.findall(r" [012] (\S+/\S+)$", (live.broker.folder / "log").read_text(), re.M):
        if not name.startswith(fleet.DEVICE_TOPICS):
            yield f"topic in {name}"
    for _, message in live.mqtt.messages:
        name = f"topic out {message.topic}"
        topic = re.sub(r"^batteries/\w+/", "", message.topic.removeprefix(live.mqtt.prefix))
        if topic.split("/")[0] in _INCOMING or topic.startswith(fleet.DEVICE_TOPICS):
            continue
        yield name
        if message.payload.startswith(b"{"):
            yield from _keys(name, json.loads(message.payload))
        else:
            yield f"{name} = {message.payload.decode()}"
    for line in live.database.lines:
        series, fields, _ = line.split(" ")
        measurement, *tags = series.split(",")
        for kind, pairs in [("tag", tags), ("field", fields.split(","))]:
            yield from (f"influxdb {measurement} {kind} {pair.split('=')[0]}" for pair in pairs)


def _http(live):
    api = live.get("/api/v1/openapi.json").json()
    for route, methods in api["paths"].items():
        for method, about in methods.items():
            name = f"http {method.upper()} {route}"
            yield name
            body = about.get("requestBody", {}).get("content", {}).get("application/json")
            if body:
                yield from _schema(f"{name} takes", body["schema"], is_input=True)
            reply = about["responses"]["200"].get("content", {}).get("application/json")
            if reply:
                schema = reply["schema"] | {"$defs": api["components"]["schemas"]}
                yield from _schema(f"{name} answers", schema, is_input=False)
            for given in about.get("parameters", []):
                yield from _schema(f"{name} ?{given['name']}", given["schema"], is_input=True)
                if given["required"]:
                    yield f"{name}{REQUIRES}{given['name']}"
    for route in ("/", "/member", "/api/v1/openapi.json"):  # The document leaves these out.
        yield f"http GET {live.get(route).url.path}"
    for route in ("/healthz", "/api/v1/state", "/api/v1/plan", "/api/v1/override"):
        yield from _keys(f"http GET {route} gives", live.http.get(route).json())
    for by in ("step", "day"):
        name = f"http GET /api/v1/history by {by}"
        yield from _keys(f"{name} gives", live.history(by=by).json())
        header = live.history(by=by, format="csv").text.splitlines()[0]
        yield from (f"{name} gives column {column}" for column in header.split(","))
    for metric, labels in re.findall(r"^(\w+)\{(.*)\}", live.get("/metrics").text, re.M):
        yield f"metric {metric}"
        for label, value in re.findall(r'(\w+)="(.*?)"', labels):
            yield f"metric {metric} {label}" + ("" if label == "site" else f" = {value}")
