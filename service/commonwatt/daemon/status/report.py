"""The sentences that say what the batteries do. The page and the terminal only fill them in."""

from collections.abc import Iterator, Sequence

from commonwatt.adapters.state_payload import OneBattery, PlantState, Sentence, StatePayload
from commonwatt.control import reasons
from commonwatt.daemon.status.explanation import IDLE_KW

_SLACK_KW, _SLACK_SHARE = 0.2, 0.05
"""A battery within either of its setpoint runs at it."""
_MOST_PLANTS = 3
_CLAIMS = (reasons.PLAN, reasons.HOLD_LIMIT, reasons.HIDDEN_SURPLUS, reasons.RECHARGE)
"""The words of these reasons say that the battery does something, which it may not."""


def add_reports(state: StatePayload) -> None:
    state.report = [*_of_site(state), *_of_plants(state.plants)]
    for one in state.batteries:
        one.report = list(_of_battery(one, one.measured_kw, None, state))


def _of_site(state: StatePayload) -> Iterator[Sentence]:
    kw, grid_kw, why = state.flows.battery_kw, state.flows.grid_kw, state.explanation
    surplus_kw = None if kw is None or grid_kw is None else kw - grid_kw
    if len(state.batteries) > 1 and kw is not None and not _has_expired(state, state):
        said = list(_of_several(state, kw, surplus_kw))
    else:
        said = list(_of_battery(state, kw, surplus_kw, state))
    yield from said
    # A plan is worth naming only while everything runs by it, or would in shadow mode.
    is_astray = {"unknown", "expired", "off_setpoint", "some_unheard", "some_off_setpoint"}
    if why.purpose and is_astray.isdisjoint(sentence.key for sentence in said):
        yield Sentence(key=why.purpose, time=why.at)


def _of_battery(
    of: StatePayload | OneBattery, kw: float | None, surplus_kw: float | None, whole: StatePayload
) -> Iterator[Sentence]:
    setpoint, override = of.setpoint, of.override
    if _has_expired(of, whole):
        yield Sentence(key="expired", time=setpoint.valid_until)
        return
    if kw is None:
        yield Sentence(key="unknown")
        yield from _shared_reason(of, is_carried_out=False)
        return
    yield _doing(kw, surplus_kw)
    is_carried_out = not whole.shadow and _runs_at_setpoint(of, kw)
    if whole.shadow:
        yield _doing(setpoint.power_kw, surplus_kw, "would_")
    elif not is_carried_out:
        yield Sentence(key="off_setpoint", kw={"signed": setpoint.power_kw})
    if override and abs(override.power_kw - setpoint.power_kw) >= IDLE_KW:
        yield Sentence(key="asked", kw={"signed": override.power_kw})
    yield from _shared_reason(of, is_carried_out=is_carried_out)
    yield from _reserve(whole, setpoint.reserve_kw, is_carried_out=is_carried_out)


def _of_several(state: StatePayload, kw: float, surplus_kw: float | None) -> Iterator[Sentence]:
    """Their sum hides what each does, so those that depart from it are counted."""
    each, setpoint = state.batteries, state.setpoint
    heard = [(one, one.measured_kw) for one in each if one.measured_kw is not None]
    charging = sum(own for _, own in heard if own >= IDLE_KW)
    discharging = -sum(own for _, own in heard if own <= -IDLE_KW)
    if abs(kw) >= IDLE_KW or not (charging and discharging):
        yield _doing(kw, surplus_kw)
    if charging and discharging:
        yield Sentence(key="both_ways", kw={"charging": charging, "discharging": discharging})
    if state.shadow:
        yield _doing(setpoint.power_kw, surplus_kw, "would_")
    astray = 0 if state.shadow else sum(not _runs_at_setpoint(*pair) for pair in heard)
    counts = {
        "some_unheard": len(each) - len(heard),
        "some_off_setpoint": astray,
        "some_overridden": sum(one.override is not None for one in each),
    }
    for key, count in counts.items():
        if count:
            yield Sentence(key=key, counts={"count": count, "all": len(each)})
    is_carried_out = not (state.shadow or astray)
    yield from _shared_reason(state, is_carried_out=is_carried_out and len(heard) == len(each))
    yield from _reserve(state, setpoint.reserve_kw, is_carried_out=is_carried_out)


def _doing(kw: float, surplus_kw: float | None, mood: str = "") -> Sentence:
    """The community's surplus or need comes first, and the grid takes the rest."""
    if abs(kw) < IDLE_KW:
        return Sentence(key=f"{mood}idle")
    way, own = ("charge", "surplus") if kw > 0 else ("discharge", "need")
    power = {"power": abs(kw)}
    if surplus_kw is None:
        return Sentence(key=mood + way, kw=power)
    own_kw = surplus_kw if kw > 0 else -surplus_kw
    if own_kw < IDLE_KW:
        return Sentence(key=f"{mood}{way}_grid", kw=power)
    if abs(kw) - own_kw < IDLE_KW:
        return Sentence(key=f"{mood}{way}_{own}", kw=power)
    return Sentence(key=f"{mood}{way}_both", kw=power | {"own": own_kw, "grid": abs(kw) - own_kw})


def _shared_reason(of: StatePayload | OneBattery, *, is_carried_out: bool) -> Iterator[Sentence]:
    """The setpoint's reason, unless there are several batteries whose reasons differ."""
    reason, each = of.setpoint.reason, of.batteries if isinstance(of, StatePayload) else []
    if all(one.setpoint.reason == reason for one in each):
        is_only_meant = reason in _CLAIMS and not is_carried_out
        yield Sentence(key=f"meant_{reason}") if is_only_meant else Sentence(key=reason)


def _reserve(whole: StatePayload, kw: float, *, is_carried_out: bool) -> Iterator[Sentence]:
    if kw:
        key = "holds_reserve" if is_carried_out else "meant_reserve"
        yield Sentence(key="would_hold_reserve" if whole.shadow else key, kw={"power": kw})


def _of_plants(plants: Sequence[PlantState]) -> Iterator[Sentence]:
    """A limit counts once the inverters have read it back, and keep to it."""
    asked = [(plant, plant.asked_kw) for plant in plants if plant.asked_kw is not None]
    if len(asked) > _MOST_PLANTS:
        yield Sentence(key="pv_several", counts={"count": len(asked), "all": len(plants)})
        return
    for plant, asked_kw in asked:
        key, kw, output_kw = f"pv_limited_{plant.cause}", plant.limit_kw, plant.output_kw
        if output_kw is None or kw is None or output_kw > kw + _slack_kw(kw):
            key, kw = "pv_unconfirmed", asked_kw
        yield Sentence(key=key, kw={"power": kw}, member=plant.member)


def _has_expired(of: StatePayload | OneBattery, whole: StatePayload) -> bool:
    return of.setpoint.valid_until <= whole.time


def _runs_at_setpoint(of: StatePayload | OneBattery, kw: float) -> bool:
    """Reserve moves it either way."""
    setpoint = of.setpoint
    return abs(kw - setpoint.power_kw) <= _slack_kw(setpoint.power_kw) + setpoint.reserve_kw


def _slack_kw(kw: float) -> float:
    return max(_SLACK_KW, _SLACK_SHARE * abs(kw))
