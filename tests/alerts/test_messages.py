"""Which messages arrive, on a virtual clock. The files are real."""

import json
import shutil
from pathlib import Path

import pytest

from commonwatt.adapters.notifications import SendError
from commonwatt.control.alarms import Alarms
from commonwatt.daemon.alerts.causes import CONSEQUENCES, undecided
from commonwatt.daemon.alerts.delivery import Delivery
from commonwatt.daemon.alerts.dispatcher import Dispatcher, Heartbeat
from commonwatt.daemon.alerts.incidents import Notice, Watched
from commonwatt.daemon.alerts.outbox import MOST_MESSAGES
from commonwatt.daemon.alerts.pinging import Pinging
from commonwatt.daemon.alerts.wording import describe
from commonwatt.words import words
from commonwatt.words.details import detail
from support.bench import Bench
from support.sites import START, bare_site

BEAT, MINUTE, HOUR = 10, 60, 3600
BATTERY, BROKER, METER = "battery_silent", "broker_unreachable", "meter_silent"
SILENT, CLEARED = "Hall: The battery is silent", "Hall: Cleared: The battery is silent"


class Receiver:
    has_parts = False

    def __init__(self):
        self.is_up, self.messages, self.tries = True, [], 0

    def send(self, message):
        self.tries += 1
        if not self.is_up:
            raise SendError("no connection")
        self.messages.append(message)

    def ping(self):
        self.send(None)

    @property
    def titles(self):
        return [message.title for message in self.messages]


class Station:
    def __init__(self, folder, settings=None):
        self.folder, self.site = folder, bare_site({"site.name": "Hall"} | (settings or {}))
        self.phone, self.timer, self.clock_offset = Receiver(), 0, START
        self.receivers = {"phone": self.phone}
        self.restart()

    def restart(self):
        """As after a kill: nothing is saved on the way out."""
        self.alarms, self.dispatcher = Alarms(), Dispatcher(self.folder, self.site)
        store = self.dispatcher.store
        store.outbox.address_to(self.receivers)
        self.deliveries = [
            Delivery(receiver, name, store, lambda: self.timer)
            for name, receiver in self.receivers.items()
        ]

    def spend(self, seconds, *codes, detail="Details.", unknown=()):
        for _ in range(seconds // BEAT):
            now = self.timer + self.clock_offset
            for code in {*codes, *self.alarms}:
                self.alarms.set_(code, detail if code in codes else None, now)
            beat = Heartbeat(self.alarms.active(), now, self.timer, unknown)
            self.dispatcher.review(beat, self.site)
            for delivery in self.deliveries:
                delivery.send_waiting()
            self.timer += BEAT
        return self.phone.titles


@pytest.fixture(autouse=True)
def _no_wait_for_the_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)


@pytest.fixture
def station(tmp_path):
    return Station(tmp_path)


def test_a_lasting_alarm_makes_one_message_and_its_end_another(station):
    assert station.spend(300, BATTERY) == []
    assert station.spend(10, BATTERY) == [SILENT]
    assert station.spend(HOUR - 300, BATTERY) == [SILENT]
    assert station.spend(70) == [SILENT, CLEARED]
    assert station.spend(HOUR) == [SILENT, CLEARED]
    began, ended = station.phone.messages
    assert began.body.splitlines() == [
        "Hall: The battery is silent, since 2023-06-01 02:00 CEST.",
        "Details.",
        f"What to do: {words()['remedies'][BATTERY]}",
    ]
    assert "from 2023-06-01 02:00 CEST to 2023-06-01 03:00 CEST" in ended.body


def test_a_message_is_in_the_sites_language():
    site = bare_site()
    site = site.model_copy(update={"site": site.site.model_copy(update={"language": "de"})})
    alarm = Watched("not_following", detail("not_following", power_kw=1.5, ordered_kw=4), START, 0)
    first, fact, remedy, remark = describe(
        Notice("lasting", [alarm]), site, shadow=True
    ).body.split("\n")
    assert "(Schattenbetrieb): Die Batterie folgt ihren Sollwerten nicht, seit" in first
    assert fact == "Die Batterie läuft mit 1,5 kW statt mit 4,0 kW."
    assert remedy.startswith("Was zu tun ist: Prüfen Sie")
    assert remark.startswith("Er dauert nun seit")


def test_short_alarms_far_apart_make_none(station):
    for _ in range(3):
        station.spend(4 * MINUTE, BATTERY)
        assert station.spend(2 * HOUR) == []


def test_a_step_of_the_clock_neither_hastens_nor_delays_a_message(station):
    for step in (HOUR, -5 * HOUR, 0):
        assert station.spend(100, BATTERY) == []
        station.clock_offset += step
    assert station.spend(10, BATTERY) == [SILENT]


@pytest.mark.parametrize("after_seconds", [0, 300])
def test_alarms_with_one_cause_make_one_message(tmp_path, after_seconds):
    station = Station(tmp_path, {"alerts.after_seconds": after_seconds})
    station.spend(MINUTE, BROKER)
    station.spend(15 * MINUTE, BROKER, BATTERY, METER)
    station.spend(HOUR, BROKER, BATTERY, METER, "members_silent")
    station.spend(30, BATTERY, METER)
    assert station.spend(HOUR) == [
        "Hall: No connection to the broker",
        "Hall: Cleared: No connection to the broker",
    ]


def test_a_cause_that_is_noticed_late_still_heads_the_message(station):
    station.spend(MINUTE, METER, BATTERY)
    assert station.spend(HOUR, METER, BATTERY, BROKER) == ["Hall: No connection to the broker"]
    assert "With it: The battery is silent." in station.phone.messages[0].body


def test_an_alarm_that_outlasts_its_cause_is_reported(station):
    station.spend(HOUR, BROKER, BATTERY)
    assert station.spend(HOUR, BATTERY)[1:] == [SILENT]
    assert "is over: No connection to the broker" in station.phone.messages[1].body
    assert station.spend(HOUR)[1:] == [SILENT, CLEARED]


def test_an_old_alarm_or_an_unrelated_one_hides_no_other(station):
    assert len(station.spend(HOUR, "device_failed", "tariff_out_of_date")) == 2
    assert station.spend(HOUR, "device_failed", "tariff_out_of_date", BATTERY)[2:] == [SILENT]


def test_causes_are_known_alarms_and_stand_before_their_consequences():
    order = list(CONSEQUENCES)
    for cause, consequences in CONSEQUENCES.items():
        assert {cause, *consequences} <= words()["alarms"].keys()
        assert not set(consequences) & set(order[: order.index(cause) + 1])


@pytest.mark.parametrize("codes", [[BATTERY], [BROKER, BATTERY, METER]])
@pytest.mark.parametrize(("on", "off"), [(10, 10), (10, 600), (360, 120), (600, 2 * HOUR)])
def test_a_flapping_alarm_is_reported_and_does_not_flood(station, monkeypatch, on, off, codes):
    monkeypatch.setattr(station.dispatcher.store, "save", lambda: None)  # For speed.
    for _ in range(12 * HOUR // (on + off)):
        station.spend(on, *codes)
        station.spend(off)
    assert 1 <= len(station.phone.messages) <= 5
    station.spend(3 * HOUR + MINUTE)
    kinds = [message.kind for message in station.phone.messages]
    assert kinds == ["failure", "success"] * (len(kinds) // 2)


def test_a_flapping_alarm_that_comes_to_stay_is_reported_again(station):
    for _ in range(5):
        station.spend(10 * MINUTE, BATTERY)
        station.spend(10 * MINUTE)
    assert "keeps coming back" in station.phone.messages[-1].body
    station.spend(4 * HOUR, BATTERY)
    assert "without a break" in station.phone.messages[-1].body
    assert station.spend(2 * MINUTE)[4:] == [SILENT, SILENT, CLEARED]


@pytest.mark.parametrize(("code", "unseen"), [(BATTERY, 80), ("input_failed", 15 * MINUTE)])
def test_a_restart_neither_repeats_an_alarm_nor_clears_it(station, code, unseen):
    station.spend(310, code)
    for _ in range(3):
        station.timer += 5 * HOUR
        station.restart()
        station.spend(unseen)
        assert len(station.spend(10 * MINUTE, code)) == 1
    station.restart()
    station.spend(HOUR)
    assert [message.kind for message in station.phone.messages] == ["failure", "success"]


def test_members_who_are_all_silent_are_not_back_after_a_restart(station):
    def run(bench, seconds, *reporting):
        for _ in range(seconds // BEAT):
            bench.read(0.5, after=BEAT)
            for member in reporting:
                bench.read_meter(0, 1, member=member)
            if bench.manager.needs_plan():
                bench.manager.replan()
            bench.beat()
            station.spend(BEAT, *bench.manager.alarms, unknown=undecided(bench.manager.status()))
        return [message.kind for message in station.phone.messages]

    settings = {"members": [{"id": "anna"}, {"id": "bruno"}]}
    bench = Bench(settings)
    run(bench, MINUTE, "anna", "bruno")
    assert run(bench, 10 * MINUTE) == ["failure"]
    station.restart()
    bench = Bench(settings)
    assert run(bench, HOUR) == ["failure"]
    assert run(bench, 10 * MINUTE, "anna") == ["failure"]
    assert run(bench, 2 * MINUTE, "anna", "bruno") == ["failure", "success"]


def test_an_alarm_that_cannot_be_judged_does_not_hide_the_end_of_its_cause(station):
    station.spend(HOUR, BROKER, "members_silent")
    station.restart()
    assert station.spend(HOUR, unknown=["members_silent"])[1:] == [
        "Hall: Some members' meters are silent"
    ]
    assert "is over: No connection to the broker" in station.phone.messages[1].body
    assert station.spend(3 * MINUTE)[2:] == ["Hall: Cleared: Some members' meters are silent"]


def test_a_battery_that_is_not_heard_is_not_known_to_follow():
    bench = Bench()
    assert {"not_following", "soc_low"} <= undecided(bench.manager.status())
    bench.read(0.5)
    bench.read_meter(0, 1)
    bench.beat()
    assert undecided(bench.manager.status()) == set()


def test_a_daemon_that_keeps_restarting_still_reports(station):
    for _ in range(4):
        station.restart()
        station.spend(130, BATTERY)
    assert station.phone.titles == [SILENT]


def test_each_address_gets_each_message_once_though_one_is_down_over_a_restart(station):
    mail = station.receivers["mail"] = Receiver()
    mail.is_up = False
    station.restart()
    station.spend(HOUR, BATTERY)
    assert station.spend(HOUR) == [SILENT, CLEARED]
    assert mail.tries < 40
    station.restart()
    station.spend(HOUR)
    mail.is_up = True
    station.spend(310)
    station.restart()
    assert station.spend(HOUR) == mail.titles == [SILENT, CLEARED]


def test_a_corrected_url_gets_what_waited_and_an_added_one_does_not(station):
    station.phone.is_up = False
    station.spend(HOUR, BATTERY)
    added, corrected = Receiver(), Receiver()
    for receivers in ({"phone": station.phone}, {"corrected": corrected}):
        station.receivers = receivers | {"added": added}
        station.restart()
        station.spend(2 * MINUTE, BATTERY)
    assert (corrected.titles, added.titles) == ([SILENT], [])


def test_only_the_newest_messages_wait(tmp_path):
    station = Station(tmp_path, {"alerts.after_seconds": 0})
    station.phone.is_up = False
    codes = [f"alarm {number}" for number in range(MOST_MESSAGES + 5)]
    station.spend(BEAT, *codes[:5])
    station.spend(BEAT, *codes)
    station.phone.is_up = True
    assert sorted(station.spend(MINUTE, *codes)) == sorted(f"Hall: {code}" for code in codes[5:])


@pytest.mark.parametrize(
    "content",
    ["", "[]", '{"format": 2}', '{"format": 1, "incidents": {"open": [{"cause": "a"}]}}'],
)
def test_an_unreadable_file_is_set_aside(tmp_path, content):
    (tmp_path / "alerts.json").write_text(content)
    assert Station(tmp_path).spend(HOUR, BATTERY) == [SILENT]
    assert (tmp_path / "alerts.json.unreadable").read_text() == content
    assert json.loads((tmp_path / "alerts.json").read_text())["format"] == 1


def test_a_file_of_format_1_is_understood(tmp_path):
    shutil.copy(Path(__file__).with_name("format-1.json"), tmp_path / "alerts.json")
    assert Station(tmp_path).spend(HOUR) == [SILENT, CLEARED]


def test_a_failing_disk_stops_no_message(tmp_path, caplog):
    assert Station(tmp_path / "gone").spend(HOUR, "journal_unwritable") == [
        "Hall: Nothing can be saved"
    ]
    assert caplog.text.count("Alerts wait in memory") == 1


def test_names_and_details_cannot_add_lines(tmp_path):
    station = Station(tmp_path, {"site.name": "Hall\r\nBcc: x {0} %s"})
    station.spend(HOUR, BATTERY, detail="a\nWhat to do: \x1b[2J" + "b" * 9000)
    [message] = station.phone.messages
    assert message.title == "Hall Bcc: x {0} %s: The battery is silent"
    assert [line.isprintable() and len(line) <= 500 for line in message.body.split("\n")] == [
        True
    ] * 3


def test_pings_follow_heartbeats_and_a_failure_is_logged_once(caplog):
    monitor, pinging = Receiver(), Pinging()
    monitor.is_up = False
    for at in [*range(0, 600, BEAT), *[590] * 100]:
        pinging.after_heartbeat(monitor, at, 60)
    assert monitor.tries == 10
    assert len(caplog.messages) == 1


def test_a_message_that_is_refused_for_good_blocks_no_later_one(tmp_path):
    station = Station(tmp_path)
    send = station.phone.send

    def refuse_the_first(message):
        if message.title == SILENT:
            raise SendError("HTTP 400")
        send(message)

    station.phone.send = refuse_the_first
    station.spend(HOUR, BATTERY)
    assert (station.phone.titles, station.deliveries[0].refusal) == ([], "HTTP 400")
    station.spend(HOUR)
    assert station.phone.titles == [CLEARED]
    assert station.dispatcher.store.outbox.waiting == []
