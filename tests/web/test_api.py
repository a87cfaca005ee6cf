import csv
import os
import socket
from contextlib import ExitStack, closing

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis_jsonschema import from_schema
from prometheus_client.parser import text_string_to_metric_families

from commonwatt import InputError
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.payloads import PlanPayload
from commonwatt.daemon.status.explanation import explain
from commonwatt.settings.links import Web
from commonwatt.timebase import HOUR, iso
from commonwatt.web.access import Access
from support.cli import background
from support.live import Listener, write_live_site
from support.servers import LOOPBACK, Mosquitto, free_port, is_listening, wait_for
from support.sites import START, at

pytestmark = pytest.mark.slow

TOKEN = "a-token-of-some-length"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
HOLD = {"action": "hold", "minutes": 5}
AUTUMN = at("2025-10-26T00:00+02:00")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """A client of a daemon whose journal holds 26 hours from the autumn day, and a listener."""
    folder, port = tmp_path_factory.mktemp("web"), free_port()
    (folder / "state").mkdir()
    row = {"charged_kwh": 2.0, "discharged_kwh": 0.0, "arbitrage_eur": -1.0, "soc": 0.5}
    with closing(Journal(folder / "state/journal.sqlite")) as journal:
        journal.write(Batch(ledger=[(AUTUMN + HOUR * n, HOUR, row) for n in range(26)]))
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
        site = write_live_site(folder, broker, {"web.port": port})
        environment = os.environ | {"COMMONWATT_WEB_TOKEN": TOKEN}
        stack.enter_context(background(folder / "log", "run", site, env=environment))
        wait_for(lambda: is_listening(port))
        client = httpx.Client(base_url=f"http://{LOOPBACK}:{port}", trust_env=False, timeout=60)
        yield stack.enter_context(client), stack.enter_context(Listener(broker))


def test_health_and_metrics_follow_the_battery(served):
    client, listener = served
    assert client.get("/healthz").status_code == 503
    with listener.reporting():
        wait_for(lambda: client.get("/healthz").status_code == 200)
        families = text_string_to_metric_families(client.get("/metrics").text)
        assert {f.name: f.samples for f in families}["commonwatt_soc_ratio"][0].value == 0.5
        assert client.get("/api/v1/plan").json()["steps"][0]["price_eur_per_mwh"] > 0


def test_the_daemon_records_alarms_and_overrides_for_the_page(served):
    client, listener = served

    def recorded(kind, code=None):
        events = client.get("/api/v1/events").json()["events"]
        return next((e for e in events if (e["kind"], e.get("code")) == (kind, code)), None)

    listener.client.publish("commonwatt/test/battery", b" " * 300_000)
    raised = wait_for(lambda: recorded("alarm_raised", "telemetry_rejected"))
    assert raised["translations"]["it"].startswith("Il messaggio ha 300.000 byte")
    with listener.reporting():
        wait_for(lambda: recorded("alarm_cleared", "telemetry_rejected"))
    client.post("/api/v1/override", json=HOLD, headers=BEARER)
    assert wait_for(lambda: recorded("override"))["override"] == HOLD


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 401),
        ({"Authorization": "Bearer wrong"}, 401),
        ({"Authorization": b"Bearer \xff"}, 401),
        ({"Cookie": f"token={TOKEN}"}, 401),
        (BEARER | {"Origin": "http://other.invalid"}, 403),
        (BEARER | {"Origin": "null"}, 403),
        (BEARER | {"Sec-Fetch-Site": "cross-site"}, 403),
        (BEARER | {"Host": "other.invalid"}, 400),
    ],
)
def test_a_refused_request_changes_nothing(served, headers, status):
    client, _ = served
    client.delete("/api/v1/override", headers=BEARER)
    assert client.post("/api/v1/override", json=HOLD, headers=headers).status_code == status
    assert client.get("/api/v1/override").json() is None
    assert client.post("/api/v1/override", json=HOLD, headers=BEARER).status_code == 200
    assert client.delete("/api/v1/override", headers=headers).status_code == status
    assert client.get("/api/v1/override").json()["power_kw"] == 0


def test_limits_of_body_and_range(served):
    client, _ = served
    assert client.post("/api/v1/override", content=b" " * 5000, headers=BEARER).status_code == 413
    assert "400 days" in client.get("/api/v1/history?from=2020-01-01").json()["detail"]


def test_history_by_step_by_local_day_and_as_csv(served):
    client, _ = served
    span = {"from": "2025-10-26", "to": "2025-10-28"}
    rows = client.get("/api/v1/history", params=span).json()["rows"]
    assert (len(rows), rows[0]["start"], rows[0]["power_kw"]) == (26, iso(AUTUMN), 2)
    text = client.get("/api/v1/history", params=span | {"by": "day", "format": "csv"}).text
    days = [(day["date"], day["arbitrage_eur"]) for day in csv.DictReader(text.splitlines())]
    assert days == [("2025-10-26", "-25"), ("2025-10-27", "-1")]


def test_requests_generated_from_the_openapi_document_give_no_500(served):
    client, _ = served
    paths = client.get("/api/v1/openapi.json").json()["paths"]
    assert set(paths) >= {f"/api/v1/{name}" for name in ("state", "plan", "history", "override")}
    times = st.datetimes(timezones=st.none() | st.timezones()).map(lambda time: time.isoformat())
    statuses = set()

    def exercise(path, method, operation):
        fields = {
            p["name"]: from_schema(p["schema"]) | times | st.text()
            for p in operation.get("parameters", [])
        }
        body = operation.get(
            "requestBody", {"content": {"application/json": {"schema": {"type": "null"}}}}
        )
        schema = body["content"]["application/json"]["schema"]

        @settings(max_examples=120)
        @given(st.fixed_dictionaries({}, optional=fields), from_schema(schema) | from_schema({}))
        def ask(query, document):
            reply = client.request(
                method,
                path,
                params=query,
                json=document if method == "post" else None,
                headers=BEARER,
            )
            statuses.add(reply.status_code)
            assert reply.status_code < 500 or path == "/healthz", reply.text

        ask() if fields or method == "post" else statuses.add(
            client.request(method, path, headers=BEARER).status_code
        )

    for path, operations in paths.items():
        for method, operation in operations.items():
            exercise(path, method, operation)
    assert {200, 422} <= statuses <= {200, 401, 413, 422, 503}


def test_without_a_token_changes_are_refused_and_beyond_loopback_reading_needs_one(monkeypatch):
    monkeypatch.delenv("COMMONWATT_WEB_TOKEN", raising=False)
    assert (
        Access(Web()).refusal(
            "POST", "/api/v1/override", {"host": "localhost", "authorization": "Bearer "}
        )[0]
        == 403
    )
    with pytest.raises(InputError, match="COMMONWATT_WEB_TOKEN"):
        Access(Web(host="0.0.0.0"))
    monkeypatch.setenv("COMMONWATT_WEB_TOKEN", TOKEN)
    access, host = Access(Web(host="0.0.0.0")), {"host": "192.0.2.7:8080"}
    for path in ("/api/v1/state", "/metrics", "/healthz"):
        assert access.refusal("GET", path, host)[0] == 401
        assert access.refusal("GET", path, host | {"authorization": f"Bearer {TOKEN}"}) is None


def test_a_taken_port_raises_an_alarm_and_control_goes_on(tmp_path, stack, mosquitto):
    taken = stack.enter_context(socket.create_server((LOOPBACK, 0)))
    site = write_live_site(tmp_path, mosquitto, {"web.port": taken.getsockname()[1]})
    listener = stack.enter_context(Listener(mosquitto))
    stack.enter_context(background(tmp_path / "log", "run", site))
    with listener.reporting():
        assert "in use" in listener.next_alarm("web_unavailable")
        assert listener.next_setpoint("plan")["power_kw"] > 0


@pytest.mark.parametrize(
    ("powers", "surplus", "expected"),
    [
        ([42, 0, -90], [50, 0, -10], ("charge_surplus", "to_sell", 2)),
        ([42, -20, 0], [-5, -30, 0], ("charge_grid", "to_cover", 1)),
        ([-20, 0, 30], [-30, 0, 0], ("discharge_need", "recharges", 2)),
        ([0, -20, 30], [0, 0, 0], ("idle", "will_discharge", 1)),
    ],
)
def test_the_sentence_follows_from_the_plan(powers, surplus, expected):
    steps = [
        {"start": iso(START + HOUR * n), "power_kw": kw, "soc": 0, "surplus_kw": net}
        for n, (kw, net) in enumerate(zip(powers, surplus, strict=True))
    ]
    plan = PlanPayload(
        objective_eur=0, solver="", provisional=False, end=iso(START + 3 * HOUR), steps=steps
    )
    said = explain(powers[0], plan, START + 60, None)
    assert (said.action, said.purpose, (said.at.timestamp() - START) / HOUR) == expected
