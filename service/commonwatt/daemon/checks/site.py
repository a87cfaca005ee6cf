"""What `commonwatt check` looks at."""

import time
from collections.abc import Iterator
from contextlib import ExitStack

from commonwatt.adapters.devices.probe import Probe, describe_values
from commonwatt.adapters.feeds.coverage import name_holes
from commonwatt.adapters.mqtt.broker import Broker, uses_broker
from commonwatt.adapters.sources import LiveSources
from commonwatt.ageing.measured_range import outside_measured_range
from commonwatt.connections.tariffs import TariffBook, warn_if_out_of_date
from commonwatt.daemon.checks.alerts import check_alerts
from commonwatt.daemon.checks.finding import Finding
from commonwatt.daemon.checks.held_limits import check_held_limits
from commonwatt.daemon.orders.command_socket import SOCKET_NAME, ask
from commonwatt.daemon.orders.orders import Order
from commonwatt.daemon.process.clock import WallClock
from commonwatt.errors import InputError
from commonwatt.forecast.forecaster import Forecaster
from commonwatt.market.caveats import caveats
from commonwatt.series.history import load_history
from commonwatt.series.members import all_members
from commonwatt.series.read import Files
from commonwatt.settings.effects.countries import warn_if_preset_out_of_date
from commonwatt.settings.effects.ignored import warnings_of_any_command
from commonwatt.settings.site import Site
from commonwatt.timebase import iso
from commonwatt.web.access import Access

_MODBUS_SECONDS, _MQTT_SECONDS = 20, 2


def check_site(site: Site, *, connect: bool) -> list[Finding]:
    """Raises InputError for settings or files that cannot be used at all."""
    # This reads certificates, secrets and device files.
    probe = Probe(site, [member.id for member in all_members(site, Files())], WallClock())
    for name in (None, *site.tariffs):
        TariffBook(site, name)
    if site.web.enabled:
        Access(site.web)
    findings = [Finding("settings", "ok", f"site {site.site.id}")]
    findings += [Finding("settings", "note", text) for text in warnings_of_any_command(site)]
    findings += _check_inputs(site, connect)
    findings += [Finding("ageing", "note", text) for text in outside_measured_range(site)]
    findings += check_alerts(site)
    findings += check_held_limits(site)
    if connect:
        findings += [_check_broker(site), *_check_devices(site, probe), *_check_influx(site)]
    return findings


def _check_inputs(site: Site, connect: bool) -> Iterator[Finding]:
    sources = LiveSources(site)
    for name in site.inputs.given():
        if connect and name in sources.chains:
            yield _check_feeds(sources, name, time.time())
        else:
            yield Finding(name, "ok", sources.describe(name))
    try:
        history = load_history(site)
        command = "backtest" if site.has_battery else "settle"
        yield Finding(command, "ok", f"{len(history):,} steps from {iso(history.times[0])}")
        yield from (Finding(command, "note", text) for text in caveats(site, history))
        warn_if_out_of_date(site, history.times)
        warn_if_preset_out_of_date(site, history.times[0], history.times[-1])
    except InputError as error:
        if not sources.chains and all(member.files() for member in sources.members):
            raise
        yield Finding("backtest", "note", f"not possible yet. {error}")
    forecasts = Forecaster(site, sources)
    try:
        site.require_parts_for("run")
    except InputError as error:
        yield Finding("run", "note", str(error))
        return
    try:
        _, _, steps = forecasts.outlook(time.time(), site.planner.horizon_steps)
    except InputError as error:
        yield Finding("run", "note", f"the daemon would idle until it has data. {error}")
    else:
        yield Finding("run", "ok", f"the inputs reach {steps} steps ahead")


def _check_feeds(sources: LiveSources, name: str, now: float) -> Finding:
    """Each fallback is tried too, since it must work on the day that it is needed."""
    chain = sources.chains[name]
    asked = [link for link in chain.links if link.client]
    for link in asked:
        link.poll(now)
    detail = sources.describe(name)
    if stale := [link.provider for link in asked if not link.fault and chain.is_stale(link, now)]:
        return Finding(name, "failed", f"{detail}. No value for now from {' or '.join(stale)}.")
    if any(link.fault for link in asked):
        return Finding(name, "failed", detail)
    if asked and (holes := sources.overdue(name, now)):
        return Finding(name, "note", f"{detail} lacks {name_holes(holes)}.")
    return Finding(name, "ok", detail)


def _check_devices(site: Site, probe: Probe) -> Iterator[Finding]:
    """A device on the broker may report seldom, so its silence is only noted."""
    polled = {key for key, values in probe.devices.described.items() if values.device.modbus}
    if not (polled or site.meters):
        return
    if (
        polled
        and (site.storage.directory / SOCKET_NAME).exists()
        and ask(site.storage.directory, Order())
    ):
        yield Finding("devices", "note", "not tried, since the daemon is using them. See `status`.")
        return
    with ExitStack() as stack:
        probe.devices.read_setup_too()
        probe.start(stack)
        probe.wait_for_all(polled, _MODBUS_SECONDS)
        probe.wait_for_all(probe.devices.described, _MQTT_SECONDS)
    for key, values in probe.devices.described.items():
        if values.is_asleep and key in polled and values.fault:
            yield Finding(key, "note", "no answer, which is usual for a PV inverter at night")
        elif values.fault or values.heard_at is None:
            detail = values.fault or probe.refusal or _unheard(values.device.period_seconds)
            yield Finding(key, "failed" if key in polled else "note", detail)
        else:
            yield Finding(key, "ok", describe_values(values, time.time()))


def _unheard(period_seconds: float | None) -> str:
    pace = f"only every {period_seconds:g} s" if period_seconds else "less often"
    return (
        f"nothing was heard yet, in {_MQTT_SECONDS} s. It may report {pace}: try `run --shadow`, "
        "and see `status`."
    )


def _check_broker(site: Site) -> Finding:
    if not uses_broker(site):
        return Finding("mqtt", "ok", "no broker is needed")
    if "mqtt" not in site.model_fields_set:
        return Finding(
            "mqtt", "note", f"not set up; `run` would use {site.mqtt.host}:{site.mqtt.port}"
        )
    broker = Broker(site.mqtt, "check")
    broker.start()
    connected = broker.connected.wait(3)
    detail = str(broker) if connected else f"{broker}: {broker.fault}"
    broker.stop()
    return Finding("mqtt", "ok" if connected else "failed", detail)


def _check_influx(site: Site) -> Iterator[Finding]:
    if site.influxdb:
        from commonwatt.adapters.influx.client import Influx, UnavailableError

        try:
            Influx(site.influxdb).check()
        except UnavailableError as error:
            yield Finding("influxdb", "failed", f"{site.influxdb.url}: {error}")
        else:
            yield Finding("influxdb", "ok", site.influxdb.url)
