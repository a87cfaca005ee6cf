"""Each of several batteries has its own alarms, orders, saved state, points and books."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from commonwatt.adapters.influx.points import Points
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.payloads import moment
from commonwatt.adapters.plan_payload import describe_plan
from commonwatt.control.messages import Telemetry
from commonwatt.control.snapshot import restore, saved_batteries, snapshot
from commonwatt.daemon.alerts.causes import Delays
from commonwatt.daemon.alerts.incidents import Incidents
from commonwatt.daemon.alerts.timeouts import TimeoutAlarms
from commonwatt.daemon.alerts.wording import describe
from commonwatt.daemon.orders.corrections import CorrectionOrder, work_out
from commonwatt.daemon.orders.orders import Order, obey
from commonwatt.daemon.planning.second_opinion import SecondOpinion
from commonwatt.daemon.reloading.settings_alarms import review_settings
from commonwatt.daemon.reloading.site_file import WatchedSiteFile
from commonwatt.daemon.status.document import describe_state
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.market.ledger import cash_eur
from commonwatt.timebase import HOUR
from support.bench import Bench
from support.sites import PLAIN, START, bare_site, write_site

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "soc_min": 0, "soc_max": 1}
NO_BATTERY = {key: None for key in PLAIN if key.startswith("battery.")}


def listed(**kwh):
    return [{"id": name, "capacity_kwh": size} | LOSSLESS for name, size in kwh.items()]


def bench_of(**kwh):
    return Bench(site=bare_site({"batteries": listed(**kwh)}, without="battery"))


def read(bench, name, soc, power_kw=0.0):
    assert bench.manager.observe(Telemetry(bench.time, soc, power_kw), name)


def charge(bench, minutes, **kw):
    """Each named battery charges steadily from 20%, as ordered."""
    began = bench.time
    for name, power_kw in kw.items():
        order(
            bench, override={"action": "power", "power_kw": power_kw, "minutes": 999}, battery=name
        )
    for beat in range(3 * minutes + 1):
        bench.time = began + 20 * beat
        for name, power_kw in kw.items():
            kwh = bench.manager.battery_status(name).limits.capacity_kwh
            read(bench, name, 0.2 + power_kw * beat / 180 / kwh, power_kw if beat else 0)
        bench.beat()
    bench.manager.close_hours()


def order(bench, **fields):
    obey(Order(**fields), bench.manager, BatchRecorder(None), bench.time, "test")


def state(bench):
    return describe_state(bench.manager.site, bench.manager.status(), {}, None, None, False, {})


def restarted(old, new):
    new.time = old.time
    restore(new.manager, json.loads(json.dumps(snapshot(old.manager))))
    return new


def alarms_after_a_start(bench):
    review_settings(SimpleNamespace(pending=list), bench.manager, bench.time)
    return [*bench.manager.alarms]


def test_the_state_has_each_battery_and_their_total():
    charge(bench := bench_of(a=60, b=40), 61, a=6, b=10)
    whole = state(bench)
    assert [(one.id, one.power_kw) for one in whole.batteries] == [("a", 6), ("b", 10)]
    assert (whole.power_kw, whole.setpoint.power_kw, whole.override.power_kw) == (16, 16, 16)
    assert whole.soc == pytest.approx((20 + 16 * 61 / 60) / 100, abs=1e-3)
    assert [one.earned_eur for one in whole.batteries] == pytest.approx([-0.6, -1.0])
    assert whole.earned_eur == pytest.approx(-1.6)
    assert not [name for name in whole.totals if "/" in name]
    assert state(Bench()).batteries == []


def test_each_silent_battery_has_its_own_alarm_and_alert():
    bench = bench_of(a=60, b=40, c=10)
    charge(bench, 3, a=6)
    whole = state(bench)
    assert [(one.code, one.battery) for one in whole.alarms] == [
        ("battery_silent", "b"),
        ("battery_silent", "c"),
    ]
    assert whole.alarms[0].message.startswith("Battery 'b': ")
    assert [one.healthy for one in (whole, *whole.batteries)] == [False, True, False, False]
    incidents, site = Incidents(), bench.manager.site

    def titles():
        for _ in range(2):
            for notice in incidents.review(
                bench.manager.alarms.active(), [], HOUR, 0, Delays.of(site)
            ):
                yield describe(notice, site, shadow=False).title.partition(": ")[2]

    assert [*titles()] == ["The battery is silent (b)", "The battery is silent (c)"]
    read(bench, "c", 0.5)
    bench.beat()
    assert [*titles()] == ["Cleared: The battery is silent (c)"]


def test_one_that_is_left_alone_gives_its_part_to_the_other():
    batteries = [one | {"max_charge_kw": 5} for one in listed(a=60, b=40)]
    bench = Bench(site=bare_site({"batteries": batteries}, without="battery"), price=[10, 500])
    bench.manager.leave_alone("a")
    read(bench, "a", 0.5, power_kw=-3)
    read(bench, "b", 0.5)
    assert bench.manager.replan().parts[None].ready == ("b",)
    bench.beat()
    assert [(s.power_kw, s.reason) for s in bench.sent] == [(0, "not_commissioned"), (5, "plan")]


def test_a_hold_is_for_all_and_other_orders_need_a_name():
    bench = bench_of(a=60, b=40)
    order(bench, override={"action": "hold", "minutes": 5})
    order(bench, override={"action": "clear", "battery": "a"})
    order(bench, soh=0.9, battery="b")
    assert [(bool(one.override), one.soh) for one in state(bench).batteries] == [
        (False, 1),
        (True, pytest.approx(0.9)),
    ]
    power = {"action": "power", "power_kw": 1, "minutes": 5}
    for fields in ({"override": power}, {"resume": True}, {"replacement": True}, {"soh": 0.5}):
        with pytest.raises(InputError, match=r"2 batteries: a, b\. Name one with --battery"):
            order(bench, **fields)
    with pytest.raises(InputError, match="no battery 'x'"):
        order(bench, resume=True, battery="x")


def test_batteries_come_and_go_without_touching_another():
    first = Bench({f"battery.{key}": value for key, value in LOSSLESS.items()})
    kwh = first.manager.site.battery.capacity_kwh
    charge(first, 90, battery=6)
    own = saved_batteries(snapshot(first.manager))["battery"]
    both = restarted(first, bench_of(b=40, battery=kwh))
    assert alarms_after_a_start(both) == []
    assert [one.earned_eur for one in state(both).batteries] == pytest.approx([0, -0.6])
    order(both, soh=0.9, battery="b")
    only_b = restarted(both, bench_of(b=40))
    assert alarms_after_a_start(only_b) == []
    again = restarted(only_b, bench_of(battery=kwh, b=40))
    assert again.manager.battery_status("b").soh == pytest.approx(0.9)
    back = saved_batteries(snapshot(again.manager))["battery"]
    for key in ("health", "stored", "energy", "override"):
        assert json.dumps(back[key]) == json.dumps(own[key])
    assert alarms_after_a_start(restarted(again, bench_of(battery=kwh, b=50))) == [
        "journal_differs/b"
    ]


def test_an_earlier_release_s_journal_is_that_of_the_listed_battery(tmp_path):
    stored = Path(__file__).parents[1] / "promises" / "stored" / "310d1b8"
    with closing(sqlite3.connect(file := tmp_path / "journal.sqlite")) as database:
        database.executescript((stored / "journal.sql").read_text())
    with closing(Journal(file)) as journal:
        saved = journal.state()["manager"]
    name, kwh = saved["kept_for"]
    site = bare_site({"site.id": name, "batteries": listed(new=5, battery=kwh)}, without="battery")
    restore((bench := Bench(site=site)).manager, saved)
    new, old = state(bench).batteries
    assert (new.equivalent_full_cycles, new.earned_eur) == (0, 0)
    assert old.earned_eur == cash_eur(saved["ledger"]["totals"]) != 0
    assert old.soc == saved["battery"]["soc"]
    assert json.loads(json.dumps(snapshot(bench.manager)))["health"] == saved["health"]
    assert alarms_after_a_start(bench) == []


def test_a_reload_takes_a_battery_s_limits_but_no_other_batteries(tmp_path):
    def write(batteries):
        return write_site(tmp_path, NO_BATTERY | {"batteries": batteries}, price=[1])

    file = WatchedSiteFile(write(listed(a=60, b=40)), {})
    write([one | {"soc_max": 0.8} for one in listed(a=60, b=40)])
    assert file.load().batteries[1].soc_max == 0.8
    write(listed(a=60))
    with pytest.raises(InputError, match=r"which batteries there are.*needs a restart"):
        file.load()


def test_today_s_series_keep_only_totals():
    bench, recorder = (
        bench_of(a=60, b=40),
        BatchRecorder(points := Points("x"), lists_batteries=True),
    )
    charge(bench, 61, a=6, b=10)
    recorder.of_battery("a").telemetry(Telemetry(bench.time, 0.3, 6), 6)
    recorder.totals(bench.manager.status())
    batch = recorder.cut(bench.manager, bench.time)
    lines = batch.sample_points + batch.points + points.ledger(*bench.rows[0]).split("\n")
    fields = dict(line.split()[:2] for line in lines)
    assert sorted(fields) == [
        "ageing,site=x",
        "battery,site=x",
        *(f"each_ageing,battery={name},site=x" for name in "ab"),
        "each_battery,battery=a,site=x",
        *(f"each_ledger,battery={name},site=x" for name in "ab"),
        "ledger,site=x",
    ]
    assert "/" not in "".join(lines)
    assert "power_kw=16," in fields["battery,site=x"]
    assert [row[2] for row in batch.telemetry] == [16]


def correct(bench, **fields):
    journal = SimpleNamespace(ledger=lambda *_: [(t, HOUR, row) for t, row in bench.rows])
    asked = CorrectionOrder(start=moment(START), end=moment(START + HOUR), reason="x", **fields)
    return work_out(asked, bench.manager.site, journal, bench.time, "test").new[0].row


@pytest.mark.parametrize(
    ("fields", "kwh"),
    [({"battery": "a", "kwh": (2, 0)}, [2, 10]), ({"battery": "b"}, [6, 0]), ({}, [0, 0])],
)
def test_a_correction_keeps_the_parts_adding_up(fields, kwh):
    charge(bench := bench_of(a=60, b=40), 61, a=6, b=10)
    row = correct(bench, **fields)
    assert [row[f"{name}/charged_kwh"] for name in "ab"] == pytest.approx(kwh)
    assert [row[f"{name}/earned_eur"] for name in "ab"] == pytest.approx(
        [-x / 10 for x in kwh], abs=1e-9
    )
    assert (row["charged_kwh"], cash_eur(row)) == pytest.approx((sum(kwh), -sum(kwh) / 10))


def test_a_correction_that_cannot_add_up_is_refused():
    charge(bench := bench_of(a=60, b=40), 61, a=6, b=10)
    with pytest.raises(InputError, match="Name one with --battery"):
        correct(bench, kwh=(1, 0))
    (smaller := bench_of(a=60)).rows = bench.rows
    with pytest.raises(InputError, match="'b' was booked too"):
        correct(smaller, kwh=(1, 0))
    (homes := at_two_meters()).rows = bench.rows
    with pytest.raises(InputError, match="meter by meter"):
        correct(homes, battery="a")


def at_two_meters():
    a, b = listed(a=60, b=40)
    settings = {"members": [{"id": "anna"}], "batteries": [a | {"behind": "anna"}, b]}
    return Bench(site=bare_site(settings, without="battery"), price=[10, 500] * 2)


def test_a_pool_s_plan_is_divided_by_the_room_left():
    bench = Bench(site=bench_of(a=60, b=40).manager.site, price=[10, 500])
    read(bench, "a", 0.5)
    read(bench, "b", 0.75)
    a, b = describe_plan(bench.manager.replan(), "EUR", bench.manager.status().batteries).batteries
    assert (a.power_kw[0], a.soc[0], b.power_kw[0], b.soc[0]) == (30, 1, 10, 1)


def test_only_a_large_gap_of_a_joint_plan_is_alarming():
    bench = at_two_meters()
    for name in "ab":
        read(bench, name, 0.5)
    planned, second = bench.manager.replan(), SecondOpinion(bench.manager.site)
    assert planned.joint and planned.optimum_eur > 100
    for worse_eur, is_alarming in ((0.6, False), (40, True)):
        opinion = second.on(planned._replace(optimum_eur=planned.optimum_eur - worse_eur))
        assert opinion == (pytest.approx(worse_eur, abs=0.01), is_alarming)
    assert second.on(planned._replace(joint=None)) is None


def test_a_named_tariff_that_has_run_out_raises_the_alarm():
    settings = {
        "tariff": {"valid_from": "2020-01-01"},
        "tariffs": {"old": {"valid_until": "2020-12-31"}},
        "members": [{"id": "anna", "tariff": "old"}],
    }
    manager = Bench(settings).manager
    TimeoutAlarms(manager, None, SimpleNamespace(faults=dict)).review(START)
    assert manager.alarms["tariff_out_of_date"].message.startswith("tariffs.old: ")
