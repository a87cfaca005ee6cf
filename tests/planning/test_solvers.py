import ctypes
import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.solver.solvers.highs import Highs

from commonwatt import PlanningError
from commonwatt.market.market import Market
from commonwatt.planning import milp
from commonwatt.planning.bending import bent
from commonwatt.planning.exact import ExactSolver, optimum_eur
from commonwatt.planning.milp import HighsSolver
from commonwatt.planning.peaks import plan_within_peaks
from commonwatt.planning.problem import Limits, Peaks, Problem
from commonwatt.planning.relaxation import Relaxation
from commonwatt.planning.reserve_bounds import Needs, ReserveBounds
from commonwatt.planning.verify import verify
from support.sites import START, bare_site, conditions

SEEDS = st.integers(0, 2**32 - 1)


def random_problem(seed, steps=None):
    """Round numbers make ties, and ties are where solvers go wrong."""
    random = np.random.default_rng(seed)
    pick = lambda *options: options[random.integers(len(options))]  # noqa: E731
    minutes = pick(60, 30, 15)
    site = bare_site(
        {
            "battery.soc_min": pick(0, 0.1, 0.4),
            "battery.soc_max": pick(1, 0.9),
            "battery.max_charge_kw": pick(None, 0, 17, 40, 300),
            "battery.max_discharge_kw": pick(None, 23, 40, 300),
            "battery.charge_efficiency": pick(1, 0.95, 0.7),
            "battery.discharge_efficiency": pick(1, 0.95),
            "incentive.eur_per_mwh": pick(0, 110),
            "planner.activation_cost_eur_per_mwh": pick(0, 30),
            "planner.mode": pick("arbitrage", "arbitrage", "self_consumption"),
            "planner.discharge_into_surplus": pick(True, False),
        }
    )
    steps = steps or 4 * int(random.integers(1, 4))
    window = conditions(
        minutes=minutes,
        price=random.normal(60, 80, steps).round(pick(-1, 2)),
        pv=random.uniform(-40, 90, steps).clip(0).round(pick(-1, 2)),
        load=random.uniform(0, 50, steps).round(pick(-1, 2)),
    )
    stored = pick(0.0, 10.0, 50.0, 100.0, random.uniform(0, 100))
    limits = Limits.of(site.battery, 100.0).widened_to(stored)
    start = float(START + pick(0, 0, 1, 437, 60 * minutes - 1))
    ladders = Market(site).ladders(window)
    return Problem(ladders, 0, steps, start, 60 * minutes, limits, stored, pick(True, False))


def assert_solvers_agree(problem):
    exact, highs = ExactSolver().solve(problem), HighsSolver().solve(problem)
    verify(exact, problem)
    verify(highs, problem)
    assert exact.objective_eur == pytest.approx(highs.objective_eur, abs=1e-6)


@pytest.mark.slow
@settings(max_examples=200)
@given(SEEDS)
def test_solvers_agree_on_market_problems(seed):
    assert_solvers_agree(random_problem(seed))


@pytest.mark.slow
def test_each_way_to_plan_with_peaks_finds_the_optimum():
    highs, ways = HighsSolver(), Counter()
    for seed in range(80):
        random = np.random.default_rng(seed)
        peaks = Peaks(
            draw_kw=random.uniform(-20, 45, 8),
            group=random.integers(3, size=8) + 3 * (np.arange(8) >= random.integers(4, 12)),
            paid_kw=np.sort(random.choice([30.0, 40.0, 60.0], (2, 3))),
            eur_per_kw=random.uniform(0, 0.5, (2, 3)),
        )
        problem = replace(random_problem(seed, 8), peaks=peaks)
        plan, best = ExactSolver(highs).solve(problem), highs.solve(problem).objective_eur
        verify(plan, problem)
        assert plan.objective_eur == pytest.approx(best, abs=1e-6)
        assert Relaxation().solve(problem).bound_eur >= best - 1e-6
        ways["within" if plan_within_peaks(problem, ExactSolver().solve) else plan.solver] += 1
    assert ways["within"] > 20
    assert ways["exact"] > 10
    assert ways["highs"] > 0


def test_highs_prints_nothing_and_swallows_nothing(capfd, monkeypatch):
    add_block = Highs.add_block

    def with_another_threads_line(highs, block):
        os.write(1, b"a line\n")
        add_block(highs, block)

    monkeypatch.setattr(Highs, "add_block", with_another_threads_line)
    monkeypatch.setattr(milp, "_MODELS", {})
    HighsSolver().solve(random_problem(1))
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("a line\n", "")


@settings(max_examples=40)
@given(SEEDS)
def test_solvers_agree_on_rungs_in_any_order(seed):
    random = np.random.default_rng(seed)
    ladders = np.stack(
        [random.uniform(-10, 40, (4, 2, 3)).clip(0), random.normal(0.1, 0.1, (4, 2, 3))], axis=-1
    )
    assert_solvers_agree(replace(random_problem(seed, 4), ladders=ladders))


@given(SEEDS)
def test_reusing_the_last_window_changes_no_plan(seed):
    whole = random_problem(seed, steps=96)
    rolling, stored = ExactSolver(), whole.stored_kwh
    for first in range(0, 72, 1 + seed % 3):
        problem = replace(whole, first=first, steps=24, stored_kwh=stored)
        plan, fresh = rolling.solve(problem), ExactSolver().solve(problem)
        assert plan.objective_eur == pytest.approx(fresh.objective_eur, abs=1e-7)
        verify(plan, problem)
        stored = plan.schedule[1, 0]


@given(SEEDS)
def test_the_one_pass_optimum_is_that_of_one_long_plan(seed):
    problem = random_problem(seed, steps=48)
    problem = replace(problem, stored_kwh=problem.limits.floor_kwh, start=float(START), hold=False)
    best = optimum_eur(problem.ladders, problem.step_seconds, problem.limits)
    assert best == pytest.approx(ExactSolver().solve(problem).objective_eur, abs=1e-7)


def test_without_room_the_exact_solver_hands_over_and_never_truncates():
    site = bare_site({"battery.max_charge_kw": 7, "battery.max_discharge_kw": 11})
    ladders = Market(site).ladders(conditions(price=range(10, 250, 10)))
    problem = Problem(ladders, 0, 24, START, 3600, Limits.of(site.battery, 100), 50.0)
    plan = ExactSolver(HighsSolver(), room=5).solve(problem)
    assert plan.solver == "highs"
    assert plan.objective_eur == pytest.approx(ExactSolver().solve(problem).objective_eur)
    with pytest.raises(PlanningError, match="breakpoints"):
        ExactSolver(room=5).solve(problem)


@pytest.mark.parametrize("solver_type", [ExactSolver, HighsSolver])
def test_the_same_input_gives_the_same_plan_bit_for_bit(solver_type):
    solver, problem = solver_type(), random_problem(11, steps=24)
    assert len({solver.solve(problem).schedule.tobytes() for _ in range(10)}) == 1


@pytest.mark.parametrize("solver_type", [ExactSolver, HighsSolver])
def test_raising_soc_min_between_plans_equals_a_fresh_model(solver_type):
    ladders = Market(bare_site()).ladders(conditions(price=[150, 200, 50, 180, 90]))
    before, after = (Limits.of(bare_site({"battery.soc_min": s}).battery, 100) for s in (0, 0.3))
    solver = solver_type()
    solver.solve(Problem(ladders, 0, 4, START, 3600, before, 50.0))
    problem = Problem(ladders, 1, 4, START + 3600, 3600, after, 50.0)
    plan = solver.solve(problem)
    assert plan.soc.min() == pytest.approx(0.3)
    assert plan.schedule == pytest.approx(solver_type().solve(problem).schedule)


@pytest.mark.parametrize(
    ("power_kw", "stored_kwh", "hold", "fault"),
    [
        (101, 100, False, "power limits"),
        (np.nan, 50, False, "power limits"),
        (-60, -10, False, "SoC limits"),
        (10, 60, False, "energy balance"),
        (-10, 40, True, "terminal rule"),
    ],
)
def test_a_plan_that_the_battery_cannot_follow_is_refused(power_kw, stored_kwh, hold, fault):
    site = bare_site()
    ladders = Market(site).ladders(conditions(price=[100]))
    problem = Problem(ladders, 0, 1, START, 3600, Limits.of(site.battery, 100), 50.0, hold)
    plan = ExactSolver().solve(problem)
    plan.schedule[:, 0] = power_kw, stored_kwh
    with pytest.raises(PlanningError, match=fault):
        verify(plan, problem)


def with_random_bounds(problem, random):
    """Drawn around a walk that the battery can make, so some plan keeps them."""
    limits, stored, bounds = problem.limits, problem.stored_kwh, []
    into, out = limits.charge_efficiency, limits.discharge_efficiency
    for rungs, hours in zip(problem.ladders, problem.hours, strict=True):
        most_kw = np.array([limits.max_charge_kw, limits.max_discharge_kw])
        most_kw = most_kw * random.choice([0, 0.3, 1, 1], 2)
        allowed_kw = rungs[..., 0].sum(axis=1) * 3600 / problem.step_seconds
        drawn, fed = np.minimum(most_kw, allowed_kw) * hours
        stored += random.uniform(-fed / out, drawn * into)
        stored = min(max(stored, limits.floor_kwh), limits.ceiling_kwh)
        below, above = random.choice([1e-7, 5, 30, 100], 2)
        floor = max(stored - below, limits.floor_kwh)
        bounds.append([floor, min(stored + above, limits.ceiling_kwh), *most_kw])
    return replace(problem, bounds=np.array(bounds))


@pytest.mark.parametrize("seed", range(40))
def test_solvers_agree_under_bounds_that_vary_by_step(seed):
    assert_solvers_agree(with_random_bounds(random_problem(seed, 8), np.random.default_rng(seed)))


@pytest.mark.parametrize("seed", range(40))
def test_solvers_agree_on_what_reserve_leaves_even_if_it_is_out_of_reach(seed):
    random, problem = np.random.default_rng(seed), random_problem(seed, 8)
    limits = problem.limits
    needs = Needs.of(1.25, random.choice([15, 60, 240]), limits.values)
    reserve_kw = random.choice([0.0, 5, 15, 60], 5).repeat(2)[:9]
    room_kw = random.choice([np.inf, np.inf, 30], (2, 8))
    problem.bounds = ReserveBounds(problem, limits, needs, room_kw)(reserve_kw)[0]
    assert_solvers_agree(problem)


@pytest.mark.parametrize("seed", range(40))
def test_solvers_agree_on_the_cost_of_leaving_a_schedule(seed):
    random = np.random.default_rng(seed)
    problem = random_problem(seed, 4)
    problem = with_random_bounds(problem, random) if seed % 2 else problem
    at_kw, (below, above) = random.choice([0.0, -20, 10, 500], 4), random.uniform(0, 0.1, (2, 4))
    bound = bent(problem, at_kw, -below, above)
    assert_solvers_agree(bound)

    def worth_eur(power_kw):
        """On the ladders as they were, less the cost of each kWh off the schedule."""
        eur = 0
        for step, (kw, hours) in enumerate(zip(power_kw, problem.hours, strict=True)):
            left_kw = abs(kw)
            for kwh, price in problem.ladders[step, int(kw < 0)]:
                part_kw = min(left_kw, kwh * 3600 / problem.step_seconds)
                eur, left_kw = eur - np.sign(kw) * part_kw * hours * price, left_kw - part_kw
            eur -= abs(kw - at_kw[step]) * hours * (above if kw > at_kw[step] else below)[step]
        return eur

    plan = ExactSolver().solve(bound)
    gain_eur = worth_eur(plan.power_kw) - worth_eur(np.zeros(4))
    assert plan.objective_eur == pytest.approx(gain_eur, abs=1e-6)


@pytest.mark.parametrize(
    ("power_kw", "stored_kwh", "bound"),
    [
        (-10, 40, [41, 100, 100, 100]),
        (10, 59, [0, 58, 100, 100]),
        (10, 59, [0, 100, 9, 100]),
        (-10, 40, [0, 100, 100, 9]),
    ],
)
def test_a_plan_that_takes_the_room_of_reserve_is_refused(power_kw, stored_kwh, bound):
    site = bare_site()
    ladders = Market(site).ladders(conditions(price=[100, 100]))
    problem = Problem(ladders, 0, 2, START, 3600, Limits.of(site.battery, 100), 50.0)
    plan = ExactSolver().solve(problem)
    plan.schedule[:] = [[0, power_kw], [50, stored_kwh]]
    verify(plan, problem)
    with pytest.raises(PlanningError, match="kept for reserve"):
        verify(plan, replace(problem, bounds=np.array([[0.0, 100, 100, 100], bound])))
