"""The daemon's state in a few lines."""

from collections.abc import Iterator
from zoneinfo import ZoneInfo

from commonwatt.adapters.payloads import FeedState, StatePayload
from commonwatt.money import Money
from commonwatt.words import words


def status_lines(state: StatePayload) -> Iterator[tuple[str, str]]:
    setpoint, said, zone = state.setpoint, words(), ZoneInfo(state.timezone)
    health = "healthy" if state.healthy else "NOT HEALTHY"
    yield "Site", f"{state.name}: {health}{', in shadow mode' if state.shadow else ''}"
    yield "Setpoint", f"{setpoint.power_kw:+.1f} kW. {said['reasons'][setpoint.reason]}"
    why, sentences = state.explanation, said["sentences"]
    time = f"{why.at.astimezone(zone):%H:%M}" if why.at else ""
    sentence = sentences[f"would_{why.action}" if state.shadow else why.action] + sentences.get(
        why.purpose or "", ""
    )
    yield "Doing", sentence.format(power=f"{abs(setpoint.power_kw):.1f} kW", time=time) + "."
    if state.override:
        until = state.override.until.astimezone(zone)
        yield "Override", f"{state.override.power_kw:+.1f} kW until {until:%Y-%m-%d %H:%M %Z}"
    if state.soc is not None:
        yield "Battery", f"{state.power_kw:+.1f} kW at {state.soc:.1%}"
    yield "Health", f"{state.soh:.1%} after {state.equivalent_full_cycles:,.1f} full cycles"
    capacity, trip = state.usable_capacity_kwh, state.round_trip_efficiency
    if capacity and trip and capacity.learned and trip.learned:
        yield (
            "Capacity",
            f"{capacity.learned:,.1f} kWh by the record; {capacity.setting:,.1f} is set",
        )
        yield "Round trip", f"{trip.learned:.1%} by the record; {trip.setting:.1%} is set"
    yield "Earned", Money(state.currency, state.language).amount(state.earned_eur)
    ages = (f"{name} {_age(seconds)}" for name, seconds in state.input_age_seconds.items())
    yield "Inputs", ", ".join(ages)
    for feed in state.feeds:
        yield "Feed", _feed(feed, zone)
    for alarm in state.alarms:
        yield "Alarm", f"{alarm.message} {said['remedies'][alarm.code]}"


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
