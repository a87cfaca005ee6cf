"""Sharing rules where they cross journals, named tariffs and sizing. Answers are by hand."""

import pytest

from commonwatt import load_site
from commonwatt.timebase import HOUR
from commonwatt_sim import settle, size
from commonwatt_sim.sizing.site_file import write_site_file
from support.community import EVENING, LOSSLESS, NOON, write_community, write_journal
from support.sites import START

PRICES = {"tariff": {"import_eur_per_mwh": 300, "export_eur_per_mwh": 50}}
FIXED = PRICES | {"sharing.rule": "fixed"}


def test_a_member_with_only_a_live_meter_has_an_equal_share(tmp_path):
    """The roof's meter measures PV alone, so the two flats get half of its 10 kWh each."""
    meters = [{"device": "json", "topic": "roof", "measures": "pv", "member": "roof"}]
    members = {"roof": {}, "live": {}, "filed": {"load": [8, 0]}}
    site = write_community(tmp_path, members, FIXED | {"meters": meters})
    write_journal(tmp_path, [(START, 60, 0, {"roof": (10, 0, 1), "live": (0, 8, 1)})])
    assert settle(load_site(site), journal=True).members["shared_in_kwh"].tolist() == [0, 5, 5]


@pytest.mark.parametrize(("interval", "kwh"), [(60, [0, 0]), (15, [1, 1])])
def test_a_battery_is_netted_over_its_meters_interval(tmp_path, interval, kwh):
    """It stores the 4 kWh of the first quarter, and 1 more in the second that it sells again."""
    settings = PRICES | {"battery.behind": "home", "planner.step_minutes": 15}
    site = write_community(tmp_path, {"home": {}}, settings, price=[100])
    quarters = enumerate([(4, 4), (1, 0), (-1, 0), (0, 0)])
    write_journal(
        tmp_path, [(START + 900 * q, 15, kwh, {"home": (pv, 0, 1)}) for q, (kwh, pv) in quarters]
    )
    site = load_site(site, {"tariff.interval_minutes": interval})
    row = settle(site, journal=True).members.iloc[0]
    assert [row["import_kwh"], row["export_kwh"]] == kwh


def test_a_named_tariff_that_has_ended_gets_a_warning(tmp_path, caplog):
    members = {"a": {"load": [1, 1], "tariff": "old"}, "b": {"load": [1, 1], "tariff": "new"}}
    tariffs = {"old": {"valid_until": "2022-12-31"}, "new": {"vat": 0.1}}
    site = write_community(tmp_path, members, PRICES | {"tariffs": tariffs})
    write_journal(tmp_path, [(START + HOUR * h, 60, 0, {}) for h in range(2)])
    settle(load_site(site), journal=True)
    [warning] = [text for text in caplog.messages if "2022-12-31" in text]
    assert warning.startswith("tariffs.old: ")


def sized_site(folder, members, settings):
    offer = {"eur_per_kwh": 10, "max_kwh": 5, "life_years": 10}
    sizing = {"sizing.battery": offer, "sizing.placement": "central", "sizing.replay": False}
    result = size(load_site(write_community(folder, members, LOSSLESS | sizing | settings)))
    assert write_site_file(result.design, folder / "sized.toml")
    return load_site(folder / "sized.toml")


def test_a_sized_battery_keeps_its_share(tmp_path):
    members = {"roof": {"pv": NOON}, "home": {"load": EVENING, "share": 0.4}}
    assert sized_site(tmp_path, members, FIXED | {"battery.share": 0.6}).battery.share == 0.6


def test_an_export_register_that_sizing_left_out_is_not_in_the_sized_site(tmp_path):
    members = {"home": {"imported": EVENING, "exported": NOON}}
    rates = [{"value": 400, "hours": [18, 24]}, {"value": 100}]
    settings = {"tariff.import_eur_per_mwh": rates, "sizing.keep_existing": False}
    assert settle(sized_site(tmp_path, members, settings)).members["pv_kwh"].tolist() == [0]


def test_sizing_copes_with_prices_that_change_within_a_window_of_sharing(tmp_path):
    """The home pays 4.80 a day at one price, so it builds nothing. Nor can it share with itself."""
    tariff = {"sharing": "virtual", "import_eur_per_mwh": 200, "export_market_factor": 1}
    settings = {"tariff": tariff, "incentive.eur_per_mwh": 100, "planner.step_minutes": 15}
    settings["sizing.battery"] = {"eur_per_kwh": 1000, "max_kwh": 5, "life_years": 10}
    members = {"home": {"load": [0.25] * 96}}
    site = write_community(tmp_path, members, settings, minutes=15, price=[50, 150] * 48)
    assert size(load_site(site)).design.cost_eur == pytest.approx(365 * 4.8)
