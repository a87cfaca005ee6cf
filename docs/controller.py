"""A minimal controller: python docs/controller.py HOST PORT SITE_ID"""

import json
import sys
import time
from datetime import UTC, datetime

from paho.mqtt import client as mqtt

host, port, site = sys.argv[1:]
order = (0.0, datetime.now(UTC))


def on_setpoint(client, userdata, message):
    global order
    setpoint = json.loads(message.payload)
    if not message.retain:
        order = setpoint["power_kw"], datetime.fromisoformat(setpoint["valid_until"])


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda client, *_: client.subscribe(f"commonwatt/{site}/setpoint", qos=1)
client.on_message = on_setpoint
client.connect_async(host, int(port))
client.loop_start()

while True:
    now = datetime.now(UTC)
    wanted_kw, valid_until = order
    power_kw = wanted_kw if now < valid_until else 0.0  # Write this to your inverter,
    soc = 0.5  # and read its true SoC and power.
    reading = {"time": now.isoformat(), "soc": soc, "power_kw": power_kw}
    client.publish(f"commonwatt/{site}/battery", json.dumps(reading))
    time.sleep(1)
