"""What it costs to spread an hour's surplus over its quarters, against true hourly pooling."""

from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from benchmarks.common import SHARED, SITE, Figure
from commonwatt import load_site
from commonwatt.conditions import Conditions
from commonwatt.market.ledger import cash_eur
from commonwatt.market.market import Market
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.problem import Limits, Problem
from commonwatt.series.history import load_history

DAYS = range(14, 365, 30)
SECONDS_A_DAY = 10


def measure() -> Iterator[Figure]:
    changes = {
        "planner.step_minutes": 15,
        "inputs.pv.align": "calendar",
        "inputs.load.align": "calendar",
    }
    if SHARED:
        changes["inputs.price"] = {"file": SHARED / "data/formats/entsoe-new-FI-2025-15min.csv"}
    for allowed in (True, False):
        site = load_site(SITE, changes | {"planner.discharge_into_surplus": allowed})
        history, market = load_history(site), Market(site)
        limits = Limits.of(site.battery, site.battery.capacity_kwh)
        spread, pooled, bound = 0.0, 0.0, 0.0
        for number in DAYS:
            day = history.take(slice(96 * number, 96 * (number + 1)))
            problem = Problem(market.ladders(day), 0, 96, 0.0, 900, limits, limits.floor_kwh)
            kwh = ExactSolver().solve(problem).power_kw / 4
            money = {
                k: v.sum() for k, v in market.value(day, kwh.clip(0), (-kwh).clip(0), kwh).items()
            }
            spread += cash_eur(money) - money["activation_penalty_eur"]
            best, at_most = _pooled_optimum(day, limits, allowed)
            pooled, bound = pooled + best, bound + at_most
        label = f"discharge_into_surplus = {str(allowed).lower()}"
        yield Figure(f"{label}: lost, at least", 100 * (1 - spread / pooled), "%")
        yield Figure(f"{label}: lost, at most", 100 * (1 - spread / bound), "%")


def _pooled_optimum(day: Conditions, limits: Limits, into_surplus: bool) -> tuple[float, float]:
    """The best value found, and a bound on it, at 110 EUR/MWh and an activation cost of 30."""
    surplus = np.maximum((day.pv_kwh - day.load_kwh).reshape(24, 4).sum(axis=1), 0)
    m, most = pyo.ConcreteModel(), limits.max_charge_kw / 4
    m.c, m.d = (pyo.Var(range(96), bounds=(0, most)) for _ in range(2))
    m.charging = pyo.Var(range(96), domain=pyo.Binary)
    m.stored = pyo.Var(range(96), bounds=(limits.floor_kwh, limits.ceiling_kwh))
    m.shared = pyo.Var(range(24), bounds=lambda _, hour: (0, surplus[hour]))
    m.rules = pyo.ConstraintList()
    for t in range(96):
        gained = m.c[t] * limits.charge_efficiency - m.d[t] / limits.discharge_efficiency
        m.rules.add(m.stored[t] == (m.stored[t - 1] if t else limits.floor_kwh) + gained)
        m.rules.add(m.c[t] <= most * m.charging[t])
        m.rules.add(
            m.d[t] <= most * (1 - m.charging[t]) * int(into_surplus or not day.surplus_kwh[t])
        )
    for hour in range(24):
        m.rules.add(m.shared[hour] <= sum(m.c[4 * hour + quarter] for quarter in range(4)))
    trade = sum(
        p * (m.d[t] - m.c[t]) - 15 * (m.d[t] + m.c[t]) for t, p in enumerate(day.price_eur_per_mwh)
    )
    m.value = pyo.Objective(expr=(trade + 110 * sum(m.shared.values())) / 1000, sense=pyo.maximize)
    result = pyo.SolverFactory("appsi_highs").solve(m, timelimit=SECONDS_A_DAY)
    return result.problem.lower_bound, result.problem.upper_bound
