"""A site that is live now, with a simulated SunSpec battery and no broker."""

import threading
import time
from contextlib import closing, contextmanager

from commonwatt import load_site
from commonwatt.adapters.journal.journal import Journal
from commonwatt.daemon.commissioning.record import record_pass
from commonwatt.timebase import HOUR, floor_to
from commonwatt_sim.hardware.habits import parse_habits
from commonwatt_sim.sunspec.server import SunSpecServer
from support.servers import LOOPBACK, is_listening, wait_for
from support.sites import write_site

LOAD_KW = 7


def write_sunspec_site(folder, port, settings=None, meter=None):
    """Prices keep rising, so the plan is to charge at the 10 kW limit. `meter` holds its keys."""
    place = {"host": LOOPBACK, "port": port}
    keys = {
        "battery.capacity_kwh": 1000,
        "battery.max_charge_kw": 10,
        "controller": {"dialect": "modbus", "device": "sunspec"} | place,
        "mqtt.heartbeat_seconds": 0.2,
        "mqtt.telemetry_timeout_seconds": 5,
        "web.enabled": False,
    } | (settings or {})
    for key in [key for key in keys if key.startswith("controller.")]:
        keys["controller"][key.partition(".")[2]] = keys.pop(key)
    if meter is not None:
        keys["meters"] = [{"device": "sunspec-meter", "unit_id": 2} | place | meter]
    start, prices = floor_to(time.time(), HOUR) - 3 * HOUR, [10 * 1.15**n for n in range(40)]
    return write_site(folder, keys, start=start, price=prices, load=[LOAD_KW] * 40, pv=[0] * 40)


def as_if_commissioned(site_file):
    site = load_site(site_file)
    site.storage.directory.mkdir(exist_ok=True)
    with closing(Journal(site.storage.directory / "journal.sqlite")) as journal:
        for one in site.fleet:
            record_pass(journal, site.of_battery(one.id), time.time(), one.id)


class Truth:
    """What really flows at the simulated battery's terminals."""

    def __init__(self, battery):
        self._inverter, self.orders = battery.inverter, []
        order = self._inverter.order

        def note(time, power_kw, until):
            self.orders.append((time, power_kw))
            order(time, power_kw, until)

        self._inverter.order = note

    @property
    def power_kw(self):
        return self._inverter.power_at(time.time())

    @property
    def highest_kw(self):
        return max(abs(kw) for _, kw in self.orders)


@contextmanager
def serving(site_file, *habits, soc=0.5):
    """As `battery-sim`, but in this process, which saves seconds."""
    site = load_site(site_file)
    server = SunSpecServer(site, soc, site.controller.port, habits=parse_habits(habits))
    truth, thread = Truth(server.battery), threading.Thread(target=server.run)
    thread.start()
    try:
        wait_for(lambda: is_listening(site.controller.port))
        yield truth
    finally:
        server.stop()
        thread.join()
