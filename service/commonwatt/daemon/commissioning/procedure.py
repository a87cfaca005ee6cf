"""What `commonwatt commission` does, from the first reading to the record."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing

from commonwatt.adapters.devices.probe import describe_values
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.daemon.commissioning.bench import Bench, HaltError
from commonwatt.daemon.commissioning.evidence import Leg
from commonwatt.daemon.commissioning.inverters import try_inverters
from commonwatt.daemon.commissioning.record import record_pass, withdraw_pass
from commonwatt.daemon.commissioning.trial import (
    SOC_BEATS,
    TooHighError,
    Trial,
    silence_seconds,
    trial_power_kw,
)
from commonwatt.daemon.commissioning.verdicts import (
    Check,
    judge_battery,
    judge_excess,
    judge_meters,
    judge_timeout,
)
from commonwatt.daemon.storage.folder import sole_use
from commonwatt.errors import InputError
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.site import Site

_USUAL_BEATS = 40
_FIRST_ANSWER_SECONDS = 5


def announcement(site: Site) -> str:
    beat, silence = site.mqtt.heartbeat_seconds, silence_seconds(site)
    inverters = (
        "\nThen it halves the output of each inverter that may be limited, for about "
        f"{2 * site.mqtt.setpoint_seconds:.0f} s, and gives it its own limit back."
    )
    return (
        f"This reads each device of site {site.site.id}. Then it charges and discharges the "
        f"battery at up to {trial_power_kw(site):,.1f} kW, within the site's limits.\n"
        f"Then it sends nothing for up to {silence:g} s, to see whether the battery stops by "
        "itself. It ends at 0 kW, also after Ctrl-C.\n"
        f"It takes about {_USUAL_BEATS * beat + silence / 2:.0f} s, and up to "
        f"{2 * SOC_BEATS * beat:.0f} s more if no meter sees the battery."
    ) + inverters * any(meter.curtail for meter in site.meters)


def has_passed(checks: list[Check]) -> bool:
    return all(check.verdict != "fail" for check in checks)


def commission(
    site: Site,
    ask: Callable[[], None],
    say: Callable[[str], None],
    is_interrupted: Callable[[], bool],
    battery_id: str = SITE_BATTERY,
) -> list[Check]:
    """`site` has only that battery. `ask` comes before any contact, and raises to decline."""
    bench, file = Bench(site, is_interrupted, battery_id), site.storage.directory / FILE_NAME
    try:
        with sole_use(file.parent):
            ask()
            with closing(Journal(file)) as journal:
                with ExitStack() as stack:
                    checks = list(_try_site(bench, stack, say))
                if has_passed(checks):
                    record_pass(journal, site, time.time(), battery_id)
                elif any(check.change for check in checks if check.subject in ("sign", "scale")):
                    withdraw_pass(journal, site, time.time(), battery_id)
    except sqlite3.Error as error:
        raise InputError(f"{file}: {error}. No pass was recorded.") from None
    return checks


def _try_site(bench: Bench, stack: ExitStack, say: Callable[[str], None]) -> Iterator[Check]:
    trial = Trial(bench, say)
    bench.probe.start(stack)
    try:
        _await_readings(bench)
        yield from _first_values(bench)
        if not bench.power:
            return
        bench.take_command(stack)
        trial.rest()
        yield from _try_battery(bench, trial)
        if trial.come_to_rest():
            yield Check("end", "pass", "The battery is back at 0 kW.")
        else:
            detail = (
                f"It was sent 0 kW, and still reads {bench.power[-1][1]:+,.1f} kW. Stop it by hand."
            )
            yield Check("end", "fail", detail)
        yield from try_inverters(bench, say)
    except TooHighError as error:
        yield judge_excess(bench.site, error, trial.rating_kw)
    except HaltError as error:
        yield Check("test", "fail", str(error))
    yield from _unusable_meters(bench)


def _try_battery(bench: Bench, trial: Trial) -> Iterator[Check]:
    site, response = bench.site, trial.respond()
    checks = judge_battery(site, response)
    yield from checks
    if not has_passed(checks):
        # A battery that is not understood must not be left to itself.
        yield Check("time-out", "note", "It and the meters are tried once the above is mended.")
        return
    yield from judge_meters(site, response, bench.native_meters)
    yield judge_timeout(site, *trial.fall_silent())


def _await_readings(bench: Bench) -> None:
    described = bench.probe.devices.described
    battery = described.get("controller")
    longest = max(bench.site.mqtt.telemetry_timeout_seconds, _FIRST_ANSWER_SECONDS)

    def is_over(leg: Leg) -> bool:
        has_all = all(values.heard_at or values.fault for values in described.values())
        is_unreachable = battery and battery.fault and not battery.heard_at
        return bool(has_all and (bench.power or is_unreachable)) or leg.end - leg.start > longest

    bench.hold(0.0, is_over, silent=True)


def _first_values(bench: Bench) -> Iterator[Check]:
    probe = bench.probe
    battery = probe.devices.described.get("controller")
    if not bench.power:
        why = (battery and battery.fault) or probe.refusal or probe.broker.fault
        yield Check("controller", "fail", f"The battery gave no reading. {why or ''}".strip())
    elif battery is None:
        detail = f"SoC {bench.soc[-1][1]:.1%}, {bench.power[-1][1]:+,.3f} kW"
        yield Check("controller", "pass", detail)
    for key, values in probe.devices.described.items():
        if values.heard_at and (bench.power or values is not battery):
            yield Check(key, "pass", describe_values(values, time.time()))


def _unusable_meters(bench: Bench) -> Iterator[Check]:
    """This is checked at the end, since some meters report seldom."""
    for key, reading in bench.native_meters.items():
        why = bench.rejected_meters.get(reading.member)
        shown = f"{reading.pv_kw:,.3f} kW of PV, {reading.load_kw:,.3f} kW of load"
        yield Check(key, "fail" if why else "pass", why or shown)
    for number, meter in enumerate(bench.site.meters):
        values = bench.probe.devices.described[key := f"meters.{number}"]
        if why := bench.rejected_meters.get(meter.member):
            is_alone = [other.member for other in bench.site.meters].count(meter.member) == 1
            in_watts = f"{key}.read_factor = {meter.read_factor / 1000:g}"
            yield Check(key, "fail", why, [in_watts] if is_alone and "in watts" in why else [])
        elif values.is_asleep and key not in bench.meters:
            yield Check(key, "note", "It seems asleep for the night. Try `check` by day.")
        elif not values.heard_at:
            yield Check(key, "fail", values.fault or "Nothing was heard from it.")
        elif values.device.read.power_kw and key not in bench.meters:
            yield Check(key, "fail", "It gave no value for its power.")
