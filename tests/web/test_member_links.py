import json
import threading
from datetime import date

import httpx
import pytest

from commonwatt import load_site
from commonwatt.errors import CheckError
from commonwatt.web.members import route, statements
from commonwatt.web.members.links import FILE_NAME, Links
from commonwatt.web.members.statements import Statements
from support.cli import call, document, refusal
from support.community import write_community
from support.servers import wait_for
from support.station import ANNA, NOW, TOKEN, serving

pytestmark = pytest.mark.slow

NOVEMBER = date(2025, 11, 1)


@pytest.fixture(scope="module")
def client():
    with httpx.Client(trust_env=False, timeout=60) as opened:
        yield opened


@pytest.fixture
def ask(client, station):
    def send(token, path="/api/v1/member", method="GET", address=station.address):
        return client.request(method, address + path, headers={"Authorization": f"Bearer {token}"})

    return send


def make(capsys, station, member):
    url = document(capsys, "member-link", station.file, member, "--url", "https://localhost/")[
        "url"
    ]
    page, _, token = url.partition("#")
    assert page == "https://localhost/member"
    return token


def test_a_link_gives_the_figures_of_settle_and_nothing_of_others(
    station, ask, capsys, monkeypatch
):
    monkeypatch.setattr(route, "REQUESTS_PER_MINUTE", 10_000)
    token = make(capsys, station, "school")
    wait_for(lambda: ask(token).json()["status"] != "working", 120)
    reply = ask(token, "/api/v1/member?member=bakery")
    settled = document(capsys, "settle", station.file, "--journal", "--from", NOVEMBER)
    [own] = [row for row in settled["members"] if row["id"] == "school"]
    figures = reply.json()["figures"]
    assert figures["share_eur"] > 0
    assert figures == {name: own[name] for name in figures}
    assert not any(word in reply.text for word in ("bakery", "Anna", "benefit"))
    assert (reply.headers["referrer-policy"], reply.headers["cache-control"]) == (
        "no-referrer",
        "no-store",
    )
    assert ask(token, "/api/v1/member?month=1999-01").status_code == 422


def test_links_are_listed_replaced_and_revoked_and_only_hashes_are_kept(station, ask, capsys):
    first, second = (make(capsys, station, "bakery") for _ in range(2))
    assert [ask(token).status_code for token in (first, second, TOKEN, "x")] == [401, 200, 401, 401]
    saved = (station.site.storage.directory / FILE_NAME).read_text()
    assert json.loads(saved)["format"] == 1
    assert second.partition(".")[2] not in saved
    assert "bakery" in call(capsys, "member-link", station.file, "--list")[1]
    document(capsys, "member-link", station.file, "bakery", "--revoke")
    assert ask(second).status_code == 401
    assert "bakery" not in call(capsys, "member-link", station.file, "--list")[1]
    assert "has no link" in refusal(capsys, "member-link", station.file, "bakery", "--revoke")
    assert "Did you mean 'bakery'" in refusal(capsys, "member-link", station.file, "bakry")
    assert "Give a member" in refusal(capsys, "member-link", station.file)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("https://battery.example.org", "Add it to web.allowed_hosts"),
        ("http://192.0.2.1:8080", "Add it to web.allowed_hosts"),
        ("https://localhost/member", "leave out /member"),
        ("https://localhost:8080", "only at http://localhost:8080."),
        ("http://127.0.0.1:8080/battery", "only at http://127.0.0.1:8080."),
        *(
            (url, "not an address")
            for url in ("http://", "http://localhost:x", "http://[", "ftp://a")
        ),
        ("https://anna@localhost", "not an address"),
    ],
)
def test_an_address_that_would_not_work_gives_no_link_and_ends_none(station, capsys, url, cause):
    links = Links(station.site.storage.directory)
    token = links.make("bakery", NOW)
    assert cause in refusal(capsys, "member-link", station.file, "bakery", "--url", url)
    assert links.member_of(token) == "bakery"


@pytest.mark.parametrize("site_token", ["", TOKEN], ids=["without a token", "with one"])
def test_a_link_is_refused_on_every_other_route(station, client, ask, site_token):
    token = Links(station.site.storage.directory).make(ANNA, NOW)
    with serving(station, site_token) as address:
        paths = client.get(f"{address}/api/v1/openapi.json").json()["paths"]
        routes = {(method.upper(), path) for path in paths for method in paths[path]}
        routes |= {("GET", "/"), ("GET", "/api/v1/openapi.json"), ("POST", "/api/v1/member")}
        found = {one: ask(token, one[1], one[0], address).status_code for one in routes}
        assert client.get(f"{address}/api/v1/member").status_code == 401
    assert found.pop(("GET", "/api/v1/member")) == 200
    assert ("GET", "/api/v1/events") in found
    assert set(found.values()) == {403}
    assert station.orders == []


def test_a_link_that_asks_too_often_slows_no_other(station, ask, monkeypatch):
    monkeypatch.setattr(route, "REQUESTS_PER_MINUTE", 2)
    links, path = Links(station.site.storage.directory), "/api/v1/member?month=2024-01"
    eager, other = links.make(ANNA, NOW), links.make("bakery", NOW)
    with serving(station) as address:
        found = [ask(token, path, address=address) for token in (eager, eager, eager, other)]
    assert [reply.status_code for reply in found] == [200, 200, 429, 200]


def test_a_reloaded_site_is_used_and_a_damaged_file_opens_nothing(
    station, ask, tmp_path, monkeypatch, capsys
):
    token = Links(station.site.storage.directory).make(ANNA, NOW)
    file = write_community(tmp_path, {"a": {}}, price=[1])
    monkeypatch.setattr(station, "site", load_site(file))
    assert ask(token).status_code == 401
    assert ask(TOKEN, "/api/v1/history").json() == {"rows": []}
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / FILE_NAME).write_text('{"format": 2, "links": []}')
    assert ask(token).status_code == 503
    assert "later release" in refusal(capsys, "member-link", file, "a")


def test_one_month_is_settled_at_a_time_and_even_a_failure_is_cached(station, monkeypatch, caplog):
    begun, may_end = [], threading.Event()

    def settle(site, first_day, last_day):
        begun.append((first_day, last_day))
        may_end.wait(30)
        raise CheckError("Member 'bakery' has no readings.")

    kept, site = Statements(settle), station.site
    for month in (NOVEMBER, NOVEMBER, date(2025, 10, 1)):
        assert kept.of(site, month, NOW).status == "working"
    may_end.set()
    wait_for(lambda: kept.of(site, NOVEMBER, NOW).status == "unavailable")
    wait_for(lambda: kept.of(site, date(2025, 9, 1), NOW).status == "empty")
    assert begun == [(NOVEMBER, date(2025, 11, 30))]
    assert "'bakery' has no readings" in caplog.text
    monkeypatch.setattr(statements, "KEEP_SECONDS", 0)
    wait_for(lambda: kept.of(site, NOVEMBER, NOW) and len(begun) > 1)
