"""Whole sites drawn at random, against bills in plain loops. A test's id is its seed.

Set COMMONWATT_TEST_SITES to draw more of them.
"""

from datetime import UTC, datetime, timedelta

import pytest

from commonwatt import plan
from commonwatt.settings.loading import with_overrides
from commonwatt_sim import backtest, settle
from support.plain_bills import BATTERY, PlainSite, is_member, midnight
from support.random_sites import HALF_A_CENT, SITES, Dice, draw_rules, draw_site, load
from support.sites import at

ROUNDED_OR_LEFT_IN_WINDOWS = (49, 56, 120, 155, 208)
LEFTOVER_JUMPS = (416, 418)
"""Seeds in which the battery's first Wh makes it the only consumer, who gets all the leftover."""
SHARING_AT_A_LOSS = (1160, 1226, 1999)
"""Seeds whose sharing fee outweighs the incentive, in steps shorter than an hour."""


def check_limits(plain, battery):
    """The others may pass a limit on their own, but the battery never adds to that."""
    for step, kwh in enumerate(battery):
        pairs = zip(plain.limited_flows(step, kwh), plain.limited_flows(step, 0), strict=True)
        for (kw, export_kw, import_kw), (idle_kw, _, _) in pairs:
            assert min(-export_kw, idle_kw) - 1e-6 <= kw <= max(import_kw, idle_kw) + 1e-6, step
        if plain.host and not is_member(plain.members[plain.host], plain.local[step]):
            assert kwh == 0, step


def ledger_eur(steps):
    return steps.filter(regex="_eur$").drop(columns="activation_penalty_eur").sum()


def check_plan(site, plain, replayed, *, may_be_cautious=False):
    planned = plan(site, datetime.fromtimestamp(plain.starts[0], UTC), site.battery.soc_min)
    promised, steps = planned.attrs["objective_eur"], range(len(planned))
    idle = [0] * len(plain.prices)
    battery = [kw * plain.hours for kw in planned["power_kw"]] + idle[len(planned) :]
    check_limits(plain, battery)
    wear = site.planner.activation_cost_eur_per_mwh / 2000 * sum(map(abs, battery))
    paid = plain.earned(steps, battery, battery, capacity=False) - wear
    paid -= plain.peak_cost(steps, battery)
    assert promised <= paid + 1e-5
    counts_feed_in_cautiously = plain.host and plain.incentive(0)
    if not may_be_cautious:
        # A higher peak may be left for the month's later days to pay.
        assert promised >= -max(plain.peak_cost(steps, kwh) for kwh in (idle, battery)) - 1e-5
    if plain.window == plain.seconds and not (may_be_cautious or counts_feed_in_cautiously):
        assert promised == pytest.approx(paid, abs=1e-5)
    every = 60 * site.planner.replan_minutes
    is_followed = every > 7200 and (plain.starts[0] - site.replan_anchor) % every == 0
    if site.replay.foresight == "perfect" and is_followed:
        first = replayed.iloc[: len(planned)]
        booked = ledger_eur(first).drop("capacity_eur", errors="ignore").sum()
        booked -= first["activation_penalty_eur"].sum()
        booked -= plain.peak_cost(steps, (first["power_kw"] * plain.hours).tolist())
        assert promised <= booked + 1e-5


def draw_period(dice, plain):
    """Local days, and their steps. A period begins and ends on whole hours of UTC."""
    days = sorted({when.date() for when in plain.local[len(plain.local) // 24 : -4]})
    first, last = sorted(dice.choices(days, k=2))
    zone = plain.local[0].tzinfo
    since, until = (midnight(day, zone) // 3600 * 3600 for day in (first, last + timedelta(1)))
    steps = [step for step, time in enumerate(plain.starts) if since <= time < until]
    if not steps or dice.random() < 0.4:
        return (), range(len(plain.starts))
    return (first, last), steps


def check_settlement(result, plain, steps, battery, planned, reserve_kw=None):
    rows, totals = result.members.set_index("id"), result.totals
    alone, _ = plain.bills(steps, in_community=False)
    metered, sums = plain.bills(steps, battery)
    cash = {
        "margin_eur": sums["margin"],
        "incentive_eur": sums["incentive"],
        "battery_meter_eur": -metered.pop(BATTERY),
        "trading_eur": -plain.trading_fees(steps, battery, planned)
        - plain.imbalance_cost(steps, battery, planned),
        "costs_eur": -plain.costs(steps),
    }
    if reserve_eur := plain.reserve_pay(steps, reserve_kw):
        cash["reserve_eur"] = reserve_eur
    del alone[BATTERY]
    assert rows["bill_alone_eur"].to_dict() == pytest.approx(alone, abs=HALF_A_CENT)
    roundings = HALF_A_CENT * (1 + ("sharing" in plain.tables))
    assert rows["metered_bill_eur"].to_dict() == pytest.approx(metered, abs=roundings)
    assert {"margin_eur": 0} | totals["community_cash"] == pytest.approx(cash, abs=HALF_A_CENT)
    owed = {name: sums[f"owed by {name}"] for name in plain.members}
    assert rows["community_bill_eur"].to_dict() == pytest.approx(owed, abs=HALF_A_CENT)

    # Each part is the plain one to the cent, so their sums must be exact.
    cents = (100 * rows.filter(like="_eur")).round()
    cash_cents = sum(round(100 * eur) for eur in totals["community_cash"].values())
    assert cents["payout_eur"].sum() == round(100 * totals["community_cash_eur"]) == cash_cents
    benefit = cents["bill_alone_eur"].sum() - cents["metered_bill_eur"].sum() + cash_cents
    assert cents["share_eur"].sum() == round(100 * totals["benefit_eur"]) == benefit
    assert cents["bill_eur"].equals(cents["bill_alone_eur"] - cents["share_eur"])
    assert cents["bill_eur"].equals(cents["metered_bill_eur"] - cents["payout_eur"])

    meters = [*plain.members, *([] if plain.host else [BATTERY])]
    flows = [plain.registers(name, step, battery[step]) for name in meters for step in steps]
    drawn, fed = map(sum, zip(*flows, strict=True))
    assert totals["shared_kwh"] == pytest.approx(sums["shared"], abs=1e-6)
    assert totals["shared_kwh"] <= min(drawn, fed) + 1e-6
    assert (rows["shared_in_kwh"] + rows["from_battery_kwh"] <= rows["import_kwh"] + 1e-5).all()
    assert (rows["shared_out_kwh"] + rows["to_battery_kwh"] <= rows["export_kwh"] + 1e-5).all()

    if (weights := plain.weights(totals["key"], steps)) and sum(weights) > 0:
        shares = [benefit * weight / sum(weights) for weight in weights]
        assert cents["share_eur"].tolist() == pytest.approx(shares, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", sorted({*range(SITES), *SHARING_AT_A_LOSS}))
def test_a_whole_site_agrees_with_plain_bills(tmp_path, seed):
    dice = Dice(seed)
    drawn = draw_site(dice)
    site, plain = load(tmp_path, *drawn), PlainSite(*drawn)
    replayed = backtest(site, days=round(len(plain.prices) * plain.hours / 24)).steps
    battery = (replayed["charged_kwh"] - replayed["discharged_kwh"]).tolist()
    planned = replayed["planned_kwh"].tolist()

    check_limits(plain, battery)
    if site.replay.foresight == "perfect":
        check_limits(plain, planned)
    earned = plain.earned(range(len(battery)), battery, planned)
    assert ledger_eur(replayed).sum() == pytest.approx(earned, abs=1e-6)
    check_plan(site, plain, replayed)
    days, steps = draw_period(dice, plain)
    check_settlement(settle(site, *days), plain, steps, battery, planned)


def check_incentivised_feed_in(folder, tables, start, prices, plain):
    """At 1 EUR for a kWh, the incentive tells how much of the feed-in has earned it."""
    site = load(folder, tables | {"incentive": {"eur_per_mwh": 1000}}, start, prices)
    day = plain.local[len(prices) // 2].date()
    result = settle(site, None, day)
    generated = sum(
        plain.energy(member, "pv", step)
        for member in plain.members.values()
        for step, time in enumerate(plain.starts)
        if time < at(result.totals["to"]) and member.get("incentive_eligible", True)
    )
    assert result.totals["community_cash"]["incentive_eur"] <= generated + HALF_A_CENT


def check_idle_bills(site, dice):
    idle = {"battery.max_charge_kw": 0, "battery.max_discharge_kw": 0, "community.key": "equal"}
    bills = []
    for minutes in (15, 30, 60):
        planner = {"step_minutes": minutes, "horizon_hours": 24, "replan_minutes": 1440}
        planner["mode"] = dice.choice(["arbitrage", "self_consumption"])
        result = settle(with_overrides(site, idle | {"planner": planner, "replay": {}}))
        bills.append(result.members.filter(like="bill").to_numpy())
    assert bills[0] == pytest.approx(bills[1], abs=0.0101)  # A half cent may round either way.
    assert bills[0] == pytest.approx(bills[2], abs=0.0101)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", sorted({*range(SITES), *ROUNDED_OR_LEFT_IN_WINDOWS, *LEFTOVER_JUMPS})
)
def test_a_site_with_its_own_rules_agrees_with_plain_bills(tmp_path, seed):
    dice = Dice(f"rules {seed}")
    drawn = draw_site(dice, 1)
    draw_rules(dice, drawn[0])
    site, plain = load(tmp_path, *drawn), PlainSite(*drawn)
    replayed = backtest(site, days=1).steps
    battery = (replayed["charged_kwh"] - replayed["discharged_kwh"]).tolist()
    planned = replayed["planned_kwh"].tolist()

    check_limits(plain, battery)
    earned = plain.earned(range(len(battery)), battery, planned)
    assert ledger_eur(replayed).sum() == pytest.approx(earned, abs=1e-6)
    check_plan(site, plain, replayed, may_be_cautious=True)
    days, steps = draw_period(dice, plain)
    check_settlement(settle(site, *days), plain, steps, battery, planned)
    check_idle_bills(site, dice)
    check_incentivised_feed_in(tmp_path / "paid", *drawn, plain)


def draw_markets(dice, tables, steps):
    """Add bids, reserve or both to `tables`, and return the series that they need."""
    kind, series = dice.choice(["bids", "reserve", "both"]), {}
    if kind != "reserve":
        tables["battery"].pop("behind", None)
        if "tariff" in tables:
            tables["tariff"]["sharing"] = "virtual"
        tables["market"] |= {"bids": True, "gate_hour": dice.choice([2, 12, 12])}
        series["imbalance_price"] = [dice.uniform(-900, 1500) for _ in range(steps)]
    if kind != "bids":
        tables["reserve"] = {
            "energy_minutes": dice.choice([15, 60]),
            "power_margin": dice.choice([1, 1.25]),
            "block_hours": dice.choice([6, 8, 24]),
            "aggregator_share": dice.choice([0, 0.3]),
            "activation_share": 0,  # The plain bills know one direction in a step.
            "gate_hour": dice.choice([2, 8, 8]),
        } | dice.some(0.3, max_kw=1.5)
        series["reserve_price"] = [dice.uniform(0, 200) for _ in range(steps)]
    # HiGHS takes seconds for a capacity charge over the days that a gate looks ahead.
    if "capacity_eur_per_kw_month" in tables.get("tariff", {}):
        tables["planner"] |= {"horizon_hours": 6, "replan_minutes": 360}
    return series


def check_reserve(plain, battery, soc, reserve_kw):
    """Whatever is paid for was free, by the limits in docs/markets.md."""
    keys, terms = plain.tables["battery"], plain.tables["reserve"]
    for step, kw in enumerate(reserve_kw):
        if not kw:
            continue
        assert kw <= terms.get("max_kw", kw) + 1e-9
        kept_kw, kwh = 0.98 * terms["power_margin"] * kw, kw * terms["energy_minutes"] / 60
        size, power_kw = keys["capacity_kwh"], battery[step] / plain.hours
        assert power_kw + kept_kw <= keys.get("max_charge_kw", size) + 1e-6, step
        assert kept_kw - power_kw <= keys.get("max_discharge_kw", size) + 1e-6, step
        for way in (1, -1):
            activated = [0] * step + [battery[step] + way * kept_kw * plain.hours]
            check_limits(plain, activated)
        for end in soc[step - 1 : step + 1]:
            assert end >= keys["soc_min"] + kwh / keys["discharge_efficiency"] / size - 0.02, step
            assert end <= 1 - kwh * keys["charge_efficiency"] / size + 0.02, step


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, SITES // 2))  # Seed 0 passes, but slowly.
def test_a_site_with_bids_and_reserve_agrees_with_plain_bills(tmp_path, seed):
    dice = Dice(f"markets {seed}")
    drawn = tables, _, prices = draw_site(dice, length=3)
    series = draw_markets(dice, tables, len(prices))
    site, plain = load(tmp_path, *drawn, **series), PlainSite(*drawn, **series)
    replayed, every = backtest(site, days=3).steps, range(len(prices))
    battery = (replayed["charged_kwh"] - replayed["discharged_kwh"]).tolist()
    planned = replayed["planned_kwh"].tolist()
    reserve_kw = (replayed["reserve_held_kwh"] / plain.hours).tolist()

    check_limits(plain, battery)
    if site.reserve:
        check_reserve(plain, battery, replayed["soc"].tolist(), reserve_kw)
    if site.market.bids:  # Nothing was sold for the day on which it began.
        first_day = [step for step in every if plain.local[step].date() == plain.local[0].date()]
        assert not any(planned[step] for step in first_day[:-1])
    booked, reserve_eur = ledger_eur(replayed), plain.reserve_pay(every, reserve_kw)
    earned = plain.earned(every, battery, planned) - plain.imbalance_cost(every, battery, planned)
    assert booked["reserve_eur"] == pytest.approx(reserve_eur, abs=1e-6)
    assert booked.sum() == pytest.approx(earned + reserve_eur, abs=1e-6)
    days, steps = draw_period(dice, plain)
    check_settlement(settle(site, *days), plain, steps, battery, planned, reserve_kw)
