"""`size` answers by a replay of its design. The sites are synthetic, and repeat one day."""

import os
import re
import time
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.errors import PlanningError
from commonwatt.series.history import load_history
from commonwatt.settings.effects.ignored import classify, rules_for
from commonwatt.settings.effects.keys import all_keys
from commonwatt_sim import backtest, size, workers
from commonwatt_sim.replay.summary import summary_lines
from commonwatt_sim.report.sizing import write_sizing
from commonwatt_sim.report.sizing_assumptions import words_for
from commonwatt_sim.sizing import replayed
from commonwatt_sim.sizing.site_file import write_site_file
from commonwatt_sim.sizing.verdict import is_unproven
from support.browser import open_page
from support.cli import call, refusal
from support.community import EVENING, NEW_YEAR, NOON, write_community
from support.sites import write_series
from support.trials import TRIALS, write_files

pytestmark = pytest.mark.slow

DAYS = 4
OVER_10_YEARS = 0.05 / (1 - 1.05**-10)
OFFER = {"eur_per_kwh": 100, "max_kwh": 5, "life_years": 10, "round_trip_efficiency": 1}
ROOF, HOME = {"pv": np.tile(NOON, DAYS)}, {"load": np.tile(EVENING, DAYS)}
PV = {"profile": {"file": "sun.csv", "unit": "kWh"}, "eur_per_kw": 100, "life_years": 10}


def site_file(folder, settings=None, members=None):
    """Each of 10 kWh that is moved from noon to the evening saves 0.20, so 730 a year."""
    write_series(folder / "sun.csv", np.tile(EVENING / 5, DAYS), NEW_YEAR)
    keys = {
        "site.timezone": "UTC",
        "tariff.import_eur_per_mwh": 200,
        "planner.replan_minutes": 720,
        "planner.activation_cost_eur_per_mwh": 1,
        "ageing.cycle_life": 1e6,
        "sizing.battery": OFFER | {"soc_min": 0},
        "sizing.placement": "central",
        "sizing.compare": False,
    }
    members = members or {"roof": ROOF, "home": HOME}
    return write_community(folder, members, keys | (settings or {}), start=NEW_YEAR)


def sized(folder, settings=None, members=None):
    return size(load_site(site_file(folder, settings, members)))


def designed(folder, settings, members=None):
    design = sized(folder, settings | {"sizing.replay": False}, members).design
    assert write_site_file(design, folder / "designed.toml")
    return load_site(folder / "designed.toml")


def report_of(result, folder):
    write_sizing(result, folder)
    html = (folder / "report.html").read_text().partition("<script>")[0]
    return html.partition("<body>")[2].replace("&#39;", "'")


@pytest.mark.parametrize(("standby_kw", "verdict"), [(0.1, "build"), (0.5, "build_nothing")])
def test_terminal_json_report_and_backtest_give_one_answer(
    tmp_path, capsys, monkeypatch, standby_kw, verdict
):
    result = sized(tmp_path, {"battery.standby_kw": standby_kw})
    monkeypatch.setattr("commonwatt_sim.sizing.size.size", lambda *_, **__: result)
    terminal = call(capsys, "size", tmp_path / "site.toml")[1]
    summary, report = result.summary(), report_of(result, tmp_path)
    assert summary["verdict"] == verdict
    assert terminal.startswith(summary["answer"])
    assert f">{summary['answer']}</p>" in report
    assert ('"answer pays"' in report) == (verdict == "build")

    bound = 730 - 1000 * OVER_10_YEARS
    assert summary["saving_bound_eur"] == pytest.approx(bound, abs=1)
    assert f"{bound:.0f}" not in summary["answer"]
    replay = summary["replay"]
    # Standby is bought at 0.20, except in the two hours in which the battery covers it.
    assert replay["battery_cash_eur"] == pytest.approx(730 - standby_kw * 8760 * 0.2, abs=15)
    assert replay["battery_annuity_eur"] == pytest.approx(1000 * OVER_10_YEARS)
    assert summary["saving_eur"] == max(replay["saving_eur"], 0)
    assert ("What to build</h2>" in report) == (summary["advice"] is not None) == (standby_kw < 0.5)

    site = load_site(tmp_path / "designed.toml", {"replay.foresight": "realistic"})
    said = " ".join(text for _, text in summary_lines(backtest(site, years=1)))
    assert ("does not pay" in said) == (verdict != "build")
    assert f"{replay['battery_cash_eur']:,.0f} EUR a year after upkeep" in said


def test_where_storage_loses_the_plants_are_sized_again_without_it(tmp_path):
    """1 kW makes 2 kWh in the evening, worth 146 a year. The model would rather store."""
    plant = PV | {"eur_per_kw": 500}
    result = sized(tmp_path, {"battery.standby_kw": 0.5, "sizing.pv": plant})
    summary = result.summary()
    assert (summary["verdict"], summary["central_battery_kwh"]) == ("build_plants_only", 10)
    assert sum(row["pv_kw"] for row in summary["advice"]["members"]) == pytest.approx(5, abs=0.02)
    assert summary["saving_eur"] == pytest.approx(730 - 2500 * OVER_10_YEARS, abs=2)
    assert "and no battery" in report_of(result, tmp_path)
    assert not load_site(tmp_path / "advised.toml").has_battery


@pytest.mark.parametrize(("fixed_eur", "kwh"), [(4600, 10), (4700, 0)])
def test_a_fixed_cost_that_eats_the_gain_leaves_no_battery(tmp_path, fixed_eur, kwh):
    """The gain of 600.50 a year repays 4,637 in ten years."""
    result = sized(tmp_path, {"economics.fixed_cost_eur": fixed_eur})
    summary = result.summary()
    assert ("5,600 EUR</b><span>Investment" in report_of(result, tmp_path)) == bool(kwh)
    assert summary["central_battery_kwh"] == pytest.approx(kwh, abs=0.01)
    gain = max(730 - (1000 + fixed_eur) * OVER_10_YEARS, 0)
    assert summary["saving_bound_eur"] == pytest.approx(gain, abs=0.5)
    assert summary["ideal_saving_eur"] == pytest.approx(gain, abs=0.5)
    if kwh:
        annuity_eur = summary["replay"]["battery_annuity_eur"]
        assert annuity_eur == pytest.approx((1000 + fixed_eur) * OVER_10_YEARS, abs=0.1)
    else:
        assert summary["verdict"] == "build_nothing"
        assert "fixed cost of 4,700 EUR" in summary["answer"]


def test_the_six_cases_pay_the_fixed_cost_once(tmp_path):
    settings = {"sizing.cases": True, "sizing.replay": False}
    free, dear = (
        sized(tmp_path, settings | {"economics.fixed_cost_eur": eur}).cases[-1] for eur in (0, 300)
    )
    assert free["npv_eur"] - dear["npv_eur"] == pytest.approx(300, abs=0.01)


@pytest.mark.parametrize(("own_meter_eur", "host"), [(0, None), (4500, "home")])
def test_the_battery_goes_to_the_place_with_the_best_replay(tmp_path, own_meter_eur, host):
    """At the home only 5 kWh fit, which move half of the energy."""
    settings = {"sizing.compare_behind": ["home"], "sizing.own_meter_eur": own_meter_eur}
    result = sized(tmp_path, settings)
    own, behind = result.summary()["places"]
    assert (own["behind"], behind["behind"], behind["chosen"]) == (None, "home", bool(host))
    savings = [730 - (1000 + own_meter_eur) * OVER_10_YEARS, 365 - 500 * OVER_10_YEARS]
    replays = [place["replay"]["saving_eur"] for place in (own, behind)]
    assert replays == pytest.approx(savings, abs=15)
    assert result.summary()["saving_eur"] == max(replays)
    assert "Behind the meter of 'home'" in report_of(result, tmp_path)
    assert load_site(tmp_path / "designed.toml").battery.behind == host


def test_a_place_with_no_battery_does_not_hide_the_loss_at_another(tmp_path):
    """At the home, 0.2 kW of standby costs 350 a year, which is more than the gain of 300."""
    costs = {"sizing.own_meter_eur": 5000, "battery.standby_kw": 0.2}
    summary = sized(tmp_path, costs | {"sizing.compare_behind": ["home"]}).summary()
    assert summary["verdict"] == "build_nothing"
    assert "behind the meter of 'home' would lose" in summary["answer"]
    assert summary["saving_bound_eur"] == pytest.approx(365 - 500 * OVER_10_YEARS, abs=0.5)


def test_each_fixed_cost_is_named(tmp_path):
    costs = {"economics.fixed_cost_eur": 2500, "sizing.own_meter_eur": 2600}
    answer = sized(tmp_path, costs | {"sizing.compare_behind": ["home"]}).verdict.answer
    assert "2,500 EUR for any battery and 2,600 EUR for a battery's own meter" in answer


@pytest.mark.parametrize(
    ("settings", "life_years"),
    [
        ({"economics.tax_credit": 0.5}, 10),
        ({"sizing.battery": OFFER | {"soc_min": 0, "life_years": 30}}, 30),
        ({"ageing.cycle_life": 1460}, 4),
    ],
)
def test_a_replay_never_beats_its_bound_by_accounting(tmp_path, settings, life_years):
    summary = sized(tmp_path, settings).summary()
    annuity_eur = 1000 * 0.05 / (1 - 1.05**-life_years)
    assert summary["replay"]["battery_annuity_eur"] == pytest.approx(annuity_eur, rel=0.04)
    assert summary["saving_eur"] <= summary["saving_bound_eur"] + 0.01


def test_the_replay_keeps_the_ban_on_discharging_into_surplus(tmp_path):
    """The model cycles 10 kWh four times in eight hours of sun, and the replay may do so once."""
    settings = {
        "tariff.scheme": "indexed",
        "tariff.sharing": "virtual",
        "tariff.import_eur_per_mwh": 30,
        "tariff.export_market_factor": 1,
        "incentive.eur_per_mwh": 110,
        "battery.standby_kw": 0.3,
        "planner.discharge_into_surplus": False,
    }
    sun = np.tile(20 * np.isin(np.arange(24), range(8, 16)), DAYS)
    summary = sized(tmp_path, settings, {"roof": {"pv": sun}, "home": HOME}).summary()
    cycle_eur, annuity_eur = 365 * 10 * 0.11, 1000 * OVER_10_YEARS
    assert summary["saving_bound_eur"] == pytest.approx(4 * cycle_eur - annuity_eur, abs=1)
    assert summary["saving_eur"] == pytest.approx(cycle_eur - 0.3 * 876 - annuity_eur, abs=2)


def test_a_place_must_be_a_member(tmp_path, capsys):
    message = refusal(capsys, "size", site_file(tmp_path), "--compare-behind", "hom")
    assert "'hom' is not a member" in message


def test_a_time_limit_with_no_bound_gives_no_advice(tmp_path):
    result = sized(tmp_path, {"sizing.time_limit_seconds": 1e-6, "sizing.compare": True})
    summary = result.summary()
    assert [summary[key] for key in ("verdict", "timed_out")] == ["no_advice", True]
    assert {summary[key] for key in ("saving_eur", "advice", "saving_bound_eur")} == {None}
    assert summary["adoption"] == []
    assert "Build " not in report_of(result, tmp_path)
    found = replace(result.design, sizes=result.design.sizes + 1)
    assert is_unproven(found, timed_out=True)
    assert not is_unproven(replace(found, bound_eur=0.0), timed_out=True)


@pytest.mark.parametrize("why", ["No plan was found", "time limit", "switched off"])
def test_a_design_that_is_not_replayed_has_no_saving(tmp_path, monkeypatch, why):
    def fail(*_, **__):
        raise PlanningError("No plan was found.")

    monkeypatch.setattr(replayed, "run_backtest", fail)
    if why == "time limit":
        monkeypatch.setattr(workers, "time", SimpleNamespace(time=lambda: 1e12, sleep=time.sleep))
    result = sized(tmp_path, {"sizing.replay": why != "switched off"})
    summary = result.summary()
    assert (summary["verdict"], summary["saving_eur"]) == ("no_advice", None)
    assert why in summary["not_replayed"]
    assert why in summary["answer"]
    assert "Saved each year" not in report_of(result, tmp_path)


def test_work_that_never_ends_is_ended_at_the_deadline(monkeypatch):
    def for_ever(progress):
        progress(os.getpid(), 0)
        time.sleep(600)

    pids = []
    clock = SimpleNamespace(time=lambda: 1e12 * len(pids), sleep=time.sleep)
    monkeypatch.setattr(workers, "time", clock)
    with pytest.raises(TimeoutError):
        workers.run_until(1e9, for_ever, nullcontext(lambda pid, _: pids.append(pid)))
    with pytest.raises(ProcessLookupError):
        os.kill(pids[0], 0)


def test_a_battery_that_keeps_a_connection_is_advised_though_it_loses(tmp_path):
    settings = {"sizing.placement": "members", "sizing.battery": OFFER | {"eur_per_kwh": 9000}}
    result = sized(tmp_path, settings, {"home": HOME | {"connection_kw": 4}})
    assert result.verdict.kind == "build"
    assert "within the connection's limit, though it does not pay" in result.verdict.answer
    assert result.tried.replay.site.members[0].hold_limit


def test_members_who_do_not_share_are_replayed_apart(tmp_path):
    """The roof's PV would cover the home if they shared, and then new PV would earn nothing."""
    settings = {"sizing.sharing": False, "sizing.placement": None, "sizing.battery": None}
    members = {"roof": {"pv": HOME["load"]}, "home": HOME}
    summary = sized(tmp_path, settings | {"sizing.pv": PV}, members).summary()
    assert summary["saving_eur"] == pytest.approx(730 - 500 * OVER_10_YEARS, abs=0.5)


def test_the_site_file_keeps_what_the_design_does_not_replace(tmp_path):
    kept = {
        "battery.standby_kw": 0.2,
        "battery.min_power_kw": 0.3,
        "battery.soc_max": 0.9,
        "controller.dialect": "victron",
        "controller.portal_id": "a",
        "controller.vebus_instance": 1,
        "study.years": 7,
        "storage.history_days": 40,
        "economics.fixed_cost_eur": 50,
    }
    site = designed(tmp_path, kept | {"storage.directory": "old"})
    assert {
        key: getattr(getattr(site, key.split(".")[0]), key.split(".")[1]) for key in kept
    } == kept
    assert site.storage.directory.name != "old"


def test_listed_batteries_hand_on_their_settings(tmp_path):
    listed = {"id": "x", "behind": "a", "capacity_kwh": 20, "standby_kw": 0.4, "owner": "a"}
    settings = dict.fromkeys(f"battery.{key}" for key in ("capacity_kwh", "soc_min"))
    settings |= dict.fromkeys(["battery.charge_efficiency", "battery.discharge_efficiency"])
    settings |= {"batteries": [listed | {"ageing": {"cell": "lfp"}}], "sizing.placement": "members"}
    a, b = designed(tmp_path, settings, {"a": ROOF | HOME, "b": ROOF | HOME}).batteries
    assert (a.standby_kw, a.owner, a.ageing.cell) == (0.4, "a", "lfp")
    assert (b.standby_kw, b.owner) == (pytest.approx(0.4 * 5 / 20), None)


def test_members_of_an_operators_file_keep_their_energy(tmp_path):
    given, changes, *_ = TRIALS["an operator's file"]
    site = load_site(write_files(tmp_path), given | changes)
    assert any(member.meter_numbers for member in site.members)
    assert write_site_file(size(site).design, tmp_path / "designed.toml")
    before, after = map(load_history, (site, load_site(tmp_path / "designed.toml")))
    assert after.net_kwh == pytest.approx(before.net_kwh)


def test_every_setting_that_size_can_ignore_has_words_without_a_key():
    for key in all_keys():
        if rules_for(key, "size") or classify(key, "backtest") == "effect":
            assert not re.search(r"_|\w\.\w|: $", words_for(key)), key


def test_a_board_can_read_and_print_the_report(tmp_path):
    settings = {
        "battery.standby_kw": 0.01,
        "planner.discharge_into_surplus": False,
        "economics.inflation_rate": 0.02,
    }
    write_sizing(sized(tmp_path, settings), tmp_path)
    viewport = {"width": 390, "height": 800}
    with open_page((tmp_path / "report.html").as_uri(), viewport=viewport) as page:
        text, tables = page.inner_text("body"), page.locator("table").all_inner_texts()
        facts = {table.partition("\n")[0]: table for table in tables}
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        # Paper gets the chart as it is in that instant, with no time for it to fade in.
        shown = page.evaluate(
            """() => {
                dispatchEvent(new Event('beforeprint'));
                const left = document.querySelector('.plot').getBoundingClientRect().left;
                return [...document.querySelectorAll('.sankey-link, .sankey-node')].map((part) =>
                    [getComputedStyle(part).opacity, part.getBoundingClientRect().right - left]);
            }"""
        )
        assert page.errors == []
    opacities, right_edges = zip(*shown, strict=True)
    assert set(opacities) == {"1"}
    assert 660 < max(right_edges) <= 680
    assert "cooling and controls" in facts["Counted in the replay"]
    assert "ban on discharging" in facts["Counted in the replay"]
    assert "Inflation" in facts["Not counted"]
    assert "losses of the site's batteries" in facts["Replaced by the design"]
    assert "cost nothing to maintain" in text
    assert "draw no power" not in text
    assert not re.search(r"[a-z]_[a-z]|\[[a-z.]+\]", text)
