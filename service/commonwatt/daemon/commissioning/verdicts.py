"""From what was measured to a pass or a failure, with the lines to change."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from commonwatt.adapters.devices.wiring import battery_device
from commonwatt.control.messages import MeterReading
from commonwatt.daemon.commissioning.evidence import is_unmoved, round_gain
from commonwatt.daemon.commissioning.trial import (
    FOLLOW_BEATS,
    Response,
    TooHighError,
    silence_seconds,
    trial_power_kw,
)
from commonwatt.settings.site import Site

_TOLERANCE = 1.2


@dataclass(frozen=True)
class Check:
    subject: str
    verdict: Literal["pass", "note", "fail"]
    detail: str
    change: list[str] = field(default_factory=list)
    """Lines for the site file."""


def true_gain(response: Response) -> float | None:
    """What really flows for each kW of setpoint, if the SoC or a meter shows it."""
    read, soc = round_gain(response.read), response.soc
    seen = [g for g in map(round_gain, response.meters.values()) if g and not is_unmoved(g)]
    if soc:  # It cannot be wired backwards, as a meter can. It is too rough for more than a unit.
        sizes = [1.0, *(abs(one) for one in (read, *seen) if one)]
        return math.copysign(min(sizes, key=lambda size: abs(math.log(abs(soc) / size))), soc)
    if read and abs(read) > 1 and not seen:
        # A meter that stood still may simply not have the battery in it.
        return None
    if response.soc_stood_still:
        seen = [one for one in seen if abs(one) == 1]
    return min(seen, key=lambda one: (abs(one) != 1, -one), default=None)


def judge_battery(site: Site, response: Response) -> list[Check]:
    read, sent = round_gain(response.read, _TOLERANCE), f"{response.sent_kw:g} kW"
    if read is None:
        moved = f"moved by {response.read:.0%} of that" if response.read else "did not follow"
        detail = (
            f"It was sent {sent} each way, and its power {moved}. Check that remote control is "
            "on, that the battery is awake, and that nothing else commands it."
        )
        return [Check("response", "fail", detail)]
    true = true_gain(response)
    longest = FOLLOW_BEATS * site.mqtt.heartbeat_seconds
    is_quick = response.delay_seconds <= longest
    delay = f"It follows within {response.delay_seconds:.1f} s."
    slow = f"{delay} The daemon allows {longest:g} s. Raise mqtt.heartbeat_seconds."
    return [
        _judge_sign(site, response, read, true),
        _judge_scale(site, response, read, true),
        Check("delay", "pass", delay) if is_quick else Check("delay", "fail", slow),
    ]


def _judge_sign(site: Site, response: Response, read: float, true: float | None) -> Check:
    witness = "The SoC" if response.soc else "A meter"
    if true is None:
        unknown = "Neither the SoC nor a meter showed in time which way the energy flows."
        if read < 0:
            either = _either(site, -1)
            return Check("sign", "fail", f"The reading opposes the setpoint. {unknown} {either}")
        device = battery_device(site)
        if device is None or device.sign_confirmed:
            return Check("sign", "note", f"The reading agrees with the setpoint. {unknown}")
        advice = (
            "Add a meter that includes the battery, or raise mqtt.heartbeat_seconds to wait longer."
        )
        return Check("sign", "fail", f"{unknown} This device's sign is not confirmed. {advice}")
    if true > 0 and read > 0:
        return Check("sign", "pass", f"{witness} shows that a positive setpoint charges.")
    what = "reading" if true > 0 else "setpoint" if read < 0 else "setpoint and of the reading"
    detail = f"{witness} shows that the sign of the {what} is reversed."
    if not response.soc:
        detail += " The SoC could not confirm that, so first check the meter's own direction."
    return _failure(site, "sign", detail, read, true)


def _judge_scale(site: Site, response: Response, read: float, true: float | None) -> Check:
    ratio = f"It reads {abs(response.read or 0):,.4g} kW for each kW that it is sent."
    if abs(read) == 1 and abs(true or 1) == 1:
        return Check("scale", "pass", ratio)
    if 1000 in (abs(read), 1 / abs(read), abs(true or 1)):
        ratio += " Watts are taken for kilowatts."
    if true is None and not response.soc_stood_still:
        return Check("scale", "fail", f"{ratio} {_either(site, abs(read))}")
    true = true or math.copysign(1, read)
    return _failure(site, "scale", f"{ratio} Really {abs(true):g} kW flow.", read, true)


def judge_excess(site: Site, error: TooHighError, rating_kw: float) -> Check:
    if abs(error.read_kw) > 3 * rating_kw:
        detail = f"{error} That is beyond this battery: watts are taken for kilowatts."
        return _failure(site, "scale", detail, 1000, 1)
    if error.sent_kw:
        return Check("scale", "fail", f"{error} Check the unit of the setpoint and of the reading.")
    causes = "It ignores setpoints, or its reading has PV in it, or that is its standby in watts."
    return Check("response", "fail", f"{error} {causes}")


def _failure(site: Site, subject: str, detail: str, read: float, true: float) -> Check:
    """The lines mend sign and scale together."""
    controller = site.controller
    if controller.dialect == "native":
        return Check(subject, "fail", f"{detail} Mend that in the controller.")
    factors = {"read_factor": true / read, "write_factor": 1 / true}
    change = [
        f"controller.{key} = {getattr(controller, key) * factor:g}"
        for key, factor in factors.items()
        if not math.isclose(factor, 1)
    ]
    return Check(subject, "fail", detail, change)


def _either(site: Site, read: float) -> str:
    controller = site.controller
    advice = "The device's own display shows whether the reading or the setpoint is wrong"
    if controller.dialect == "native":
        return f"{advice}. Mend it in the controller."
    return (
        f"{advice}. For the reading, set controller.read_factor = {controller.read_factor / read:g}"
        f". For the setpoint, set controller.write_factor = {controller.write_factor / read:g}."
    )


def judge_meters(
    site: Site, response: Response, native: dict[str, MeterReading]
) -> Iterator[Check]:
    """This assumes that the battery's sign and scale are right."""
    for key, gain in response.meters.items():
        meter = None if key in native else site.meters[int(key.partition(".")[2])]
        declared, member = (meter or native[key]).includes_battery, (meter or native[key]).member
        rounded = round_gain(gain)
        sees = rounded is not None and (not is_unmoved(rounded) or (declared and rounded == 0.001))
        if gain is None or not (sees or is_unmoved(gain)):
            detail = (
                "It is too slow, or its load too restless, to tell whether it sees the battery."
            )
            yield Check(key, "note", detail)
            continue
        detail = f"It {'includes' if sees else 'does not include'} the battery."
        lines = [] if sees == declared else [f"includes_battery = {str(sees).lower()}"]
        if sees and rounded and rounded != 1:
            detail += f" It moves by {rounded:g} kW for each kW that is charged."
            lines.append(f"read_factor = {(meter.read_factor if meter else 1) / rounded:g}")
        if sees and (
            member not in (None, site.battery.behind) or (meter and meter.measures == "pv")
        ):
            yield Check(key, "fail", f"{detail} Check battery.behind, and what it measures.")
        elif meter is None and lines:
            yield Check(key, "fail", f"{detail} Its messages must say so, and be in kW of load.")
        else:
            yield Check(key, "fail" if lines else "pass", detail, [f"{key}.{one}" for one in lines])


def judge_timeout(site: Site, seconds: float | None, power_kw: float) -> Check:
    if seconds is None:
        waited_seconds = silence_seconds(site)
        detail = (
            f"It has no time-out that works: after {waited_seconds:g} s of silence it still ran at "
            f"{power_kw:+,.1f} kW, and so it would after a crash. Switch on the device's watchdog."
        )
        return Check("time-out", "fail", detail)
    detail = f"Within {seconds:.1f} s of silence it dropped its setpoint, for {power_kw:+,.1f} kW."
    if abs(power_kw) > trial_power_kw(site) / 2:
        return Check("time-out", "note", f"{detail} Its own control must keep the site's limits.")
    return Check("time-out", "pass", detail)
