"""Serve the simulated devices on the wall clock, to this machine only."""

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt_sim.hardware.fleet import SimulatedFleet
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.meters import Flows
from commonwatt_sim.hardware.plant import SimulatedPlant
from commonwatt_sim.hardware.site_flows import community_flows, member_flows
from commonwatt_sim.sunspec.battery import SunSpecBattery
from commonwatt_sim.sunspec.inverter import SunSpecInverter
from commonwatt_sim.sunspec.meter import SunSpecMeter
from commonwatt_sim.sunspec.registers import BASE

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_HOLDING_FUNCTIONS = (3, 6, 16)

_Device = SunSpecBattery | SunSpecMeter | SunSpecInverter


def sunspec_port(site: Site) -> int | None:
    """Where the site file expects a SunSpec battery, if it does."""
    controller = site.controller
    return (
        controller.port
        if (controller.dialect, controller.device) == ("modbus", "sunspec")
        else None
    )


class SunSpecServer:
    """The units are those of the site file. Any others count up from 1, with the meter last."""

    def __init__(
        self,
        site: Site,
        soc: float,
        port: int,
        *,
        with_meter: bool = False,
        habits: Habits | None = None,
        fleet: SimulatedFleet | None = None,
        ids: Sequence[str] | None = None,
    ) -> None:
        """It serves `ids` of `fleet`. By default that is every battery, with `soc` and `habits`."""
        now = time.time()
        fleet = fleet or SimulatedFleet(site, soc, habits or Habits(), now)
        self._port, self._interval = port, min(0.25, site.mqtt.heartbeat_seconds / 4)
        self._stopped, self._lock = threading.Event(), fleet.lock
        self._devices: dict[int, _Device] = {}
        served = fleet.batteries if ids is None else ids
        units = {name: site.of_battery(name).controller.unit_id for name in served}
        self.battery = fleet.batteries[next(iter(units or fleet.batteries))]
        """The first of them."""
        unit = 0
        for name, given in sorted(units.items(), key=lambda item: item[1] is None):
            unit = self._free_unit(given, 0, f"the battery '{name}'")
            never_after = now + fleet.habits[name].no_timeout
            self._devices[unit] = SunSpecBattery(fleet.batteries[name], unit, never_after)
        beside = [
            (m.unit_id, m.member, m.curtail) for m in site.meters if m.host and m.port == port
        ]
        has_files = site.member_files() and any(member for _, member, _ in beside)
        of_members = member_flows(site) if has_files else {}
        has_meter = any(not is_inverter for *_, is_inverter in beside)
        for given, member, is_inverter in beside + [(None, None, False)] * (with_meter > has_meter):
            unit = self._free_unit(given, unit, "the meter")
            flows = {member: of_members[member]} if member in of_members else community_flows(site)
            if is_inverter:
                count = sum(m.curtail and m.member == member for m in site.meters)
                sun_kw = partial(_part_of_pv_kw, next(iter(flows.values())), count)
                fleet.plants.append(
                    plant := SimulatedPlant(member, sun_kw, fleet.meter_habits, now)
                )
                self._devices[unit] = SunSpecInverter(plant, unit, fleet.meter_habits, now)
            else:
                self._devices[unit] = SunSpecMeter(fleet.meters(flows, now), unit, now)
        self.has_meter = has_meter or with_meter

    def _free_unit(self, given: int | None, after: int, whose: str) -> int:
        if given in self._devices:
            raise InputError(
                f"unit_id {given} on port {self._port} is taken. Give {whose} another."
            )
        units = ((after + step) % 255 + 1 for step in range(255)) if given is None else [given]
        if (unit := next((unit for unit in units if unit not in self._devices), None)) is None:
            raise InputError(f"Port {self._port} has no unit left. Give {whose} another port.")
        return unit

    def run(self) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        asyncio.run(self._serve())

    def stop(self) -> None:
        self._stopped.set()

    async def _serve(self) -> None:
        units = [
            SimDevice(
                unit,
                [SimData(BASE, values=list(device.registers.words), datatype=DataType.REGISTERS)],
                action=partial(_answer, device, self._lock),
            )
            for unit, device in self._devices.items()
        ]
        server = ModbusTcpServer(units, address=(LOOPBACK, self._port))
        self._refresh()
        try:
            await server.serve_forever(background=True)
        except RuntimeError:
            raise InputError(
                f"Cannot listen on {LOOPBACK}:{self._port}. It is in use, or needs privileges. "
                "Choose a port above 1023 with controller.port or --sunspec."
            ) from None
        names = " and ".join(map(str, self._devices))
        log.info("Serving SunSpec on %s:%d, unit %s.", LOOPBACK, self._port, names)
        try:
            while not self._stopped.is_set():
                await asyncio.sleep(self._interval)
                self._refresh()
        finally:
            await server.shutdown()  # type: ignore[no-untyped-call]

    def _refresh(self) -> None:
        with self._lock:
            now = time.time()
            for device in self._devices.values():
                device.refresh(now)


def _part_of_pv_kw(flows: Flows, count: int, time: float) -> float:
    return flows(time)[0] / count


async def _answer(
    device: _Device,
    lock: threading.Lock,
    function: int,
    start: int,
    address: int,
    _count: int,
    served: list[int],
    written: list[int] | list[bool] | None,
) -> ExcCodes | None:
    if function not in _HOLDING_FUNCTIONS:
        return ExcCodes.ILLEGAL_FUNCTION
    with lock:
        if written and not device.write(address - start, list(written), time.time()):
            return ExcCodes.ILLEGAL_ADDRESS
    served[: len(device.registers.words)] = device.registers.words
    return None
