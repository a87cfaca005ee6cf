"""All of a site's devices, connected as its site file says."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import TypeVar

from commonwatt.adapters.devices.batteries import BATTERY, controller_key, each_alone
from commonwatt.adapters.devices.catalogue import find_device
from commonwatt.adapters.devices.description import Device
from commonwatt.adapters.devices.limiter import Limiter
from commonwatt.adapters.devices.mapped import mapped_device
from commonwatt.adapters.devices.meter_groups import MeterGroup
from commonwatt.adapters.devices.native import NativeController, listen_to_native_meters
from commonwatt.adapters.devices.own_limits import OwnLimits
from commonwatt.adapters.devices.plants import Inverter, Plant, end_at_exit
from commonwatt.adapters.devices.ports import BatteryLink, Inlet, Inlets
from commonwatt.adapters.devices.pv_meter import Daylight, PvMeter
from commonwatt.adapters.devices.values import BatteryReadings, DeviceValues, MeterPower
from commonwatt.adapters.devices.victron import victron_device
from commonwatt.adapters.modbus.inverter import ModbusInverter
from commonwatt.adapters.modbus.link import STOP_SECONDS, Deliver, ModbusBattery, ModbusLink, Polled
from commonwatt.adapters.modbus.unit import Unit
from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.adapters.mqtt.device import MqttBattery, listen, under
from commonwatt.adapters.mqtt.inverter import MqttInverter
from commonwatt.control.messages import MeterReading, Setpoint
from commonwatt.control.ports import Clock
from commonwatt.errors import InputError, naming, suggest
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.controller import ControllerSettings
from commonwatt.settings.meters import Meter
from commonwatt.settings.site import Site

_T = TypeVar("_T")
_Take = Callable[[Mapping[str, float | None], float], _T | None]


def battery_device(site: Site) -> Device | None:
    """The battery's device description, or None if it speaks the native dialect."""
    settings = site.controller
    if settings.device:
        with naming(f"{BATTERY}.device"):
            return _fitting(find_device(settings.device, site.folder), "battery", settings)
    builders = {"mapped": mapped_device, "victron": victron_device}
    return builders[settings.dialect](settings) if settings.dialect in builders else None


class SiteDevices:
    """Raises InputError for a device that cannot be used. Nothing is contacted before `start`."""

    def __init__(
        self,
        site: Site,
        member_ids: list[str],
        broker: Broker,
        clock: Clock,
        inlets: Inlets,
        topics_of: str | None = None,
    ) -> None:
        """`topics_of` is the id of the battery, if `site` was cut down to one of several."""
        self._site, self._broker, self._clock = site, broker, clock
        self._stale_seconds = site.mqtt.telemetry_timeout_seconds
        self._links: list[ModbusLink] = []
        self._first_links: dict[tuple[str, int], ModbusLink] = {}
        self._commanded_at: dict[object, str] = {}
        self._polls: dict[str, str] = {}
        self._battery_polls: dict[str, str] = {}
        self._is_quiet = False
        self._daylight = Daylight(site)
        self._night_watches: list[Callable[[], None]] = []
        self.described: dict[str, DeviceValues] = {}
        """By their key in the site file, such as `controller` or `meters.0`."""
        self._natives: dict[str, NativeController] = {}
        self._batteries: dict[str, BatteryLink] = {}
        self.on_broker: set[str] = set()
        """The ids of the batteries that cannot be commanded without it."""
        for name, alone in each_alone(site).items():
            self._natives[name] = NativeController(site, broker, topics_of or name)
            with naming(f"Battery '{name}'") if site.batteries else nullcontext():
                self._batteries[name] = self._connect_battery(name, alone, inlets)
            if alone.controller.dialect != "modbus":
                self.on_broker.add(name)
        self.plants: dict[str | None, Plant] = {}
        """Those that may be limited, by member."""
        self._mqtt_inverters: list[MqttInverter] = []
        self._own_limits = OwnLimits(site.storage.directory)
        self._inlets = inlets
        self.expect_members(len(member_ids))
        listen_to_native_meters(site, broker, lambda read: self._meter_inlet(read))
        self._connect_meters(member_ids, inlets)

    def expect_members(self, count: int) -> None:
        """All members share the meter topic, so its rate limit goes by their number."""
        self._meter_inlet = self._inlets.meter(max(count, 1))

    def start(self, stack: ExitStack) -> None:
        """Begin to read. This commands nothing."""
        for link in self._links:
            link.start(stack, STOP_SECONDS / len(self._links))
        for inverter in self._mqtt_inverters:
            inverter.start(stack)

    def take_command(self, stack: ExitStack, but: Collection[str] = ()) -> None:
        end_at_exit(list(self.plants.values()), stack)
        for name, battery in self._batteries.items():
            if name not in but:
                battery.take_command(stack)

    def send(self, setpoint: Setpoint, battery_id: str = SITE_BATTERY) -> None:
        self._batteries[battery_id].send(setpoint)
        if battery_id not in self.on_broker:  # For whoever watches.
            self._natives[battery_id].send(setpoint)

    def poll(self) -> None:
        """Ask the devices that report only on request. This commands nothing."""
        for name, payload in (
            self._polls | ({} if self._is_quiet else self._battery_polls)
        ).items():
            self._broker.publish(name, payload)
        for watch in self._night_watches:
            watch()

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """The battery hears nothing at all, as after a crash. Any message may restart its timer."""
        self._is_quiet = True
        try:
            with self._batteries[SITE_BATTERY].quiet():
                yield
        finally:
            self._is_quiet = False

    def read_setup_too(self) -> None:
        """Before `start`: a battery that lacks a register for its settings then has a fault."""
        for battery in self._batteries.values():
            if isinstance(battery, ModbusBattery):
                battery.reads_setup = True

    def faults(self) -> dict[str, str]:
        awake = {key: values for key, values in self.described.items() if not values.is_asleep}
        return {key: fault for key, values in awake.items() if (fault := values.fault)}

    def _connect_battery(self, name: str, site: Site, inlets: Inlets) -> BatteryLink:
        settings, new_inlet = site.controller, partial(inlets.battery, name)
        if (device := battery_device(site)) is None:
            self._natives[name].listen(new_inlet())
            return self._natives[name]
        self._claim(name, device, settings)
        if site.mqtt.heartbeat_seconds > (longest := device.longest_heartbeat_seconds or 1e9):
            raise InputError(
                f"mqtt.heartbeat_seconds: at most {longest:g} for {device.title}, which drops a "
                "setpoint that is not repeated in time."
            )
        if settings.on_exit == "release" and not device.write.release:
            raise InputError(f"controller.on_exit: {device.title} has no way to hand control back.")
        values = self.described[controller_key(name)] = DeviceValues(
            device, self._stale_seconds, settings.read_factor
        )
        take, timeout = (
            BatteryReadings(values, self._stale_seconds).take,
            site.mqtt.setpoint_seconds,
        )
        if device.mqtt:
            self._battery_polls |= self._over_mqtt(device, settings.topic, new_inlet, take)
            return MqttBattery(site, values, self._broker, self._clock, timeout)
        link, unit, period, deliver = self._over_modbus(device, settings, new_inlet(), take)
        battery = ModbusBattery(values, unit, period, deliver, settings, timeout, link)
        link.devices.append(battery)
        return battery

    def _claim(self, name: str, device: Device, settings: ControllerSettings) -> None:
        """A device that was listed twice would get two setpoints in turn."""
        topics = (point.write_topic for point in device.points.values())
        place: object = frozenset(under(settings.topic, topic) for topic in topics if topic)
        if device.modbus:
            unit_id = device.modbus.unit_id if settings.unit_id is None else settings.unit_id
            place = settings.host, settings.port, unit_id
        if (other := self._commanded_at.setdefault(place, name)) != name:
            keys = "host, port or unit_id" if device.modbus else "topics"
            raise InputError(f"Its controller is that of '{other}'. Give it its own {keys}.")

    def _connect_meters(self, member_ids: list[str], inlets: Inlets) -> None:
        grouped: dict[str | None, dict[int, Meter]] = defaultdict(dict)
        for number, meter in enumerate(self._site.meters):
            if meter.member is not None and meter.member not in member_ids:
                advice = (
                    suggest(meter.member, member_ids) if member_ids else "Add it to [[members]]."
                )
                raise InputError(f"meters.{number}.member: '{meter.member}' is no member. {advice}")
            grouped[meter.member][number] = meter
        find = cache(partial(find_device, folder=self._site.folder))
        for meters in grouped.values():
            devices = {}
            for number, meter in meters.items():
                with naming(f"meters.{number}.device"):
                    devices[number] = _fitting(find(meter.device), "meter", meter)
            periods = {n: m.period_seconds or devices[n].period_seconds for n, m in meters.items()}
            group = MeterGroup(meters, self._stale_seconds, periods)
            for number, device in devices.items():
                self._connect_meter(number, device, partial(group.take, number), inlets)

    def _connect_meter(
        self,
        number: int,
        device: Device,
        join: Callable[[float, float], MeterReading | None],
        inlets: Inlets,
    ) -> None:
        meter = self._site.meters[number]
        values = DeviceValues(device, self._stale_seconds, meter.read_factor)
        self.described[f"meters.{number}"] = values
        power = MeterPower(values, self._stale_seconds)
        plant = PvMeter(self._daylight) if meter.measures == "pv" else None
        inverter: Inverter | None = None

        def take(points: Mapping[str, float | None], now: float) -> MeterReading | None:
            if (power_kw := power.take(points, now)) is None:
                return None
            values.is_asleep = False
            power_kw = plant.generated_kw(power_kw, now) if plant else power_kw
            if inverter:
                inverter.output = now, power_kw
            return join(power_kw, now)

        def watch_the_night(plant: PvMeter, inlet: Inlet[MeterReading]) -> None:
            values.is_asleep = plant.is_asleep(now := self._clock.now())
            if values.is_asleep:
                inlet(partial(join, 0.0, now))

        if plant:
            self._daylight.is_full(self._clock.now())  # This may load a library, which takes long.
            self._night_watches.append(partial(watch_the_night, plant, inlets.meter()))
        if device.mqtt:
            self._polls |= self._over_mqtt(device, meter.topic, inlets.meter, take)
            limiter = self._mqtt_limiter(meter, values) if meter.curtail else None
        else:
            limiter = self._poll_meter(meter, values, inlets.meter(), take)
        if limiter:
            inverter = Inverter(f"meters.{number}", values, limiter)
            new = Plant(meter.member, _export_kw(self._site, meter.member), self._stale_seconds)
            self.plants.setdefault(meter.member, new).inverters.append(inverter)

    def _mqtt_limiter(self, meter: Meter, values: DeviceValues) -> Limiter:
        inverter = MqttInverter(
            values, meter.topic, self._broker, self._clock, self._own_limits, self._stale_seconds
        )
        self._mqtt_inverters.append(inverter)
        return inverter.limiter

    def _poll_meter(
        self, meter: Meter, values: DeviceValues, inlet: Inlet[_T], take: _Take[_T]
    ) -> Limiter | None:
        """Returns its limiter, if it may be limited."""
        device = values.device
        link, unit, period, deliver = self._over_modbus(device, meter, inlet, take)
        if not meter.curtail:
            link.devices.append(Polled(values, unit, period, deliver))
            return None
        assert device.modbus
        place = f"{meter.host}:{meter.port}/{unit.id}"
        limiter = Limiter(device, unit, place, self._own_limits, device.modbus.settle_seconds)
        limiter.wake = link.wake
        link.devices.append(ModbusInverter(values, unit, period, deliver, limiter))
        return limiter

    def _over_mqtt(
        self,
        device: Device,
        prefix: str | None,
        new_inlet: Callable[[], Inlet[_T]],
        take: _Take[_T],
    ) -> dict[str, str]:
        """Listen to it. Returns the topics and payloads with which it is asked."""
        assert device.mqtt
        listen(device, prefix, self._broker, self._clock, new_inlet, take)
        return {under(prefix, name): payload for name, payload in device.mqtt.poll.items()}

    def _over_modbus(
        self, device: Device, place: ControllerSettings | Meter, inlet: Inlet[_T], take: _Take[_T]
    ) -> tuple[ModbusLink, Unit, float, Deliver]:
        assert device.modbus and place.host
        link = self._first_links.get(address := (place.host, place.port))
        # Each battery has a connection of its own, so that a slow one holds up no other.
        if link is None or device.kind == "battery":
            self._links.append(link := ModbusLink(*address, device.modbus))
            self._first_links.setdefault(address, link)
        period = min(device.modbus.poll_seconds, self._site.mqtt.heartbeat_seconds)

        def deliver(points: Mapping[str, float | None]) -> None:
            inlet(partial(take, points, self._clock.now()))

        return link, Unit(device, link.client, place.unit_id), period, deliver


def _export_kw(site: Site, member: str | None) -> float:
    """The tightest fixed limit on the way from that plant to the grid."""
    own = [site.with_table_defaults(one) for one in site.members if one.id == member]
    limits = [site.grid.export_limit_kw, *(one.export_limit_kw for one in own)]
    return min((kw for kw in limits if kw is not None), default=math.inf)


def _fitting(device: Device, kind: str, place: ControllerSettings | Meter) -> Device:
    if device.kind != kind:
        raise InputError(f"{device.title} is a {device.kind}, and not a {kind}.")
    if isinstance(place, Meter) and place.curtail and not device.limit:
        raise InputError(
            f"{device.title} cannot be limited, since its file has no [[limit]]. Remove "
            'curtail = true, or use a file that has one, such as "sunspec-inverter".'
        )
    if device.modbus and not place.host:
        keys = 'dialect = "modbus" and host' if kind == "battery" else "host"
        raise InputError(f"{device.title} speaks Modbus, so it needs {keys}.")
    if device.mqtt and place.host:
        keys = 'dialect = "mqtt" and topic' if kind == "battery" else "topic"
        raise InputError(f"{device.title} speaks MQTT, so it needs {keys}, and no host.")
    has_prefix = any("{topic}" in f"{p.topic}{p.write_topic}" for p in device.points.values())
    if device.mqtt and has_prefix != bool(place.topic):
        needs = (
            "needs topic, the start of its topics"
            if has_prefix
            else "has fixed topics: remove topic"
        )
        raise InputError(f"{device.title} {needs}.")
    return device
