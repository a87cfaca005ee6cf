import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from paho.mqtt import client as paho

from commonwatt.settings.loading import load_site, parse_assignments
from commonwatt_sim.example import SITE_FILE
from support.live import Listener
from support.needs import program
from support.servers import LOOPBACK, Server, wait_for

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
COMPOSE = ROOT / "deploy/compose.yaml"


def complaints(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    return done.stdout + done.stderr or "failed" if done.returncode else ""


def test_the_dockerfile_and_the_compose_file_pass_their_linters():
    assert complaints(BIN / "hadolint", ROOT / "Dockerfile") == ""
    schema = ["--builtin-schema", "vendor.compose-spec"]
    assert complaints(BIN / "check-jsonschema", *schema, COMPOSE) == ""


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "commonwatt.service"
    text = (ROOT / "deploy" / unit.name).read_text()
    unit.write_text(text.replace("/opt/commonwatt/bin", str(BIN)))
    analyze = program("systemd-analyze")
    assert complaints(analyze, "verify", "--recursive-errors=no", unit) == ""
    assert complaints(analyze, "security", "--offline=true", "--threshold=20", unit) == ""


def test_compose_passes_valid_settings_and_every_secret_is_required_and_random(tmp_path):
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    assignments = [word.removeprefix("--set=") for word in services["commonwatt"]["command"][2:]]
    assert load_site(SITE_FILE, parse_assignments(assignments)).mqtt.host in services
    secrets = [
        value
        for service in services.values()
        for name, value in service["environment"].items()
        if name.endswith(("PASSWORD", "TOKEN")) and value != f"${{{name}:-}}"  # A feed's, if any.
    ]
    names = {re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1] for value in secrets}
    for file in ("compose.yaml", "make-env"):
        shutil.copy(ROOT / "deploy" / file, tmp_path)
    assert complaints(tmp_path / "make-env") == ""
    assert complaints(tmp_path / "make-env") != ""
    made = dict(line.split("=") for line in (tmp_path / ".env").read_text().split())
    assert set(made) == names
    assert len(set(made.values())) == len(names)


def test_the_dashboard_asks_for_documented_fields():
    dashboard = json.loads((ROOT / "deploy/grafana/dashboards/commonwatt.json").read_text())
    queries = " ".join(panel["targets"][0]["query"] for panel in dashboard["panels"])
    manual = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    names = re.findall(r'r\._(?:field|measurement) == "(\w+)"', queries)
    assert names
    assert [name for name in names if f"`{name}`" not in manual] == []


class StackBroker(Server):
    def command(self):
        passwords = [
            f"MQTT_{u.upper()}_PASSWORD={u}1" for u in ("commonwatt", "controller", "operator")
        ]
        path = f"PATH={Path(program('mosquitto')).parent}:{os.environ['PATH']}"
        where = [f"MQTT_LISTENER={self.port} {LOOPBACK}", f"TMPDIR={self.folder}", path]
        return ["env", *passwords, *where, "sh", ROOT / "deploy/mosquitto/start"]


def test_under_the_acl_only_the_daemon_commands_and_only_the_controller_reports(tmp_path, stack):
    broker = stack.enter_context(StackBroker(tmp_path))
    users = {
        name: stack.enter_context(
            Listener(broker, prepare=lambda c, name=name: c.username_pw_set(name, f"{name}1"))
        )
        for name in ("operator", "controller", "commonwatt")
    }
    for name, user in users.items():
        for topic in ("setpoint", "battery"):
            user.publish(topic, json.dumps(name))
    wait_for(lambda: users["controller"].heard("setpoint") and users["operator"].heard("battery"))
    assert users["controller"].heard("setpoint") == ["commonwatt"]
    assert users["operator"].heard("battery")[0] == "controller"


FROM_DEVICES = [
    *(f"commonwatt/test/{name}" for name in ("battery", "meter")),
    *("inverter/status", "N/portal/system/0/Dc/Battery/Soc", "meters/p1", "dsmr/json"),
    *("shellypro3em-hall/status/em:0", "shellypro3em-hall/status/emdata:0"),
    *("shellies/a/emeter/0/power", "tele/a/SENSOR", "ha/sensor/a/state", "evcc/site/grid/power"),
]
TO_DEVICES = [
    *(f"commonwatt/test/{name}" for name in ("setpoint", "status")),
    *("inverter/set/power", "R/portal/keepalive", "W/portal/vebus/1/Hub4/L1/AcPowerSetpoint"),
    "shellypro3em-hall/command",
]


def test_under_the_acl_each_documented_topic_arrives(tmp_path, stack):
    table = re.findall(
        r"^\| `(\S+)` \| (in|out)", (ROOT / "docs/wire-formats.md").read_text(), re.M
    )
    own = [(f"commonwatt/test/{name.replace('<input>', 'pv')}", way) for name, way in table]
    routes = {
        ("controller", "commonwatt"): FROM_DEVICES,
        ("commonwatt", "controller"): TO_DEVICES,
        ("operator", "commonwatt"): [t for t, way in own if way == "in" and t not in FROM_DEVICES],
        ("commonwatt", "operator"): [t for t, way in own if way == "out"],
    }
    assert "commonwatt/test/award" in routes["operator", "commonwatt"]
    broker, heard, clients = stack.enter_context(StackBroker(tmp_path)), set(), {}
    for name in ("operator", "controller", "commonwatt"):
        clients[name] = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.username_pw_set(name, f"{name}1")
        client.on_connect = lambda client, *_: client.subscribe("#")
        client.on_message = lambda _, __, message, name=name: heard.add((name, message.topic))
        client.connect(LOOPBACK, broker.port)
        client.loop_start()
        stack.callback(client.loop_stop)
        stack.callback(client.disconnect)

    def all_have_arrived():
        for (sender, _), topics in routes.items():
            for topic in topics:
                clients[sender].publish(topic, "1")
        return heard >= {(to, topic) for (_, to), topics in routes.items() for topic in topics}

    wait_for(all_have_arrived)


def test_the_stack_commissions_into_the_daemons_journal_and_for_its_broker():
    services = yaml.safe_load(COMPOSE.read_text())["services"]
    daemon, trial = services["commonwatt"], services["commission"]
    assert trial["volumes"] == daemon["volumes"]
    assert trial["command"][1:] == [
        word for word in daemon["command"][1:] if not re.search("influxdb|web", word)
    ]
