import os
import subprocess

import pytest
import trustme

from commonwatt.adapters.influx.client import Influx, UnavailableError
from support.cli import background, call
from support.live import Listener, influx_settings, write_live_site
from support.needs import program
from support.servers import LOOPBACK, Mosquitto, wait_for
from support.sites import bare_site

pytestmark = pytest.mark.slow

PASSWORD, TOKEN = "pass-7c1f", "token-93ab"


@pytest.fixture
def secured(tmp_path, stack):
    """Start a broker with TLS, and write the files that a client may need."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other-ca.pem")
    client = authority.issue_cert("client")
    client.private_key_and_cert_chain_pem.write_to_path(tmp_path / "client.pem")
    passwords = tmp_path / "passwords"
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", passwords, "user", PASSWORD], check=True
    )

    def start(name=LOOPBACK, certificates=False):
        server = tmp_path / "server.pem"
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(server)
        options = f"cafile {tmp_path}/ca.pem\ncertfile {server}\nkeyfile {server}\n"
        options += (
            "require_certificate true\nallow_anonymous true"
            if certificates
            else f"password_file {passwords}"
        )
        return stack.enter_context(Mosquitto(tmp_path / "broker", options))

    return start


LOGIN = {"mqtt.ca_file": "ca.pem", "mqtt.username": "user"}


@pytest.mark.parametrize(
    ("broker", "settings", "password", "fault"),
    [
        (
            {"certificates": True},
            {"mqtt.ca_file": "ca.pem", "mqtt.cert_file": "client.pem"},
            "",
            "",
        ),
        ({"certificates": True}, {"mqtt.ca_file": "ca.pem"}, "", "failed  mqtt"),
        ({}, LOGIN, "wrong", "refused"),
        ({}, LOGIN | {"mqtt.ca_file": "other-ca.pem"}, PASSWORD, "certificate verify failed"),
        ({}, {"mqtt.tls": True}, PASSWORD, "certificate verify failed"),
        ({"name": "broker.invalid"}, LOGIN, PASSWORD, "mismatch"),
    ],
)
def test_tls_is_accepted_or_refused(
    tmp_path, capsys, monkeypatch, secured, broker, settings, password, fault
):
    monkeypatch.setenv("COMMONWATT_MQTT_PASSWORD", password)
    code, output, _ = call(capsys, "check", write_live_site(tmp_path, secured(**broker), settings))
    assert code == bool(fault)
    assert fault in output


def test_the_daemon_runs_over_tls_and_no_secret_leaves_it(tmp_path, stack, secured, influxdb):
    def log_in(client):
        client.tls_set(str(tmp_path / "ca.pem"))
        client.username_pw_set("user", PASSWORD)

    broker = secured()
    (tmp_path / "password").write_text(PASSWORD + "\r\n")
    links = {"mqtt.password_file": "password", "influxdb.bucket": "absent"}
    site = write_live_site(tmp_path, broker, LOGIN | influx_settings(influxdb) | links)
    environment = os.environ | {"COMMONWATT_INFLUXDB_TOKEN": f"user:{TOKEN}"}
    listener = stack.enter_context(Listener(broker, prepare=log_in))
    stack.enter_context(background(tmp_path / "log", "run", site, env=environment))
    with listener.reporting():
        listener.next_setpoint("plan")
        listener.next_alarm("influxdb_unavailable")
    wait_for(lambda: "influxdb_unavailable" in (tmp_path / "log").read_text())
    files = [tmp_path / "log", *(tmp_path / "state").glob("journal*")]
    said = b"".join([*(f.read_bytes() for f in files), *(m.payload for _, m in listener.messages)])
    assert PASSWORD.encode() not in said
    assert TOKEN.encode() not in said


def test_a_400_from_a_tls_port_is_no_reason_to_set_points_aside(providers):
    providers.script.append((400, {}, b"Client sent an HTTP request to an HTTPS server."))
    site = bare_site({"influxdb": {"url": providers.url, "bucket": "test"}})
    with pytest.raises(UnavailableError, match="HTTPS server"):
        Influx(site.influxdb).check()


@pytest.mark.parametrize(("name", "code"), [("venus.local", 0), ("other.local", 1)])
def test_a_certificate_is_verified_against_the_name_that_the_site_gives(
    tmp_path, capsys, monkeypatch, secured, name, code
):
    monkeypatch.setenv("COMMONWATT_MQTT_PASSWORD", PASSWORD)
    site = write_live_site(tmp_path, secured("venus.local"), LOGIN | {"mqtt.server_name": name})
    assert call(capsys, "check", site)[0] == code
