"""A connection to an MQTT broker that never sends anything late."""

import logging
import math
import secrets
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from commonwatt.adapters.devices.batteries import each_alone
from commonwatt.adapters.mqtt.tls import client_context
from commonwatt.adapters.secrets import read_secret
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.links import Mqtt
from commonwatt.settings.site import Site
from commonwatt.words.details import detail

log = logging.getLogger(__name__)

Handler = Callable[[paho.MQTTMessage], None]
KEEPALIVE_SECONDS = 15


def topic(site: Site, leaf: str) -> str:
    return f"commonwatt/{site.site.id}/{leaf}"


def battery_topic(site: Site, battery_id: str, leaf: str) -> str:
    return topic(site, leaf if battery_id == SITE_BATTERY else f"batteries/{battery_id}/{leaf}")


def uses_broker(site: Site) -> bool:
    """A site whose devices are all on Modbus has none, unless it says where one is."""
    feeds = (feed for source in site.inputs.given().values() for feed in source.feeds)
    timing = {"heartbeat_seconds", "telemetry_timeout_seconds"}
    return (
        any(one.controller.dialect != "modbus" for one in each_alone(site).values())
        or any(not meter.host for meter in site.meters)
        or any(feed.provider == "mqtt" for feed in feeds)
        or bool(site.mqtt.model_fields_set - timing)
    )


class Broker:
    """Connects and reconnects in the background. Handlers run on the network thread."""

    def __init__(self, settings: Mqtt, role: str, status_topic: str | None = None) -> None:
        self._settings = settings
        self._role = role
        self._status_topic = status_topic
        self._subscriptions: dict[str, list[Handler]] = {}
        self._retained: dict[str, str] = {}
        self._unacknowledged: deque[tuple[float, paho.MQTTMessageInfo]] = deque()
        self._found_overdue_at = -math.inf
        self._publishing = threading.Lock()
        self.connected = threading.Event()
        self.fault: str = detail("broker_waiting")
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, f"commonwatt-{role}-{secrets.token_hex(4)}"
        )
        client.suppress_exceptions = True  # Nothing may end the network thread.
        client.reconnect_delay_set(1, 4)
        client.max_inflight_messages_set(0)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_connect_fail = self._on_connect_fail
        client.on_socket_open = _send_without_delay
        if settings.uses_tls:
            client.tls_set_context(client_context(settings))
        if settings.username:
            password = read_secret("COMMONWATT_MQTT_PASSWORD", settings.password_file)
            client.username_pw_set(settings.username, password)
        if status_topic:
            client.will_set(status_topic, "offline", qos=1, retain=True)
            self._retained[status_topic] = "online"

    def __str__(self) -> str:
        return f"{self._settings.host}:{self._settings.port}"

    def leave_will(self, name: str, payload: str) -> None:
        """Have the broker publish this if the connection dies. Call before `start`."""
        self._client.will_set(name, payload, qos=1)

    def subscribe(self, topic_filter: str, handler: Handler) -> None:
        """Call before `start`. Subscriptions are renewed on each connection."""
        handlers = self._subscriptions.setdefault(topic_filter, [])
        handlers.append(handler)  # Two devices may share a topic.

        def handle(_client: paho.Client, _user: Any, message: paho.MQTTMessage) -> None:
            for one in handlers:
                try:
                    one(message)
                except Exception:
                    log.exception("A message on %s could not be handled.", topic_filter)

        self._client.message_callback_add(topic_filter, handle)

    def start(self) -> None:
        self._client.connect_async(self._settings.host, self._settings.port, KEEPALIVE_SECONDS)
        self._client.loop_start()

    def publish(self, name: str, payload: str, *, even_if_stalled: bool = False) -> bool:
        """Send now or never. Returns whether it was handed to a live connection."""
        with self._publishing:
            if not self.connected.is_set() or (self._is_stalled() and not even_if_stalled):
                return False
            self._send(name, payload, retain=False)
        return True

    def retain(self, name: str, payload: str) -> None:
        """Publish as retained, now and after every reconnection."""
        with self._publishing:
            self._retained[name] = payload
            if self.connected.is_set() and not self._is_stalled():
                self._send(name, payload, retain=True)

    def stop(self) -> None:
        with self._publishing:
            if self._status_topic and self.connected.is_set():
                self._send(self._status_topic, "offline", retain=True)
        deadline = time.monotonic() + 2
        while (
            self.connected.is_set()
            and self._oldest_unacknowledged()
            and time.monotonic() < deadline
        ):
            time.sleep(0.01)
        self._client.disconnect()
        # The network thread may be in a slow connection attempt, which must not hold up an exit.
        stopper = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopper.start()
        stopper.join(1)

    def _send(self, name: str, payload: str, retain: bool) -> None:
        receipt = self._client.publish(name, payload, qos=1, retain=retain)
        if receipt.rc == paho.MQTT_ERR_SUCCESS:
            self._unacknowledged.append((time.monotonic(), receipt))

    def _oldest_unacknowledged(self) -> float | None:
        waiting = self._unacknowledged
        while waiting and (waiting[0][1].rc or waiting[0][1].is_published()):
            waiting.popleft()
        return waiting[0][0] if waiting else None

    def _is_stalled(self) -> bool:
        """A frozen broker would let messages pile up in TCP buffers, and deliver them late.

        After a pause of this process, an acknowledgement may only lie unread. So a message must
        be found overdue twice, with time in between for the network thread to read.
        """
        now, patience = time.monotonic(), self._settings.heartbeat_seconds / 2
        sent_at = self._oldest_unacknowledged()
        if sent_at is None or now - sent_at <= patience:
            return False
        if self._found_overdue_at < sent_at + patience:  # That was an earlier message.
            self._found_overdue_at = now
        return now - self._found_overdue_at > patience

    def _on_connect(
        self, client: paho.Client, _user: Any, _flags: Any, reason: Any, _p: Any
    ) -> None:
        if reason.is_failure:
            self.fault = detail("broker_refused", reason=reason)
            return
        with self._publishing:
            # paho would now resend what the last connection left unacknowledged: old setpoints.
            client.drop_out_messages()
            self._unacknowledged.clear()
            if self._subscriptions:
                client.subscribe([(name, 1) for name in self._subscriptions])
            for name, payload in self._retained.items():
                self._send(name, payload, retain=True)
            self.connected.set()
        log.info("Connected to the broker at %s (%s).", self, self._role)

    def _on_disconnect(self, *_details: Any) -> None:
        if self.connected.is_set() or "refused" not in self.fault:
            self.fault = detail("broker_closed")
        self.connected.clear()

    def _on_connect_fail(self, *_details: Any) -> None:
        self.fault = str(sys.exception() or detail("broker_unreached"))  # paho calls from `except`.


def _send_without_delay(_client: paho.Client, _user: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
