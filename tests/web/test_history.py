"""What was in force in a period, from the journal to the screen."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from playwright.sync_api import expect

from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.journal import Journal
from commonwatt.timebase import DAY, HOUR
from commonwatt.web import events as web_events
from commonwatt.web.events import read_events
from commonwatt.web.history import as_csv, read_history
from support.browser import open_page
from support.cli import background, call
from support.live import journal_rows, write_live_site
from support.servers import wait_for
from support.sites import PLAIN, at, make_site
from support.station import TOKEN, FakeStation, serving

MIDNIGHT = at("2025-11-05T00:00+01:00")
SEVERAL = {key: None for key in PLAIN if key.startswith("battery.")} | {
    "batteries": [{"id": name, "capacity_kwh": 10} for name in "ab"]
}


def order(hour, action, **keys):
    return hour, "order", {"override": {"action": action, **keys}, "via": "HTTP"}


def alarm(hour, code="battery_silent", **keys):
    return hour, "alarm_raised", {"code": code, "message": "Synthetic.", "sentence": None, **keys}


def over(hour, code="battery_silent", **keys):
    return hour, "alarm_cleared", {"code": code, **keys}


def started(hour, seen=None, stopped=True, shadow=False, overridden=(None,)):
    before = None if seen is None else {"time": MIDNIGHT + seen * HOUR, "stopped": stopped}
    return hour, "started", {"shadow": shadow, "before": before, "overridden": overridden}


def write(site, events):
    site.storage.directory.mkdir(exist_ok=True)
    with closing(Journal(site.storage.directory / "journal.sqlite")) as journal:
        journal.write(Batch(events=[(MIDNIGHT + h * HOUR, *rest) for h, *rest in events]))


def spans_of_the_day(site):
    """Oldest first, with times in hours from midnight."""

    def hour(time):
        return time and (time.timestamp() - MIDNIGHT) / HOUR

    return [
        (one.kind, hour(one.start), hour(one.end), *filter(None, [one.ending, one.battery]))
        for one in reversed(read_events(site, MIDNIGHT, MIDNIGHT + DAY).spans or [])
    ]


CASES = {
    "a hold from the evening before": ([order(-2, "hold", minutes=1800)], [("override", -2, 28)]),
    "a hold that ends at midnight": ([order(-2, "hold", minutes=120)], []),
    "a hold cleared before": ([order(-9, "hold", minutes=1800), order(-1, "clear")], []),
    "a hold cleared days later": (
        [order(-100, "hold", until="2025-11-07T20:00:00Z"), order(50, "clear")],
        [("override", -100, 50)],
    ),
    "one order replaces another": (
        [
            order(1, "hold", minutes=600),
            order(2, "power", power_kw=5, minutes=60),
            order(9, "clear"),
        ],
        [("override", 1, 2), ("override", 2, 3)],
    ),
    "an override that a restart drops": (
        [order(1, "hold", minutes=600), started(3, overridden=[])],
        [("override", 1, 3)],
    ),
    "an alarm over many days": (
        [alarm(-900), over(-800), alarm(-700), over(700), alarm(800), over(900)],
        [("alarm", -700, 700)],
    ),
    "an alarm that lasts": ([started(-50), alarm(-49)], [("alarm", -49, None, "ongoing")]),
    "an alarm that ends in a restart": (
        [alarm(-3), started(5, seen=4)],
        [("alarm", -3, 4, "with_daemon"), ("down", 4, 5)],
    ),
    "one that did so long before": (
        [alarm(-90), started(-80, seen=-81), started(-9, seen=-10)],
        [],
    ),
    "down all day": ([alarm(-9), started(30, seen=-5, stopped=False)], [("down", -5, 30)]),
    "shadow mode all day": (
        [started(-90, shadow=True), started(41, seen=40)],
        [("shadow", -90, 40)],
    ),
    "restarts that an earlier release did not record": (
        [alarm(-50, "no_plan"), alarm(1), alarm(2), over(3), started(60)],
        [("alarm", 1, None, "unrecorded"), ("alarm", 2, 3)],
    ),
}


@pytest.mark.parametrize(("events", "expected"), CASES.values(), ids=CASES)
def test_a_day_has_what_was_in_force(tmp_path, events, expected):
    write(site := make_site(tmp_path, price=[1]), events)
    assert spans_of_the_day(site) == expected


def test_each_battery_has_its_own_spans(tmp_path):
    orders = [order(1, "hold", minutes=60), order(3, "hold", minutes=120)]
    alarms = [alarm(-9, battery="a"), alarm(-8, battery="b"), over(-7, battery="b")]
    site = make_site(tmp_path, SEVERAL, price=[1])
    write(site, [*alarms, *orders, order(4, "clear", battery="a")])
    assert set(spans_of_the_day(site)) == {
        ("alarm", -9, None, "ongoing", "a"),
        ("override", 1, 2),
        ("override", 3, 4, "a"),
        ("override", 3, 5, "b"),
    }


def test_a_flapping_alarm_hides_no_lasting_one(tmp_path, monkeypatch):
    monkeypatch.setattr(web_events, "MAX_EVENTS", 2)
    flaps = [event for hour in range(9) for event in (alarm(hour), over(hour + 0.5))]
    write(site := make_site(tmp_path, price=[1]), [alarm(-9, "no_plan"), *flaps])
    assert spans_of_the_day(site) == [("alarm", -9, None, "ongoing"), ("alarm", 8, 8.5)]


def test_an_open_hour_says_when_it_was_read(tmp_path):
    site = make_site(tmp_path, price=[1])
    site.storage.directory.mkdir()
    Journal(file := site.storage.directory / "journal.sqlite").close()
    readings = [
        (MIDNIGHT + 60 * at, *rest) for at, *rest in [(45, 0.3, 2), (50, 0.5, 4), (55, 0.4, 9)]
    ]
    with closing(sqlite3.connect(file)) as journal, journal:
        journal.executemany(
            "INSERT INTO telemetry (time, soc, power_kw) VALUES (?, ?, ?)", readings
        )
    assert as_csv(read_history(site, MIDNIGHT, MIDNIGHT + HOUR, "step")).splitlines() == [
        "start,minutes,power_kw,soc,first_reading,last_reading",
        "2025-11-04T23:00:00Z,60,5,0.4,2025-11-04T23:45:00Z,2025-11-04T23:55:00Z",
    ]


@pytest.mark.parametrize("release", ["0.1.0", "310d1b8"])
def test_the_journal_of_a_release_shows_its_last_override(tmp_path, release):
    site = make_site(tmp_path, price=[1])
    site.storage.directory.mkdir()
    dump = Path(__file__).parents[1] / "promises/stored" / release / "journal.sql"
    with closing(sqlite3.connect(site.storage.directory / "journal.sqlite")) as journal:
        journal.executescript(dump.read_text())
    spans = read_events(site, at("2025-06-02T14:00Z"), at("2025-06-02T15:00Z")).spans
    [last] = [one for one in spans if one.kind == "override"]
    assert (last.power_kw, f"{last.start:%H:%M} {last.end:%H:%M}") == (-2, "12:30 15:30")


@pytest.mark.slow
def test_a_daemon_records_its_stop_and_is_found_to_have_been_killed(tmp_path, mosquitto, capsys):
    file = write_live_site(tmp_path, mosquitto, {"mqtt.telemetry_timeout_seconds": 0.5})

    def have_run(times, kind="alarm_raised"):
        query = f"SELECT 1 FROM events WHERE kind = '{kind}' AND json NOT LIKE '%no_plan%'"
        return wait_for(lambda: len(journal_rows(tmp_path, query)) >= times)

    with background(tmp_path / "log", "run", file, "--shadow") as daemon:
        have_run(1)
        call(capsys, "override", file, "--hold", "--minutes", 60)
        daemon.terminate()
        daemon.wait()
    for times in (2, 3):  # Leaving the block kills it.
        with background(tmp_path / "log", "run", file):
            have_run(times, "started")
    [(now,)] = journal_rows(tmp_path, "SELECT max(time) FROM events")
    spans = read_events(load_site(file), now - HOUR, now + 1).spans[::-1]
    stopped, killed = (one for one in spans if one.kind == "down")
    assert (stopped.clean_stop, killed.clean_stop) == (True, False)
    assert stopped.start < stopped.end <= killed.start < killed.end
    shadow, hold = (one for one in spans if one.kind in ("shadow", "override"))
    silent = next(one for one in spans if one.code == "battery_silent")
    assert (shadow.end, silent.end, hold.end) == (stopped.start, stopped.start, stopped.end)


def eventful_station(folder):
    station = FakeStation(folder)
    times = {"start": MIDNIGHT - HOUR, "until": MIDNIGHT + 7 * HOUR}
    limit = {"id": 1, "import_kw": 40, "source": "MQTT", "how": "expired", "kept": True, **times}
    events = [
        *(started(-30, shadow=True), order(-4, "hold", minutes=1800), alarm(-0.5)),
        *(started(3, seen=2), (7, "limit_ended", limit), started(15, seen=12, stopped=False)),
        alarm(20, "no_plan"),
    ]
    write(station.site, events)
    return station


@pytest.mark.slow
def test_the_page_lists_them_with_start_and_end(tmp_path):
    with serving(eventful_station(tmp_path), TOKEN) as address, open_page(address) as page:
        expect(page.locator("#period-name")).to_contain_text("12 November", timeout=30_000)
        page.fill("[name=date]", "2025-11-05")
        expect(page.locator("#events li")).to_contain_text(
            [
                "5 Nov, 20:00 and ongoing",
                "5 Nov, 12:00 to 5 Nov, 15:00The daemon was downIt recorded no stop",
                "5 Nov, 02:00 to 5 Nov, 03:00The daemon was downIt was stopped",
                "4 Nov, 23:30 to 5 Nov, 02:00",
                "4 Nov, 23:00 to 5 Nov, 07:00Grid: draw at most 40 kW",
                "4 Nov, 20:00 to 6 Nov, 02:00Override: hold",
                "3 Nov, 18:00 to 5 Nov, 02:00Shadow mode",
            ],
            timeout=30_000,
        )
        page.emulate_media(media="print")
        assert page.eval_on_selector("#events", "list => list.scrollHeight <= list.clientHeight")
        assert page.errors == []
