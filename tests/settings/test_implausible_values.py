"""A value in the wrong unit gets a warning that suggests the right one."""

import re

import pytest

from commonwatt.settings.effects.implausible import implausible_values, ranges_for
from commonwatt.settings.effects.keys import all_keys, expand, match_length, usual_key
from commonwatt.settings.effects.usual_ranges import ANY_SHARE, USUAL
from support.cli import call, document
from support.keys import field_of
from support.sites import bare_site, write_site

KEYS = list(all_keys())


@pytest.mark.parametrize(
    ("key", "value", "advice"),
    [
        ("incentive.eur_per_mwh", 0.11, "in EUR/kWh, write 110."),
        ("tariff.import_eur_per_mwh", 0.25, "in EUR/kWh, write 250."),
        ("tariff.import_eur_per_mwh", 25, "in ct/kWh, write 250."),
        ("tariff.export_eur_per_mwh", -0.02, "in EUR/kWh, write -20."),
        ("tariff.tax_eur_per_mwh", [{"value": 30, "months": [1]}, {"value": 0.02}], "write 20."),
        ("tariff.capacity_eur_per_kw_month", 120, "in EUR/kW a year, write 10."),
        ("tariff.least_contracted_kw", [1800, 2.8], "in W, write 1.8."),
        ("battery.charge_efficiency", 0.095, "write 0.95."),
        ("battery.discharge_efficiency", 0.04, "is lost, write 0.96."),
        ("battery.max_charge_kw", 50_000, "in W, write 50."),
        ("battery.max_discharge_kw", 0.05, "in MW, write 50."),
        ("battery.capacity_kwh", 100_000, "in Wh, write 100."),
        ("grid.import_limit_kw", 63_000, "in W, write 63."),
        ("economics.battery_eur_per_kwh", 400_000, "in EUR/MWh, write 400."),
        ("economics.om_share_per_year", 1, "in percent, write 0.01."),
        ("tariff.fixed_eur_per_month", 144, "in EUR a year, write 12."),
        ("incentive.eur_per_mwh", 1e8, "Check its unit."),
    ],
)
def test_the_warning_names_the_key_and_the_likely_value(key, value, advice):
    [warning] = implausible_values(bare_site({key: value}))
    assert warning.startswith(f"{key} = ")
    assert warning.endswith(advice)


def test_the_share_that_the_aggregator_leaves_is_not_its_own():
    def warnings(share):
        prices = {"inputs.reserve_price": {"file": "unread.csv"}}
        return list(implausible_values(bare_site(prices | {"reserve.aggregator_share": share})))

    assert warnings(0.3) == []
    assert warnings(0.8)[0].endswith("write 0.2.")


def test_check_and_plan_warn_and_go_on(tmp_path, capsys, caplog):
    site = write_site(tmp_path, {"incentive.eur_per_mwh": 0.11}, price=[100] * 48)
    warning = (
        "incentive.eur_per_mwh = 0.11 is implausible: 1 to 2,000 EUR/MWh is usual. "
        "If it is in EUR/kWh, write 110."
    )
    checks = document(capsys, "check", site, "--offline")["checks"]
    assert {"subject": "settings", "verdict": "note", "detail": warning} in checks
    assert call(capsys, "plan", site, "--at", "2023-06-01T06:00", "--soc", 1)[0] == 0
    assert warning in caplog.messages


def test_a_mistake_of_many_members_makes_one_warning():
    members = [{"id": str(n), "connection_kw": 3000 if n else 3} for n in range(50)]
    [warning] = implausible_values(bare_site({"members": members}))
    assert warning.startswith("members.1.connection_kw = 3,000 ")
    assert "48 more" in warning


def test_later_terms_count_and_a_markup_may_be_small():
    changes = [{"valid_from": "2025-01-01", "import_eur_per_mwh": 0.012}]
    tariff = {"scheme": "indexed", "import_eur_per_mwh": 10, "changes": changes}
    [warning] = implausible_values(bare_site({"tariff": tariff}))
    assert warning.startswith("tariff.changes.0.import_eur_per_mwh")


def test_every_key_of_money_share_power_or_energy_has_a_range():
    def has_such_a_unit(key):
        model, name = field_of(key)
        field = model.model_fields[name]
        is_share = re.search(r"L[et]\(l[et]=(1|1\.0|0\.\d+)\)", repr(field))
        return is_share or re.search(r"(^|_)(eur|kw|kwh|kwp)(_|$)", name)

    keys = [key for key in KEYS if has_such_a_unit(key) and usual_key(key) == key]
    assert {"tariff.vat", "incentive.storage_credit", "arrays.kwp"} <= set(keys)
    assert [key for key in keys if not ranges_for(key) and not match_length(ANY_SHARE, key)] == []
    patterns = expand(" ".join([ANY_SHARE, *(usual.keys for usual in USUAL)]))
    assert [p for p in patterns if not any(match_length(p, key) for key in KEYS)] == []


@pytest.mark.parametrize("preset", ["italy-2025", "slovenia-2025", "slovenia-2025-billed"])
def test_the_figures_of_real_tariffs_are_plausible(preset):
    [terms] = bare_site({"tariff.preset": preset}).tariff_periods()
    assert list(implausible_values(bare_site({"tariff": terms}))) == []
