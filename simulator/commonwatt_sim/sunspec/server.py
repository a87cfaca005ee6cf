"""Serve the simulated devices on the wall clock, to this machine only."""

import asyncio
import logging
import threading
import time
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt_sim.hardware.battery import SimulatedBattery
from commonwatt_sim.hardware.habits import Habits
from commonwatt_sim.hardware.meters import SimulatedMeters
from commonwatt_sim.hardware.site_flows import community_flows
from commonwatt_sim.sunspec.battery import SunSpecBattery
from commonwatt_sim.sunspec.meter import SunSpecMeter
from commonwatt_sim.sunspec.registers import BASE

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"
_HOLDING_FUNCTIONS = (3, 6, 16)

_Device = SunSpecBattery | SunSpecMeter


def sunspec_port(site: Site) -> int | None:
    """Where the site file expects a SunSpec battery, if it does."""
    controller = site.controller
    return (
        controller.port
        if (controller.dialect, controller.device) == ("modbus", "sunspec")
        else None
    )


class SunSpecServer:
    """The units are those of the site file. By default the battery is 1, and the meter the next."""

    def __init__(
        self,
        site: Site,
        soc: float,
        port: int,
        *,
        with_meter: bool = False,
        habits: Habits | None = None,
        seed: int = 0,
    ) -> None:
        if not 0 <= soc <= 1:
            raise InputError(f"--soc is a fraction from 0 to 1, not {soc:g}.")
        habits, now = habits or Habits(), time.time()
        self._port, self._interval = port, min(0.25, site.mqtt.heartbeat_seconds / 4)
        self._stopped = threading.Event()
        self.battery = battery = SimulatedBattery(site.battery, habits, soc, now, seed)
        unit = 1 if site.controller.unit_id is None else site.controller.unit_id
        self._devices: dict[int, _Device] = {
            unit: SunSpecBattery(battery, unit, now + habits.no_timeout)
        }
        beside = [meter for meter in site.meters if meter.host and meter.port == port]
        if with_meter or beside:
            given = (meter.unit_id for meter in beside if meter.unit_id is not None)
            if (meter_unit := next(given, unit % 255 + 1)) == unit:
                raise InputError(
                    f"meters: unit_id {unit} is the battery's. Give the meter another."
                )
            flows, battery_kw = community_flows(site), battery.inverter.power_at
            meters = SimulatedMeters(flows, None, battery_kw, habits, now, seed)
            self._devices[meter_unit] = SunSpecMeter(meters, meter_unit, now)
        elif idle := [name for name in habits.chosen() if name.startswith("meter-")]:
            raise InputError(f"--habit {idle[0]} needs a meter. Add --meter.")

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
                action=partial(_answer, device),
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
        now = time.time()
        for device in self._devices.values():
            device.refresh(now)


async def _answer(
    device: _Device,
    function: int,
    start: int,
    address: int,
    _count: int,
    served: list[int],
    written: list[int] | list[bool] | None,
) -> ExcCodes | None:
    if function not in _HOLDING_FUNCTIONS:
        return ExcCodes.ILLEGAL_FUNCTION
    if written and not device.write(address - start, list(written), time.time()):
        return ExcCodes.ILLEGAL_ADDRESS
    served[: len(device.registers.words)] = device.registers.words
    return None
