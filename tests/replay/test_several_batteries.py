"""Several batteries against reference answers, and joint plans against their optimum."""

import numpy as np
import pytest

from commonwatt import InputError, load_site, plan
from commonwatt.market.ledger import cash_eur
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.joint import Common, JointProblem, verify_joint
from commonwatt.planning.problem import Limits, Problem
from commonwatt.planning.solvers import make_joint_solver
from commonwatt_sim import backtest
from commonwatt_sim.replay.lifetime import objective_eur
from support.sites import bare_site, write_site

OPTIMUM_EUR = 2604.33


def for_all(**keys):
    return {f"batteries.{n}.{key}": value for n in range(8) for key, value in keys.items()}


@pytest.fixture
def homes(shared):
    return lambda settings=None: load_site(shared / "reference/home-batteries.toml", settings)


def first_year(site, **length):
    return backtest(site, **length or {"years": 1}).lifetime.years[0]


@pytest.mark.slow
@pytest.mark.parametrize(("foresight", "least"), [("perfect", 0.98), ("realistic", 0.85)])
def test_home_batteries_planned_together_come_near_the_optimum(homes, foresight, least):
    year = first_year(homes({"replay.foresight": foresight}))
    assert least * OPTIMUM_EUR <= objective_eur(year) <= OPTIMUM_EUR


@pytest.mark.slow
def test_home_batteries_left_to_themselves_earn_the_reference(homes):
    year = first_year(homes(for_all(control="own_meter")))
    assert (objective_eur(year), cash_eur(year)) == pytest.approx((1470.76, 1922.08), abs=0.005)


def test_existing_batteries_earn_only_what_planning_adds(homes):
    alone, planned, added, none = (
        cash_eur(first_year(homes(for_all(control=control, existing=existing)), days=20))
        for existing in (False, True)
        for control in (("own_meter", "planned") if not existing else ("planned", "own_meter"))
    )
    assert (added, none) == pytest.approx((planned - alone, 0), abs=1e-4)


@pytest.mark.parametrize("day", ["2023-03-10", "2023-07-02", "2023-10-20"])
@pytest.mark.parametrize("grid", [{}, {"import_limit_kw": 12, "export_limit_kw": 9}])
def test_plans_in_turn_come_near_those_of_highs(homes, day, grid):
    quick, best = (
        plan(homes({"planner.solver": solver, "grid": grid}), f"{day}T00:00", 0.3)
        for solver in ("auto", "highs")
    )
    ratio = quick.attrs["objective_eur"] / best.attrs["objective_eur"]
    assert (0.9 if grid else 0.98) <= ratio <= 1 + 1e-9
    if grid:
        assert np.all((quick["power_kw"] >= -9 - 1e-6) & (quick["power_kw"] <= 12 + 1e-6))


@pytest.mark.slow
def test_two_cabinets_earn_what_one_of_their_size_does(shared):
    file = shared / "reference/florence.toml"
    cabinets = {"battery.capacity_kwh": 60, "batteries": [{"id": "second", "capacity_kwh": 40}]}
    one, two = (first_year(load_site(file, keys)) for keys in ({}, cabinets))
    assert cash_eur(two) == pytest.approx(cash_eur(one), rel=0.005)
    assert [row["earned_eur"] / cash_eur(two) for row in two["batteries"]] == pytest.approx(
        [0.6, 0.4], abs=0.01
    )


def test_each_battery_wears_out_and_is_replaced_on_its_own(homes):
    worn = {"batteries.0.ageing": {"cycle_life": 10, "update_days": 1}}
    lives = backtest(homes(worn), days=40).lifetime.batteries
    assert [bool(life["replacement_years"]) for life in lives] == [True] + [False] * 7


A, B = ({"id": name, "capacity_kwh": 5, "behind": name} for name in "ab")
MEMBERS = {"members": [{"id": "a"}, {"id": "b"}]}
RESERVE = {"reserve": {}, "inputs.reserve_price": {"file": "unread.csv"}}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"batteries": [A, A]}, "'a' is there twice"),
        ({"batteries": [A | {"id": "battery"}]}, "has that id"),
        ({"batteries": [A | {"id": "a/b"}]}, "letters, digits"),
        ({"batteries": [A | {"owner": "c"}]}, "batteries.0.owner: 'c' is not in"),
        ({"batteries": [A, B | {"behind": "a", "control": "own_meter"}]}, "the same control"),
        ({"batteries": [A | {"behind": None, "existing": True}]}, "so set behind"),
        ({"batteries": [A, B]} | RESERVE, "planned batteries at one meter"),
        ({"batteries": [A | {"id": str(n)} for n in range(201)]}, "at most 200"),
    ],
)
def test_a_list_that_cannot_work_is_refused(settings, words):
    with pytest.raises((ValueError, InputError), match=words):
        bare_site(MEMBERS | settings)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bids", "reserve", "capacity"])
def test_a_pool_of_like_cabinets_sells_and_shaves_as_one_battery_does(tmp_path, kind):
    random, hours = np.random.default_rng(3), 96
    series = {"price": random.uniform(20, 220, hours), "load": random.uniform(0, 60, hours)}
    series |= {"reserve_price": np.full(hours, 40)} if kind == "reserve" else {}
    settings = {
        "bids": {"market.bids": True},
        "reserve": {"reserve.block_hours": 24},
        "capacity": {"tariff": {"sharing": "virtual", "capacity_eur_per_kw_month": 0.05}},
    }[kind]
    file = write_site(tmp_path, settings, **series)
    second = {"id": "b", "capacity_kwh": 40, "soc_min": 0}
    second |= {"charge_efficiency": 0.9, "discharge_efficiency": 1}
    one, two = (
        first_year(load_site(file, keys), days=4)
        for keys in ({}, {"battery.capacity_kwh": 60, "batteries": [second]})
    )
    column = {"bids": "arbitrage_eur"}.get(kind, f"{kind}_eur")
    assert one[column] != 0
    assert (two[column], cash_eur(two)) == pytest.approx((one[column], cash_eur(one)), rel=0.005)


@pytest.mark.parametrize("seed", range(6))
def test_the_joint_model_finds_the_exact_solvers_optimum_for_meters_that_share_nothing(seed):
    """Ladders in any order need the binaries."""
    random = np.random.default_rng(seed)
    ladders = random.uniform([0, -0.1], [3, 0.3], (2, 5, 2, 3, 2))
    limits = Limits(8.0, 1.0, 8.0, 4.0, 4.0, 0.9, 0.95)
    parts = [Problem(own, 0, 5, 900.0, 3600, limits, 3.0) for own in ladders]
    endless = np.full((5, 2), np.inf)
    common = Common(np.zeros((5, 1)), np.zeros(5), endless, np.ones((2, 2)), np.zeros((2, 5)))
    alone_eur = sum(ExactSolver().solve(part).objective_eur for part in parts)
    for name in ("highs", "auto"):
        solved = make_joint_solver(name).solve(problem := JointProblem(parts, ladders, common))
        verify_joint(solved, problem)
        assert solved.objective_eur == pytest.approx(alone_eur, abs=1e-6)
