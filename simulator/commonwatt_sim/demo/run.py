"""Start the demo's parts, and stop them in order."""

import sys
import threading
from contextlib import ExitStack
from tempfile import TemporaryDirectory

from commonwatt.cli.common import stop_on_signal
from commonwatt.daemon.service import Daemon
from commonwatt.planning.solvers import compile_kernels
from commonwatt_sim.demo.broker import LOOPBACK, embedded_broker, free_port
from commonwatt_sim.demo.watch import Watcher
from commonwatt_sim.example import example_site
from commonwatt_sim.standalone import StandaloneBattery


def run_demo(seconds: float | None) -> None:
    print("Loading the solver. The first time, it is compiled.", file=sys.stderr)
    compile_kernels()
    with ExitStack() as stack:
        port = free_port()
        site = example_site(
            {
                "site.id": "demo",
                "mqtt.port": port,
                "mqtt.heartbeat_seconds": 1,
                "mqtt.telemetry_timeout_seconds": 5,
                "storage.directory": stack.enter_context(TemporaryDirectory(prefix="commonwatt-")),
            }
        )
        stack.enter_context(embedded_broker(port))
        print(f"A simulated battery on synthetic data. MQTT: {LOOPBACK}:{port}, commonwatt/demo/#")
        watcher = Watcher(site)
        watcher.broker.start()
        stack.callback(watcher.broker.stop)
        daemon = Daemon(site)
        battery = StandaloneBattery(site, soc=0.5)
        thread = threading.Thread(target=battery.run, name="battery", daemon=True)
        thread.start()
        stack.callback(thread.join, 3)
        stack.callback(battery.stop)
        stop_on_signal(daemon.stop)
        if seconds is None:
            print("Press Ctrl-C to stop.", flush=True)
        else:
            timer = threading.Timer(seconds, daemon.stop)
            timer.start()
            stack.callback(timer.cancel)
        daemon.run()
