"""Faults that users of similar systems have met, each with its right result."""

import pytest

import commonwatt
from support.cli import document, refusal
from support.sites import at, make_site, write_series, write_site


@pytest.fixture(params=["exact", "highs"])
def plan(request, tmp_path, capsys):
    def make(soc, settings=None, time="2023-06-01T00:00:00Z", **series):
        file = write_site(tmp_path, {"planner.solver": request.param} | (settings or {}), **series)
        result = document(capsys, "plan", file, "--at", time, "--soc", soc)
        assert result["solver"] == request.param
        return result

    return make


def column(plan, key):
    return [step[key] for step in plan["steps"]]


def test_a_full_battery_earns_nothing_from_a_negative_price(plan):
    result = plan(1, price=[-100])
    assert (column(result, "power_kw"), result["objective_eur"]) == ([0], 0)


def test_a_small_spread_is_traded_unless_activation_costs_more(plan):
    assert plan(0, price=[100, 120])["objective_eur"] == pytest.approx(0.80)
    idle = plan(0, {"planner.activation_cost_eur_per_mwh": 20}, price=[100, 120])
    assert column(idle, "power_kw") == [0, 0]


def test_a_battery_below_soc_min_keeps_its_true_soc_and_goes_no_lower(plan):
    result = plan(0.14, {"battery.soc_min": 0.15}, price=[300, 10, 200])
    assert column(result, "soc") == pytest.approx([0.14, 1, 0.14])


def test_hold_idles_at_a_flat_price(plan):
    assert column(plan(0.5, {"planner.terminal": "hold"}, price=[100] * 24), "power_kw") == [0] * 24


def test_the_autumn_day_has_25_steps(plan):
    midnight = "2026-10-25T00:00:00+02:00"
    result = plan(0, {"planner.horizon_hours": 25}, midnight, start=at(midnight), price=range(30))
    starts = column(result, "start")
    assert starts[2:4] == ["2026-10-25T00:00:00Z", "2026-10-25T01:00:00Z"]
    assert (len(starts), at(result["end"])) == (25, at("2026-10-26T00:00:00+01:00"))


def test_a_plan_from_10_37_has_a_first_step_of_23_minutes(plan):
    result = plan(0, time="2023-06-01T10:37:00Z", price=[0] * 11 + [100])
    assert column(result, "start") == ["2023-06-01T10:37:00Z", "2023-06-01T11:00:00Z"]
    assert result["steps"][0]["soc"] == pytest.approx(0.9 * 23 / 60)


def test_discharging_into_surplus_can_be_forbidden(plan):
    sunny = {"price": [100, 100, 100], "pv": [200, 200, 200]}
    paid = {"incentive.eur_per_mwh": 110}
    assert min(column(plan(0, paid, **sunny), "power_kw")) < 0
    forbidden = paid | {"planner.discharge_into_surplus": False}
    assert min(column(plan(0, forbidden, **sunny), "power_kw")) >= 0


def test_series_are_aligned_by_time_and_a_short_one_is_named(tmp_path, capsys):
    file = write_site(tmp_path, {"planner.mode": "self_consumption"}, price=[-1] * 4, pv=[0])
    write_series(tmp_path / "pv.csv", [5, 10, 20, 30, 40], at("2023-05-31T23:00:00Z"))
    result = document(capsys, "plan", file, "--at", "2023-06-01T00:00:00Z", "--soc", 0)
    assert column(result, "power_kw") == pytest.approx([10, 20, 30, 40])
    late = refusal(capsys, "plan", file, "--at", "2023-05-31T23:00:00Z", "--soc", 0)
    assert "inputs.price" in late


def test_the_python_api_gives_the_plan_as_a_table(tmp_path):
    table = commonwatt.plan(make_site(tmp_path, price=[100, 120]), "2023-06-01T02:00", 0)
    assert table["power_kw"].tolist() == pytest.approx([100, -90])
    assert table.attrs["objective_eur"] == pytest.approx(0.8)
