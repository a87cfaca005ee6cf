"""A site that is live now, and a client that listens to it."""

import json
import sqlite3
import threading
import time
from contextlib import closing, contextmanager, suppress
from itertools import pairwise

from paho.mqtt import client as paho

from commonwatt.timebase import HOUR, floor_to, iso
from support.servers import LOOPBACK, wait_for
from support.sites import at, write_site

HEARTBEAT = 0.4
_TICK = 0.05


def write_live_site(folder, mosquitto, settings=None, **series):
    """Prices keep rising, so whenever the test runs the plan is to charge at the 10 kW limit."""
    live = {
        "battery.capacity_kwh": 1000,
        "battery.max_charge_kw": 10,
        "mqtt.port": mosquitto.port,
        "mqtt.heartbeat_seconds": HEARTBEAT,
        "mqtt.telemetry_timeout_seconds": 3,
        "web.enabled": "web.port" in (settings or {}),
    }
    series = {"price": [10 * 1.15**hour for hour in range(40)]} | series
    series = {name: values for name, values in series.items() if values is not None}
    start = floor_to(time.time(), HOUR) - 3 * HOUR
    return write_site(folder, live | (settings or {}), start=start, **series)


def keep_clear_of_the_hour(seconds=30):
    """For a test that the hourly replan would upset."""
    if (left := HOUR - time.time() % HOUR) < seconds:
        time.sleep(left + 1)


def influx_settings(server):
    return {"influxdb.url": server.url, "influxdb.org": "org", "influxdb.bucket": "test"}


def journal_rows(folder, query):
    file = folder / "state" / "journal.sqlite"
    if not file.exists():
        return []
    with closing(sqlite3.connect(file)) as journal:
        is_ready = journal.execute("PRAGMA user_version").fetchone()[0]
        return journal.execute(query).fetchall() if is_ready else []


class Listener:
    """Plain paho, so that it shares no fault with the product's own client."""

    def __init__(self, mosquitto, site_id="test", prepare=None):
        self.prefix = f"commonwatt/{site_id}/"
        self.messages = []
        self.subscriptions = 0
        self._ticks, self._closed = [], threading.Event()
        self._reporting = threading.Lock()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.05, 0.05)
        client.on_connect = lambda *_: client.subscribe("#", 1)
        client.on_subscribe = self._count_subscription
        client.on_message = lambda _c, _u, m: self.messages.append((time.time(), m))
        if prepare:
            prepare(client)
        client.connect(LOOPBACK, mosquitto.port)

    def __enter__(self):
        threading.Thread(target=self._tick, daemon=True).start()
        self.client.loop_start()
        wait_for(lambda: self.subscriptions)
        return self

    def __exit__(self, *_):
        self._closed.set()
        self.client.disconnect()
        self.client.loop_stop()

    def _tick(self):
        while not self._closed.wait(_TICK):
            self._ticks.append(time.time())

    def _held_up_seconds(self, start, end):
        """How long this process itself stood still in a span, as on a busy machine."""
        edges = [start, *(tick for tick in list(self._ticks) if start < tick < end), end]
        return sum(b - a for a, b in pairwise(edges) if b - a > 4 * _TICK)

    def _count_subscription(self, *_):
        self.subscriptions += 1

    def raw(self, topic):
        """(arrival time, message) on a topic of the site, or on a full topic."""
        return [(t, m) for t, m in list(self.messages) if m.topic in (self.prefix + topic, topic)]

    def heard(self, topic):
        return [json.loads(message.payload) for _, message in self.raw(topic)]

    def next(self, topic, accept=lambda _: True):
        """The first acceptable payload from now on."""
        seen = len(self.raw(topic))
        return wait_for(lambda: [p for p in self.heard(topic)[seen:] if accept(p)])[0]

    def next_setpoint(self, reason):
        return self.next("setpoint", lambda setpoint: setpoint["reason"] == reason)

    def next_alarm(self, code):
        state = self.next("state", lambda state: code in alarm_codes(state))
        return next(alarm["message"] for alarm in state["alarms"] if alarm["code"] == code)

    def await_clear(self, code):
        return self.next("state", lambda state: code not in alarm_codes(state))

    def publish(self, topic, payload, retain=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        name = topic[1:] if topic.startswith("/") else self.prefix + topic
        self.client.publish(name, text, 1, retain).wait_for_publish(2)

    @contextmanager
    def reporting(self, report=None):
        """Play a battery that stands still, or call `report`, ten times a second."""
        stopped = threading.Event()

        def repeat():
            while not stopped.wait(0.1):
                with suppress(RuntimeError):  # The broker may be away.
                    report() if report else self.report(0.5)

        thread = threading.Thread(target=repeat, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join(5)

    def assert_setpoints_were_safe(self):
        """None came late or retained, and none passed the live site's limits."""
        assert self.raw("setpoint")
        for arrival, message in self.raw("setpoint"):
            setpoint = json.loads(message.payload)
            issued_at, valid_until = at(setpoint["issued_at"]), at(setpoint["valid_until"])
            assert arrival - self._held_up_seconds(issued_at, arrival) < valid_until
            assert -1000 <= setpoint["power_kw"] <= 10
            assert not message.retain

    def report(self, soc, power_kw=0, age=0, retain=False):
        with self._reporting:  # The daemon drops a reading that a later one has overtaken.
            reading = {"time": iso(time.time() - age), "soc": soc, "power_kw": power_kw}
            self.publish("battery", reading, retain)


def alarm_codes(state):
    return {alarm["code"] for alarm in state["alarms"]}
