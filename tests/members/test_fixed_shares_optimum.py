"""Plans under equal fixed shares on measured homes, against one plain LP over the whole time."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

from commonwatt import load_site
from commonwatt_sim import backtest
from commonwatt_sim.replay.lifetime import objective_eur
from support.community import measured_homes
from support.sites import write_site

MARKUP, FEE, WEAR, KWH, KW, EFFICIENCY = 0.110, 0.115, 0.015, 20, 10, 0.95
"""With a fee below the markup, an LP would earn by drawing and feeding in at once."""


def optimum_eur(nets, price, host, shares):
    """Variables by the hour: in, out, stored, the meter's two registers, and what each one gets."""
    hours, meters = nets.shape
    drawn, fed = nets.clip(0), (-nets).clip(0)
    supply = fed.sum(axis=1) - fed[:, host]
    one, none = sparse.identity(hours), sparse.csr_matrix((hours, hours))

    def rows(**blocks):
        return sparse.hstack([blocks.get(f"v{n}", none) for n in range(5 + meters)])

    balance = rows(v0=-EFFICIENCY * one, v1=one / EFFICIENCY, v2=one - sparse.eye(hours, k=-1))
    meter = rows(v0=-one, v1=one, v3=one, v4=-one)
    offers = [rows(v4=-shares[n] * one, **{f"v{5 + n}": one}) for n in range(meters)]
    own = rows(v3=-one, **{f"v{5 + host}": one})
    most = [KW, KW, 0.9 * KWH, np.inf, np.inf, *drawn.T]
    most[5 + host] = np.inf
    costs = [WEAR, WEAR, 0, price + MARKUP + FEE, -price, *[-MARKUP] * meters]
    found = linprog(
        np.concatenate([np.broadcast_to(cost, hours) for cost in costs]),
        sparse.vstack([*offers, own]),
        np.concatenate([*(share * supply for share in shares), np.zeros(hours)]),
        sparse.vstack([balance, meter]),
        np.concatenate([np.zeros(hours), nets[:, host]]),
        [(0, kwh) for top in most for kwh in np.broadcast_to(top, hours)],
    )
    shared = np.minimum(drawn, np.outer(fed.sum(axis=1), shares)).sum()
    idle = drawn[:, host] @ (price + MARKUP + FEE) - fed[:, host] @ price - MARKUP * shared
    return idle - found.fun


@pytest.mark.slow
@pytest.mark.parametrize(("behind", "least"), [("home01", 0.98), (None, 0.94)])
def test_perfect_foresight_comes_near_the_optimum(shared, tmp_path, behind, least, days=120):
    """On its own meter the battery earns little, and the LP keeps energy beyond the horizon."""
    homes = measured_homes(shared, 15)
    prices = str(shared / "data/paper/florence.csv")
    settings = {
        "members": homes,
        "inputs.price": {"file": prices, "column": "price_2023_eur_per_mwh", "unit": "EUR/MWh"},
        "tariff": {"scheme": "indexed", "import_eur_per_mwh": 110, "export_market_factor": 1},
        "sharing.rule": "fixed",
        "planner.horizon_hours": 96,  # The LP also keeps energy for days.
        "planner.replan_minutes": 360,
        "ageing.cycle_life": 1e9,
        "planner.activation_cost_eur_per_mwh": 30,
        "battery.capacity_kwh": KWH,
        "battery.soc_min": 0.1,
        "battery.behind": behind,
        "battery.share": None if behind else 1 / 16,
        **dict.fromkeys(["battery.max_charge_kw", "battery.max_discharge_kw"], KW),
        **dict.fromkeys(["battery.charge_efficiency", "battery.discharge_efficiency"], EFFICIENCY),
    }
    settings["tariff"]["distribution_eur_per_mwh"] = 1000 * FEE
    result = backtest(load_site(write_site(tmp_path, settings)), days=days)
    table = pd.read_csv(homes[0]["load"]["file"]).iloc[: 24 * days]
    nets = [table[home["load"]["column"]] - table[home["pv"]["column"]] for home in homes]
    nets += [] if behind else [0 * nets[0]]
    price = result.steps["price_eur_per_mwh"].to_numpy() / 1000
    best = optimum_eur(np.transpose(nets), price, 0 if behind else 15, [1 / len(nets)] * len(nets))
    share = objective_eur(result.lifetime.years[0]) / best
    print(f"{share:.4f} of {best:.2f} EUR")
    assert least <= share <= 1 + 1e-6
    # The capture rate rests on the planner's own prices, so the two optima must be the same.
    assert result.capture_rate == pytest.approx(share, rel=1e-3)
