"""Kill a busy daemon again and again. Its clock runs fast, so that hours close."""

import logging
import math
import multiprocessing
import random
import socket
import time

from commonwatt import load_site
from commonwatt.daemon.inputs import rate_limit
from commonwatt.daemon.service import Daemon
from commonwatt.timebase import iso
from support.live import journal_rows, write_live_site


class FastClock:
    def __init__(self, speed):
        self.origin, self.speed = time.time(), speed

    def now(self):
        return self.origin + (time.time() - self.origin) * self.speed


def serve(site_file, clock):
    logging.disable(logging.WARNING)
    rate_limit.MESSAGES_PER_SECOND = 1000
    Daemon(load_site(site_file), clock=clock).run()


def _soc(time):
    return 0.5 + 0.2 * math.sin(time / 1200) + 0.015 * math.sin(time / 30)


def crash_repeatedly(
    folder, mosquitto, listener, times, heartbeat=0.05, speed=500, is_enough=lambda: True
):
    """Returns the site file, and for each kill the true seconds of readings sent but not stored."""
    settings = {
        "battery.max_charge_kw": 1000,
        "mqtt.heartbeat_seconds": heartbeat,
        "mqtt.telemetry_timeout_seconds": 3600,
    }
    site_file = write_live_site(folder, mosquitto, settings, pv=[300] * 40)
    forks = multiprocessing.get_context("forkserver")  # Imports once, and not for each start.
    forks.set_forkserver_preload(["commonwatt.daemon.service", "commonwatt.planning.exact"])
    chance, clock, lost = random.Random(1), FastClock(speed), []
    since = None
    # Nagle's algorithm would let only a reading or two through in each short life.
    listener.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while len(lost) < times or (len(lost) < 4 * times and not is_enough()):
        daemon = forks.Process(target=serve, args=(site_file, clock))
        daemon.start()
        try:
            earlier = listener.heard("setpoint")[-1:]
            listener.next("setpoint", lambda setpoint, earlier=earlier: [setpoint] != earlier)
            began = time.time()
            end = began + chance.uniform(0, 5 * heartbeat)
            while time.time() < end:
                soc = _soc(now := round(clock.now(), 3))
                # The mean since the last reading that the daemon has, so that the SoC bears it out.
                power_kw = 1000 * 3600 * (soc - _soc(since)) / (now - since) if since else 0
                power_kw, since = power_kw / (0.9 if power_kw > 0 else 1), now
                listener.publish("battery", {"time": iso(now), "soc": soc, "power_kw": power_kw})
                time.sleep(0.005)
        finally:
            daemon.kill()
            daemon.join()
        last_sent = since or 0
        [(since,)] = journal_rows(folder, "SELECT max(time) FROM telemetry") or [(None,)]
        lost.append(min((last_sent - (since or 0)) / speed, end - began))
    return site_file, lost
