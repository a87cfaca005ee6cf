"""Sites with up to five batteries, drawn at random, against bills in plain loops.

Set COMMONWATT_TEST_SITES to draw more of them.
"""

import pytest

from commonwatt_sim import backtest, settle
from support.plain_bills import BATTERY, PlainFleet
from support.random_sites import (
    HALF_A_CENT,
    SITES,
    Dice,
    draw_batteries,
    draw_rules,
    draw_site,
    load,
)


def check_limits(plain, battery):
    """The others may pass a limit on their own, but the batteries never add to that."""
    at_meters, grid = plain.by_meter(battery), plain.tables["grid"]
    for step in range(len(plain.prices)):
        kwh = {meter: own[step] for meter, own in at_meters.items()}
        others = sum(plain.meter(name, step) for name in plain.members)
        flows = [(sum(kwh.values()), others * grid.get("includes_meter", False), grid)]
        for name in kwh.keys() - {BATTERY}:
            host = plain.members[name]
            draw = plain.energy(host, "load", step) - plain.energy(host, "pv", step)
            limits = host | {"import_limit_kw": host.get("connection_kw", 1e9)}
            flows.append((kwh[name], draw, limits))
        if grid.get("includes_meter") and has_curtailment(plain):
            del flows[0]
        for moved, idle, limits in flows:
            low = min(-limits.get("export_limit_kw", 1e9) * plain.hours, idle)
            high = max(limits.get("import_limit_kw", 1e9) * plain.hours, idle)
            assert low - 1e-6 <= idle + moved <= high + 1e-6, step


def has_curtailment(plain):
    """A battery then changes the community's flow by less than its own."""
    return any("export_limit_kw" in member for member in plain.members.values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SITES))
def test_a_site_with_several_batteries_agrees_with_plain_bills(tmp_path, seed):
    dice = Dice(f"fleet {seed}")
    tables, start, prices = draw_site(dice, 1)
    if dice.random() < 0.4:
        draw_rules(dice, tables)
    draw_batteries(dice, tables)
    site, plain = load(tmp_path, tables, start, prices), PlainFleet(tables, start, prices)
    replayed, steps = backtest(site, days=1).steps, range(len(prices))
    battery = {
        name: (replayed[f"{name}/charged_kwh"] - replayed[f"{name}/discharged_kwh"]).tolist()
        for name in plain.batteries
    }

    check_limits(plain, battery)
    for step in steps:
        for meter in {keys.get("behind") for keys in plain.batteries.values()}:
            own = [battery[n][step] for n, k in plain.batteries.items() if k.get("behind") == meter]
            assert min(own) * max(own) >= 0, step
    earned = plain.saved(steps, battery)
    cash = replayed.filter(regex="^[a-z_]+_eur$").drop(columns="activation_penalty_eur")
    assert cash.sum().sum() == pytest.approx(earned, abs=1e-6)
    assert replayed.filter(like="/earned_eur").sum().sum() == pytest.approx(earned, abs=1e-6)

    bills = settle(site).members.set_index("id")["metered_bill_eur"].to_dict()
    expected, _ = plain.bills(steps, battery)
    assert bills | {BATTERY: expected[BATTERY]} == pytest.approx(expected, abs=2 * HALF_A_CENT)
