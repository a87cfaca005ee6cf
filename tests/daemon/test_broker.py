"""When the connection to the broker holds messages back, and when it must not."""

import threading
import time

import pytest

from commonwatt.adapters.mqtt.broker import Broker
from commonwatt.settings.links import Mqtt
from support.servers import wait_for

HEARTBEAT = 0.2


@pytest.fixture
def broker(stack, mosquitto):
    broker = Broker(Mqtt(port=mosquitto.port, heartbeat_seconds=HEARTBEAT), "test")
    stack.callback(broker.stop)
    return broker


def test_a_frozen_broker_is_handed_two_heartbeats_and_no_more(mosquitto, broker):
    broker.start()
    wait_for(broker.connected.is_set)
    sent = []
    with mosquitto.frozen():
        for _ in range(4):
            sent.append(broker.publish("beat", ""))
            time.sleep(HEARTBEAT)
        assert sent == [True, True, False, False]
        assert broker.publish("beat", "", even_if_stalled=True)
    wait_for(lambda: broker.publish("beat", ""))


def test_a_pause_of_our_own_is_not_blamed_on_the_broker(listener, broker):
    """The handler holds up the network thread, as a long import or a busy processor would."""
    paused, resume = threading.Event(), threading.Event()
    broker.subscribe("pause", lambda _: (paused.set(), resume.wait(60)))
    listener.publish("/pause", "now", retain=True)
    broker.start()
    wait_for(paused.is_set)
    broker.publish("beat", "1")
    time.sleep(3 * HEARTBEAT)
    broker.publish("beat", "2")
    resume.set()
    wait_for(lambda: broker.publish("beat", "3"))
    wait_for(lambda: 3 in listener.heard("beat"))
    assert listener.heard("beat") == [1, 2, 3]
