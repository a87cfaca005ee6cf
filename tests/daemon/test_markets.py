"""Bids and reserve in the daemon: the gates, awards, restarts and the books."""

import csv
import json
import threading
import time
from contextlib import closing, contextmanager

import httpx
import pytest
from pytest import approx

from commonwatt import InputError, load_site
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.market_payloads import AwardPayload, SchedulePayload
from commonwatt.adapters.payloads import parse
from commonwatt.control.alarms import Alarms
from commonwatt.control.messages import Override, Telemetry
from commonwatt.control.snapshot import restore
from commonwatt.daemon.market.alarms import review_markets
from commonwatt.daemon.market.awards import accept_award
from commonwatt.daemon.process.clock import Pace
from commonwatt.daemon.reloading.site_file import WatchedSiteFile
from commonwatt.daemon.service import Daemon
from commonwatt.daemon.site_control import Lasting, SiteControl
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.timebase import DAY, HOUR, iso
from commonwatt.web.history import read_history
from commonwatt_sim.settlement.journal import from_journal
from support.cli import call
from support.live import Listener, alarm_codes
from support.servers import LOOPBACK, free_port, is_listening, wait_for
from support.sites import at, write_series, write_site
from support.station import TOKEN

TODAY = at("2025-06-10T00:00+02:00")
TOMORROW = TODAY + DAY
GATE = TODAY + 9 * HOUR
HOURS = 24 * 6
MARKETS = {
    "market.bids": True,
    "market.gate_hour": 9,
    "reserve.gate_hour": 9,
    "reserve.max_kw": 20,
    "reserve.aggregator_share": 0.25,
    "inputs.reserve_price.unit": "EUR/MW/h",
    "inputs.imbalance_price.unit": "EUR/MWh",
    "battery.charge_efficiency": 1,
}
"""A kW of reserve earns 0.15 EUR an hour, far more than trading, so all 20 kW are offered."""


def write_market_site(folder, settings=None, today=TODAY, imbalance_hours=HOURS):
    prices = {
        "price": [50 + 50 * (hour % 24 >= 12) for hour in range(HOURS)],
        "reserve_price": [200] * HOURS,
        "imbalance_price": [300] * imbalance_hours,
    }
    return write_site(folder, MARKETS | (settings or {}), start=today - DAY, **prices)


def award(*blocks):
    """Each block is its first hour and its end, counted from tomorrow's start, and its kW."""
    times = [(iso(TOMORROW + a * HOUR), iso(TOMORROW + b * HOUR), kw) for a, b, kw in blocks]
    return {"blocks": [{"start": start, "end": end, "kw": kw} for start, end, kw in times]}


def tomorrows(schedule, key):
    return [step[key] for step in schedule["steps"] if at(step["start"]) >= TOMORROW]


class Desk:
    """The daemon's manager, files and journal on a clock that the test sets."""

    def __init__(self, file, time=GATE, shadow=False):
        self.file, self.time, self.soc = file, time, 0.5
        self.start(shadow)

    def now(self):
        return self.time

    def send(self, setpoint):
        pass

    def start(self, shadow=False, settings=None):
        self.site, self._recorder = load_site(self.file, settings), BatchRecorder(None)
        lasting = Lasting(Pace(self), self, self._recorder, Alarms(), not shadow, None, print)
        self._control = SiteControl(self.site, lasting)
        self._control.sources.refresh()
        self.manager = self._control.manager
        with self._journal() as journal:
            if saved := journal.state().get("manager"):
                restore(self.manager, saved)
        self.manager.observe(Telemetry(self.time, self.soc, 0))

    def _journal(self):
        self.site.storage.directory.mkdir(exist_ok=True)
        return closing(Journal(self.site.storage.directory / "journal.sqlite"))

    def save(self):
        self._control.sources.refresh()
        self._control.hand_to_recorder()
        with self._journal() as journal:
            journal.write(self._recorder.cut(self.manager, self.time))

    def skip_to(self, time):
        self.time = time
        self.manager.heartbeat()
        for _ in range(2):
            self.manager.observe(Telemetry(self.time, self.soc, 0))

    def run(self, hours, power_kw=None):
        """The battery obeys, unless it is given a power of its own."""
        for _ in range(round(hours * 360)):
            setpoint = self.manager.heartbeat()
            kw = setpoint.power_kw if power_kw is None else power_kw
            self.time += 10
            self.soc += kw / 360 / 100
            assert self.manager.observe(Telemetry(self.time, self.soc, kw))
        self.save()
        return setpoint

    def take(self, payload):
        accept_award(parse(AwardPayload, json.dumps(payload).encode()), self.manager, self.time, "")

    def order(self, power_kw, hours=1):
        self.manager.set_override(Override(power_kw, self.time + hours * HOUR, self.time))

    def schedule(self):
        return SchedulePayload.of(self.manager.commitments, 0, 0).model_dump(mode="json")

    def alarms(self):
        review_markets(self.manager, self.time)
        return {alarm.code: alarm.message for alarm in self.manager.alarms.active()}

    def booked(self, name):
        """The running total, which the journal's rows must add up to."""
        total = self.manager.ledger.totals.get(name, 0)
        rows = read_history(self.site, TODAY, TODAY + 5 * DAY, "step")
        assert sum(row.get(name) or 0 for row in rows) == approx(total, abs=1e-6)
        return total


@pytest.fixture
def desk(tmp_path):
    return Desk(write_market_site(tmp_path))


def holding_reserve(folder, shadow=False, **options):
    """At tomorrow's start, with 20 kW of reserve sold for its first hours and a schedule of 0."""
    desk = Desk(write_market_site(folder, **options), TOMORROW, shadow)
    desk.manager.commitments.award(TOMORROW, TOMORROW + 4 * HOUR, 20)
    desk.manager.replan()
    return desk


@pytest.mark.parametrize(
    ("eve", "hours"), [("2025-03-29T00:00+01:00", 23), ("2025-10-25T00:00+02:00", 25)]
)
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_day_of_clock_change_is_sold_whole(tmp_path, eve, hours, minutes):
    file = write_market_site(tmp_path, {"planner.step_minutes": minutes}, at(eve))
    desk = Desk(file, at(eve) + 9 * HOUR)
    desk.manager.replan()
    steps, first = desk.schedule()["steps"], at(eve) + DAY
    assert [at(s["start"]) for s in steps] == [*range(first, first + hours * HOUR, 60 * minutes)]
    assert {step["reserve_offered_kw"] for step in steps} == {20}
    desk.skip_to(first + (hours - 15) * HOUR - 1)
    assert desk.manager.gates_due(desk.time) == []
    desk.skip_to(desk.time + 1)
    assert desk.manager.gates_due(desk.time) == ["reserve", "schedule"], "9:00 by the new clock"


def test_a_gate_is_met_once_and_a_restart_or_an_offline_order_keeps_the_sale(desk, capsys):
    desk.manager.replan()
    desk.take(award((0, 4, 5)))
    sold = desk.schedule()
    assert max(tomorrows(sold, "power_kw")) > 0 > min(tomorrows(sold, "power_kw"))
    desk.save()
    for command in (["resume"], ["record", "--soh", 0.9], ["override", "--clear"]):
        assert call(capsys, command[0], desk.file, *command[1:])[0] == 0
    write_series(desk.file.with_name("price.csv"), range(HOURS), TODAY - DAY)
    desk.start()
    desk.manager.replan()
    assert desk.schedule() == sold


def test_a_silent_battery_sells_nothing_and_the_missed_gate_is_an_alarm(desk):
    desk.time += 600
    desk.manager.replan()
    assert desk.schedule()["steps"] == []
    assert "2025-06-11" not in desk.alarms()["gate_missed"]
    desk.skip_to(GATE + HOUR)
    desk.manager.replan()
    assert desk.schedule()["steps"] == []
    assert "No reserve was offered for 2025-06-11" in desk.alarms()["gate_missed"]


def test_a_market_that_is_switched_off_after_the_sale_is_an_alarm(desk):
    desk.manager.replan()
    desk.save()
    desk.start(settings={"market.bids": False})
    assert "market.bids is off" in desk.alarms()["market_off"]


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([(0, 4, 5), (4, 8, 5000)], "5,000 kW is more than the 20.0 kW"),
        ([(0, 4, 5), (3, 8, 5)], "overlap at 2025-06-11T01:00"),
        ([(0.5, 4, 5)], "edges of 60-minute steps"),
        ([(4, 0, 5)], "must end after it starts"),
        ([(-48, -44, 5)], "must end in the future"),
        ([(0, 24 * 365, 5)], "within 8 days"),
        ([(0, 4, -1)], "kw"),
        ([(0, 4, float("nan"))], "kw"),
        ([], "blocks"),
    ],
)
def test_a_bad_award_names_its_fault_and_changes_nothing(desk, blocks, cause):
    with pytest.raises(InputError, match=cause):
        desk.take(award(*blocks))
    assert desk.schedule()["steps"] == []


def test_an_award_leaves_the_hours_that_are_over(desk):
    desk.take(award((-24, -13, 5)))
    assert [at(step["start"]) for step in desk.schedule()["steps"]] == [GATE, GATE + HOUR]


def test_reserve_earns_its_price_less_the_share_and_activation_is_no_fault(tmp_path):
    desk = holding_reserve(tmp_path)
    desk.run(0.5, power_kw=15)
    assert desk.run(0.5, power_kw=-15).reserve_kw == 20
    assert not {"not_following", "readings_disagree", "reserve_unavailable"} & {*desk.alarms()}
    desk.run(0.1)
    assert desk.booked("reserve_eur") == approx(20 * 0.2 * 0.75)


@pytest.mark.parametrize("power_kw", [0, 90])
def test_an_override_that_breaks_the_reserve_is_an_alarm_and_earns_none(tmp_path, power_kw):
    desk = holding_reserve(tmp_path)
    desk.order(power_kw, 0.25)
    setpoint = desk.run(0.25)
    assert (setpoint.power_kw, setpoint.reserve_kw) == (power_kw, 0)
    assert "the override takes" in desk.alarms()["reserve_unavailable"]
    assert desk.run(0.85).reserve_kw == 20
    assert "reserve_unavailable" not in desk.alarms()
    assert desk.booked("reserve_eur") == approx(0.75 * 3)


def test_an_override_that_takes_the_reserves_energy_is_warned_of_first(tmp_path):
    desk = holding_reserve(tmp_path)
    desk.order(-50, 2)
    desk.run(0.1)
    assert "the override takes" in desk.alarms()["reserve_unavailable"]
    desk.run(1)
    # 5 kWh must stay, with a tolerance of 2 kWh. So 47 of the 50 kWh may go.
    assert desk.booked("reserve_eur") == approx(47 / 50 * 3, abs=0.02)


def test_shadow_mode_books_no_sale_and_leaves_none_to_a_live_run(tmp_path):
    desk = holding_reserve(tmp_path, shadow=True)
    desk.run(1.1, power_kw=10)
    assert desk.booked("charged_kwh") == approx(10)
    assert [desk.booked(name) for name in ("reserve_eur", "imbalance_eur")] == [0, 0]
    with pytest.raises(InputError, match="shadow mode"):
        desk.take(award((2, 4, 5)))
    desk.start()
    assert desk.schedule()["steps"] == []


def test_a_run_in_shadow_mode_loses_nothing_that_was_really_sold(desk):
    desk.manager.replan()
    sold = desk.schedule()
    for shadow in (True, False):
        desk.save()
        desk.start(shadow)
    assert desk.schedule() == sold


def off_schedule(folder, **options):
    """10 kWh beyond the schedule cost 300 EUR/MWh in place of 50, which is 2.50 EUR more."""
    desk = holding_reserve(folder, **options)
    desk.order(10)
    desk.run(1.1)
    return desk


def test_a_late_imbalance_price_is_booked_once_into_its_own_hour(tmp_path):
    desk = off_schedule(tmp_path, imbalance_hours=24)
    assert [desk.booked(name) for name in ("imbalance_eur", "unsettled_kwh")] == approx([0, 10])
    desk.start()
    write_series(tmp_path / "imbalance_price.csv", [300] * HOURS, TODAY - DAY)
    for _ in range(2):
        desk.run(1, power_kw=0)
        assert desk.booked("imbalance_eur") == approx(-2.5)
        assert desk.booked("unsettled_kwh") == approx(0, abs=1e-6)
    [row] = read_history(desk.site, TOMORROW, TOMORROW + HOUR, "step")
    keys = ("imbalance_eur", "reserve_eur", "arbitrage_eur", "price_eur_per_mwh", "soc")
    assert [row[key] for key in keys] == approx([-2.5, 3, -0.5, 50, 0.6])


def test_a_late_price_leaves_its_step_as_long_as_it_was_booked(tmp_path):
    desk = off_schedule(tmp_path, imbalance_hours=24)
    write_series(tmp_path / "imbalance_price.csv", [300] * HOURS, TODAY - DAY)
    desk.start(settings={"planner.step_minutes": 15})
    desk.run(1, power_kw=0)
    [row] = read_history(desk.site, TOMORROW, TOMORROW + HOUR, "step")
    assert [row["power_kw"], row["imbalance_eur"]] == approx([10, -2.5])


@pytest.mark.parametrize("days_later", [0, 70])
@pytest.mark.parametrize(
    ("how", "imbalance_eur", "reserve_eur"),
    [(["--charged-kwh", 4, "--discharged-kwh", 0], -1, 3), (["--void"], 0, 0)],
)
def test_a_correction_prices_the_imbalance_anew(
    tmp_path, capsys, days_later, how, imbalance_eur, reserve_eur
):
    desk = off_schedule(tmp_path)
    hour = "--from", iso(TOMORROW), "--to", iso(TOMORROW + HOUR), "--reason", "A test"
    assert call(capsys, "correct", desk.file, *hour, *how)[0] == 0
    desk.time += days_later * DAY
    desk.start()
    desk.run(1, power_kw=0)
    [row] = read_history(desk.site, TOMORROW, TOMORROW + HOUR, "step")
    keys = ("imbalance_eur", "reserve_eur", "unsettled_kwh")
    assert [row[key] for key in keys] == approx([imbalance_eur, reserve_eur, 0])
    assert desk.manager.ledger.totals["imbalance_eur"] == approx(imbalance_eur)


def test_a_settlement_counts_both_markets_and_says_what_has_no_price(tmp_path, capsys, caplog):
    write_series(tmp_path / "a.csv", [1] * HOURS, TODAY - DAY)
    member = {"id": "a", "load": {"file": "a.csv", "column": "value", "unit": "kWh"}}
    desk = off_schedule(tmp_path, settings={"members": [member]}, imbalance_hours=24)
    assert from_journal(desk.site, 0, desk.time).ledger["reserve_eur"].sum() == approx(3)
    code, output, errors = call(capsys, "settle", desk.file, "--journal", "--json")
    assert code == 0, errors
    assert '"reserve_eur": 3.0' in output
    assert "10.0 kWh of imbalance or reserve have no price yet" in caplog.text


class Live:
    """A daemon in this process, with a broker and its page, on a clock that starts at `moment`."""

    def __init__(self, file, listener, moment, shadow=False):
        self._offset, self.mqtt = moment - time.time(), listener
        watched = WatchedSiteFile(file, {})
        self.daemon = Daemon(watched.in_force, clock=self, file=watched, shadow=shadow)
        self.http = httpx.Client(
            base_url=f"http://{LOOPBACK}:{watched.in_force.web.port}/api/v1",
            headers={"Authorization": f"Bearer {TOKEN}"},
            trust_env=False,
            timeout=60,
        )

    def now(self):
        return time.time() + self._offset

    def _report(self):
        self.mqtt.publish("battery", {"time": iso(self.now()), "soc": 0.5, "power_kw": 0})

    @contextmanager
    def running(self):
        thread = threading.Thread(target=self.daemon.run)
        thread.start()
        try:
            wait_for(lambda: is_listening(self.daemon.site.web.port))
            with self.http, self.mqtt.reporting(self._report):
                self.mqtt.next("state", lambda state: state["healthy"])
                yield self
        finally:
            self.daemon.stop()
            thread.join()

    def await_awarded(self, *kw):
        def is_heard():
            last = self.mqtt.heard("schedule")[-1]
            return tomorrows(last, "reserve_awarded_kw")[: len(kw)] == [*kw] and last

        return wait_for(is_heard)


@pytest.fixture
def live_file(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setenv("COMMONWATT_WEB_TOKEN", TOKEN)
    links = {"mqtt.port": mosquitto.port, "web.port": free_port(), "mqtt.heartbeat_seconds": 0.2}
    links |= {"mqtt.home_assistant": True, "battery.standby_kw": 0.5}
    return write_market_site(tmp_path, links)


def test_a_day_with_the_aggregator(live_file, mosquitto, listener, capsys):
    with Live(live_file, listener, GATE).running() as live:
        offer = wait_for(lambda: listener.heard("schedule"))[0]
        assert tomorrows(offer, "reserve_offered_kw") == [20] * 24
        assert live.http.get("/schedule").json() == offer
        rows = list(csv.DictReader(live.http.get("/schedule?format=csv").text.splitlines()))
        assert [at(row["start"]) for row in rows] == [*range(TOMORROW, TOMORROW + DAY, HOUR)]
        assert [float(r["grid_kw"]) - 0.5 for r in rows] == approx(tomorrows(offer, "power_kw"))
        assert {row["reserve_awarded_kw"] for row in rows} == {""}

        listener.publish("award", award((0, 3, 12)), retain=True)
        live.await_awarded(12, 12, 12, None)
        listener.publish("award", award((0, 1, 7)))
        live.await_awarded(7, 12, 12, None)
        listener.publish("award", award((0, 1, 7000)))
        assert "Is it in kW?" in listener.next_alarm("award_rejected")

        refused = live.http.post("/award", json=award((0, 1, 7000)))
        assert (refused.status_code, "Is it in kW?" in refused.text) == (422, True)
        anonymous = live.http.post("/award", json=award((0, 1, 1)), headers={"Authorization": ""})
        assert anonymous.status_code == 401
        most = json.dumps(award(*[(hour, hour + 1, 0) for hour in range(2, 50)]), indent=4)
        assert live.http.post("/award", content=most).status_code == 200
        sold = live.await_awarded(7, 12, 0, 0)
        listener.await_clear("award_rejected")

        live_file.write_text(live_file.read_text() + "battery.soc_max = 0.95\n")
        assert call(capsys, "reload", live_file)[0] == 0
        assert live.http.post("/award", json=award((2, 3, 0))).json() == sold
    assert {setpoint["reserve_kw"] for setpoint in listener.heard("setpoint")} == {0}
    with Listener(mosquitto) as late:
        assert wait_for(lambda: late.heard("schedule")) == [sold]

    with Live(live_file, listener, TOMORROW).running() as live:
        listener.next("setpoint", lambda setpoint: setpoint["reserve_kw"])
        listener.publish("award", award((3, 4, 1)))  # It is read after the retained one.
        after = live.await_awarded(7, 12, 0, 1)
        assert tomorrows(after, "power_kw") == tomorrows(sold, "power_kw")
        assert listener.next("setpoint")["reserve_kw"] == 7
        assert "gate_missed" not in alarm_codes(listener.next("state"))


def test_shadow_mode_publishes_no_schedule_and_a_reload_adds_the_sensor(
    live_file, listener, capsys
):
    whole, sensor = live_file.read_text(), "homeassistant/sensor/commonwatt_test_reserve/config"
    live_file.write_text("\n".join(s for s in whole.splitlines() if not s.startswith("reserve.")))
    with Live(live_file, listener, GATE, shadow=True).running() as live:
        wait_for(lambda: live.http.get("/schedule").json()["steps"])
        assert listener.heard(sensor) == []
        live_file.write_text(whole)
        assert call(capsys, "reload", live_file)[0] == 0
        assert "reserve_kw" in wait_for(lambda: listener.heard(sensor))[0]["value_template"]
        assert live.http.post("/award", json=award((0, 1, 5))).status_code == 422
    assert listener.heard("schedule") == []
