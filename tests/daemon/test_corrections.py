import json
import time

import pytest
from pytest import approx

from commonwatt import load_site
from commonwatt.timebase import HOUR, floor_to, iso
from commonwatt.web.history import read_history
from commonwatt_sim.settlement.journal import from_journal
from support.books import book, hours
from support.cli import call, document, refusal
from support.live import journal_rows, write_live_site
from support.sites import START, write_site

FLOWS, PRICES = [(10, 0), (30, 0), (0, 20)], [100, 200, 300]
"""They earn -1 - 6 + 6 = -1 EUR."""
WHY = "--reason", "Števec [b]A[/b] {0} 100%"
VOID = "--void", *WHY
INFLUX = {"influxdb.url": "http://127.0.0.1:1", "influxdb.org": "o", "influxdb.bucket": "b"}
MEMBERS = {"members": [{"id": "a"}]}
HOSTED = MEMBERS | {"battery.behind": "a"}
HOSTED |= {"tariff": {"import_eur_per_mwh": 250, "export_eur_per_mwh": 50}}


def energy(charged, discharged):
    return "--charged-kwh", charged, "--discharged-kwh", discharged, *WHY


def booked(folder, settings=None, flows=FLOWS, **options):
    site = write_site(folder, settings, price=PRICES)
    return book(site, flows, **({"price": PRICES} if flows is FLOWS else {}) | options)


def correct(capsys, site, *arguments):
    code, output, errors = call(capsys, "correct", site, *arguments)
    assert code == 0, errors
    return output


def column(site, name):
    return [row[name] for row in read_history(load_site(site), START, START + 9 * HOUR, "step")]


def totals(site):
    [(saved,)] = journal_rows(site.parent, "SELECT json FROM state WHERE key = 'manager'")
    return json.loads(saved)["ledger"]["totals"]


def test_energy_is_scaled_in_the_booked_shape_and_priced_again(tmp_path, capsys):
    settings = INFLUX | MEMBERS | {"market.buy_fee_eur_per_mwh": 10}
    site = booked(tmp_path, settings, members={"a": (0, 1, 1)})
    # -0.5 - 3 + 9 EUR at the market, and 0.20 EUR of fees where there were 0.40.
    output = correct(capsys, site, *hours(0, 3), *energy(20, 30))
    assert "40.00 kWh in, 20.00 kWh out, -1.40 EUR" in output
    assert "20.00 kWh in, 30.00 kWh out, 5.30 EUR" in output
    assert column(site, "power_kw") == approx([5, 15, -30])
    assert column(site, "estimated_kwh") == approx([5, 15, 30])
    assert column(site, "soc") == [0.5] * 3
    expected = {"charged_kwh": 20, "estimated_kwh": 50, "arbitrage_eur": 5.5, "fees_eur": -0.2}
    assert {name: totals(site)[name] for name in expected} == approx(expected)
    settled = from_journal(load_site(site), START, START + 3 * HOUR).ledger
    assert settled["arbitrage_eur"] == approx([-0.5, -3, 9])
    points = journal_rows(tmp_path, "SELECT line FROM outbox")
    assert len(points) == 3
    assert ",charged_kwh=15," in points[1][0]
    [record] = journal_rows(tmp_path, "SELECT old_rows, new_rows FROM corrections")
    assert [json.loads(rows)[1][2]["charged_kwh"] for rows in record] == [30, 15]
    assert correct(capsys, site, "--list") == output
    assert WHY[1] in output


def test_a_voided_period_has_no_shape_so_energy_is_spread_evenly(tmp_path, capsys):
    site = booked(tmp_path, carbon=[500] * 3)
    correct(capsys, site, *hours(0, 2), *VOID)
    assert column(site, "arbitrage_eur") == approx([0, 0, 6])
    assert (totals(site)["charged_kwh"], totals(site)["emissions_kg"]) == (0, 0)
    correct(capsys, site, *hours(0, 2), *energy(8, 0))
    assert column(site, "arbitrage_eur") == approx([-0.4, -0.8, 6])
    assert totals(site)["arbitrage_eur"] == approx(4.8)
    listed = correct(capsys, site, "--list")
    assert listed.index("Voided") < listed.index("Corrected")


def test_steps_keep_the_length_that_they_were_booked_in(tmp_path, capsys):
    settings = {"planner.step_minutes": 30, "incentive.eur_per_mwh": 100}
    site = booked(tmp_path, settings, [(2, 0), (0, 0)], surplus=[0, 5])
    correct(capsys, site, *hours(0, 1), *energy(8, 0), "--set=planner.step_minutes=60")
    # Sharing goes by the hour, so 5 of the 8 kWh earn the incentive.
    assert column(site, "incentive_eur") == approx([0.5, 0])


def test_behind_a_host_its_own_readings_set_the_price(tmp_path, capsys):
    flows = {"load": [4], "host_pv": [0], "host_load": [4]}
    site = booked(tmp_path, HOSTED, [(0, 2)], members={"a": (0, 4, 1)}, **flows)
    # 4 kWh spare imports at 0.25 EUR, and 6 kWh are exported at 0.05 EUR.
    assert "10.00 kWh out, 1.30 EUR" in correct(capsys, site, *hours(0, 1), *energy(0, 10))


def test_without_the_hosts_readings_an_hour_can_only_be_voided(tmp_path, capsys):
    site = booked(tmp_path, HOSTED)
    assert "only be voided" in refusal(capsys, "correct", site, *hours(0, 1), *energy(0, 10))
    assert "0.00 kWh out, 0.00 EUR" in correct(capsys, site, *hours(0, 1), *VOID)


def test_the_capacity_charge_stays_and_the_operator_is_told(tmp_path, capsys):
    site = booked(tmp_path, {"tariff.capacity_eur_per_kw_month": 7.2})
    before = column(site, "capacity_eur")
    assert before[0] == approx(-0.1)  # 10 kW for one of June's 720 hours.
    for change in (energy(1, 1), VOID):
        assert "stay as booked" in correct(capsys, site, *hours(0, 3), *change)
        assert column(site, "capacity_eur") == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*hours(0.5, 2), *VOID), "whole hours"),
        ((*hours(1, 1), *VOID), "end after it starts"),
        ((*hours(-800, 1), *VOID), "at most 31 days"),
        ((*hours(0, 5), *VOID), "2023-06-01T04:00:00Z is still open"),
        ((*hours(2, 3), *VOID), "Nothing is booked"),
        ((*hours(0, 4), *energy(1, 1)), "2023-06-01T02:00:00Z is not booked"),
        ((*hours(0, 2), *energy(201, 0)), "At 100 kW, the limit for 2 h is 200 kWh"),
        ((*hours(0, 2), *energy(150, 0)), "The limit is 133.333 kWh"),
        ((*hours(0, 2), *energy(100, 150)), "takes 2.5 h"),
        ((*hours(0, 2), *energy(-1, 0)), "0 or more"),
        ((*hours(0, 2), *energy("nan", 0)), "0 or more"),
        ((*hours(0, 2), "--void", "--reason", "x" * 501), "the limit is 500"),
        ((*hours(0, 2), "--void", "--reason", "a\nb"), "one line"),
        ((*hours(0, 2), "--void", *energy(1, 1)), "either --void"),
        ((*hours(0, 2), "--charged-kwh", 1, *WHY), "either --void"),
        ((*hours(0, 2), "--void"), "--reason"),
        (("--list", "--void"), "alone"),
    ],
)
def test_refusals_change_nothing(tmp_path, capsys, arguments, message):
    site = booked(tmp_path, None, [(10, 0), (30, 0), None, (0, 5), (1, 0)], closed=4)
    assert message in refusal(capsys, "correct", site, *arguments)
    assert totals(site)["charged_kwh"] == 40
    assert "No corrections" in correct(capsys, site, "--list")


def fail_to_write(folder, table):
    trigger = f"fail BEFORE INSERT ON {table} BEGIN SELECT RAISE(ABORT, 'disk full'); END"
    journal_rows(folder, f"CREATE TRIGGER {trigger}")


def test_a_write_that_fails_at_its_end_leaves_nothing(tmp_path, capsys):
    site = booked(tmp_path, INFLUX)
    fail_to_write(tmp_path, "outbox")
    assert "Nothing was changed" in refusal(capsys, "correct", site, *hours(0, 3), *VOID)
    assert column(site, "charged_kwh") == [10, 30, 0]
    assert totals(site)["charged_kwh"] == 40
    assert "No corrections" in correct(capsys, site, "--list")


def test_a_journal_of_format_1_is_listed_as_it_is_and_migrated_to_be_corrected(tmp_path, capsys):
    site = booked(tmp_path)
    journal_rows(tmp_path, "DROP TABLE corrections")
    journal_rows(tmp_path, "PRAGMA user_version = 1")
    assert "No corrections" in correct(capsys, site, "--list")
    assert journal_rows(tmp_path, "PRAGMA user_version") == [(1,)]
    assert correct(capsys, site, *hours(0, 1), *VOID) == correct(capsys, site, "--list")


def test_a_running_daemon_corrects_its_books(tmp_path, capsys, mosquitto, listener, start):
    site = book(write_live_site(tmp_path, mosquitto), FLOWS, price=PRICES)
    daemon = start({"storage.flush_seconds": 600})
    with listener.reporting():
        listener.next_setpoint("plan")
        assert document(capsys, "status", site)["earned_eur"] == approx(-1)
        now = floor_to(time.time(), HOUR)
        this_hour = "--from", iso(now), "--to", iso(now + 2 * HOUR)
        assert "still open" in refusal(capsys, "correct", site, *this_hour, *VOID)
        assert "10 kW" in refusal(capsys, "correct", site, *hours(0, 3), *energy(31, 0))

        fail_to_write(tmp_path, "state")
        # Only a changed state is written, so the failure needs a newer reading to show.
        failing_since = time.time()
        listener.next("setpoint", lambda _: time.time() > failing_since + 1)
        assert "Nothing was changed" in refusal(capsys, "correct", site, *hours(0, 3), *VOID)
        journal_rows(tmp_path, "DROP TRIGGER fail")

        # -0.2 - 1.2 + 9 EUR.
        assert "by command socket" in correct(capsys, site, *hours(0, 3), *energy(8, 30))
        assert document(capsys, "status", site)["earned_eur"] == approx(7.6, abs=0.01)
        daemon.kill()
        daemon.wait()
    listener.assert_setpoints_were_safe()
    assert column(site, "arbitrage_eur") == approx([-0.2, -1.2, 9])
    assert totals(site)["arbitrage_eur"] == approx(7.6, abs=0.01)
    assert correct(capsys, site, "--list").count("Corrected") == 1


def test_a_void_keeps_the_standby(tmp_path, capsys):
    site = booked(tmp_path, {"battery.standby_kw": 0.5})
    # 0.5 kWh in each hour, at 100, 200 and 300 EUR/MWh.
    assert "0.00 kWh in, 0.00 kWh out, -0.30 EUR" in correct(capsys, site, *hours(0, 3), *VOID)
    assert totals(site)["standby_kwh"] == approx(1.5)


@pytest.mark.parametrize(("kwh", "warns"), [((0, 75), True), ((75, 0), True), ((60, 75), False)])
def test_energies_that_the_battery_cannot_hold_get_a_warning(tmp_path, capsys, kwh, warns):
    power = {f"battery.max_{way}_kw": 50 for way in ("charge", "discharge")}
    site = booked(tmp_path, power | {"battery.capacity_kwh": 40}, [(10, 10)] * 3)
    code, _, errors = call(capsys, "correct", site, *hours(0, 3), *energy(*kwh))
    assert (code, "more than the battery's 40 kWh" in errors) == (0, warns)
