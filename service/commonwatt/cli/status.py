"""The daemon's state in a few lines."""

import sys
from collections.abc import Iterator
from datetime import timedelta
from zoneinfo import ZoneInfo

from commonwatt.adapters.devices.batteries import chosen_id
from commonwatt.adapters.state_payload import (
    AlarmPayload,
    FeedState,
    LimitState,
    OneBattery,
    Sentence,
    StatePayload,
)
from commonwatt.money import Money
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.words import words


def status_lines(state: StatePayload) -> Iterator[tuple[str, str]]:
    zone = ZoneInfo(state.timezone)
    yield "Site", f"{state.name}: {_health(state, state)}"
    yield from _activity(state, state)
    yield from _condition(state, state)
    for one in state.batteries:
        yield f"  {one.id}", _in_brief(state, one)
    yield from (limit_line(one, zone) for one in state.limits)
    ages = (f"{name} {_age(seconds)}" for name, seconds in state.input_age_seconds.items())
    yield "Inputs", ", ".join(ages)
    for feed in state.feeds:
        yield "Feed", _feed(feed, zone)
    yield from map(_alarm, state.alarms)


def one_battery(state: StatePayload, given: str | None) -> OneBattery | None:
    """None if none is named, or if the whole state is of that battery."""
    if given is None:
        return None
    by_id = {one.id: one for one in state.batteries}
    return by_id.get(chosen_id([*by_id] or [SITE_BATTERY], given))


def battery_lines(state: StatePayload, one: OneBattery) -> Iterator[tuple[str, str]]:
    yield "Site", f"{state.name}, battery '{one.id}': {_health(state, one)}"
    yield from _activity(state, one)
    yield from _condition(state, one)
    zone = ZoneInfo(state.timezone)
    yield from (limit_line(it, zone) for it in state.limits if it.member in (None, one.behind))
    yield "Last heard", _age(one.age_seconds)
    yield from (_alarm(alarm) for alarm in state.alarms if alarm.battery in (None, one.id))


def limit_line(limit: LimitState, zone: ZoneInfo) -> tuple[str, str]:
    said = words()["page"]
    values = [
        said[f"limit_{key}"].format(value=form.format(value))
        for key, form in (
            ("import_kw", "{:g} kW"),
            ("export_kw", "{:g} kW"),
            ("keep_soc", "{:.0%}"),
        )
        if (value := getattr(limit, key)) is not None
    ]
    start, until = limit.start.astimezone(zone), limit.until.astimezone(zone)
    verdict = [said[f"limit_{limit.status}"]]
    if limit.status != "to_come":
        verdict.append(said[{True: "kept", False: "not_kept", None: "kept_unknown"}[limit.kept]])
    if limit.worst_excess_kw:
        verdict.append(said["passed_by"].format(power=f"{limit.worst_excess_kw:.1f} kW"))
    return f"Limit {limit.id}", (
        f"{limit.member or said['grid']}: {', '.join(values)}, {start:%Y-%m-%d %H:%M} to "
        f"{until:%Y-%m-%d %H:%M %Z}, {words()['via'].get(limit.source, limit.source)}. "
        f"{', '.join(verdict)}."
    )


def warn_if_unsaved(state: StatePayload) -> None:
    if state.order_saved is False:
        print(
            "warning: The order is in force, but the daemon cannot write its journal. It will "
            "not last past a restart unless that is mended first.",
            file=sys.stderr,
        )


def _health(whole: StatePayload, state: StatePayload | OneBattery) -> str:
    return ("healthy" if state.healthy else "NOT HEALTHY") + ", in shadow mode" * whole.shadow


def _activity(whole: StatePayload, state: StatePayload | OneBattery) -> Iterator[tuple[str, str]]:
    if state.report:  # A daemon of an earlier release gives none.
        yield "Doing", _report(whole, state)
    setpoint = state.setpoint
    if whole.time < setpoint.valid_until:
        yield "Setpoint", f"{setpoint.power_kw:+.1f} kW" + ", not sent" * whole.shadow


def _report(whole: StatePayload, state: StatePayload | OneBattery) -> str:
    texts, zone = words()["reasons"] | words()["sentences"], ZoneInfo(whole.timezone)

    def say(sentence: Sentence) -> str:
        blanks = {
            name: f"{kw:+.1f} kW" if name == "signed" else f"{kw:.1f} kW"
            for name, kw in sentence.kw.items()
        }
        if time := sentence.time:
            form = "%Y-%m-%d %H:%M" if abs(time - whole.time) >= timedelta(days=1) else "%H:%M"
            blanks["time"] = time.astimezone(zone).strftime(form)
        text = texts[sentence.key].format(**blanks, **sentence.counts)
        return f"{sentence.member}: {text}" if sentence.member else text

    return " ".join(map(say, state.report))


def _charge(whole: StatePayload, state: StatePayload | OneBattery) -> str:
    if state.soc is None:
        return "No reading"
    is_one = isinstance(state, OneBattery)
    age = state.age_seconds if is_one else whole.input_age_seconds.get("battery")
    return f"{state.soc:.1%} full, {_age(age)}"


def _in_brief(whole: StatePayload, one: OneBattery) -> str:
    return f"{'' if one.healthy else 'NOT HEALTHY. '}{_charge(whole, one)}. {_report(whole, one)}"


def _alarm(alarm: AlarmPayload) -> tuple[str, str]:
    """A daemon of an earlier release gives no remedy."""
    remedy = alarm.remedies.get("en") or words()["remedies"][alarm.code]
    return "Alarm", f"{alarm.message} {remedy}"


def _condition(whole: StatePayload, state: StatePayload | OneBattery) -> Iterator[tuple[str, str]]:
    if state.override:
        until = state.override.until.astimezone(ZoneInfo(whole.timezone))
        asked = f"{state.override.power_kw:+.1f} kW"
        yield "Override", f"{asked} until {until:%Y-%m-%d %H:%M %Z}, as asked"
    if state.soc is not None:
        yield "Battery", _charge(whole, state)
    yield "Health", f"{state.soh:.1%} after {state.equivalent_full_cycles:,.1f} full cycles"
    capacity, trip = state.usable_capacity_kwh, state.round_trip_efficiency
    if capacity and trip and capacity.learned and trip.learned:
        yield (
            "Capacity",
            f"{capacity.learned:,.1f} kWh by the record; {capacity.setting:,.1f} is set",
        )
        yield "Round trip", f"{trip.learned:.1%} by the record; {trip.setting:.1%} is set"
    yield "Earned", Money(whole.currency, whole.language).amount(state.earned_eur)


def _feed(feed: FeedState, zone: ZoneInfo) -> str:
    known = "no values"
    if feed.known_until:
        known = f"values until {feed.known_until.astimezone(zone):%Y-%m-%d %H:%M}"
    ahead = "pushed" if feed.provider == "mqtt" else "in reserve"
    if feed.next_try_at:
        ahead = f"next try at {feed.next_try_at.astimezone(zone):%H:%M:%S %Z}"
    failed = "failing, " if feed.fault else ""
    return f"{feed.input} from {feed.provider}: {failed}{known}, {ahead}"


def _age(seconds: float | None) -> str:
    if seconds is None:
        return "never"
    return f"{seconds:.0f} s ago" if seconds < 600 else f"{seconds / 3600:.1f} h ago"
