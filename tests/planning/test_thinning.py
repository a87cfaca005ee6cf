"""Plans that are not exact keep to the gap that they claim, and that keeps to the tolerance."""

from dataclasses import replace

import numpy as np
import pytest

from commonwatt.daemon.planning.second_opinion import SecondOpinion
from commonwatt.planning import exact
from commonwatt.planning.exact import ExactSolver, most_eur
from commonwatt.planning.milp import HighsSolver
from commonwatt.planning.problem import EXACTLY, Limits, Peaks, Problem, Tolerance
from commonwatt.planning.solvers import make_solver
from commonwatt.planning.verify import verify
from support.bench import Bench

ROUNDING = 1e-7


def sharing_problem(seed, steps=24, scale=1.0):
    """Feeding in pays best only beyond the meter's own load, so all-or-nothing moves pile up."""
    random = np.random.default_rng(seed)
    ladders = np.zeros((steps, 2, 3, 2))
    ladders[:, 0, :, 0] = random.uniform(0, 0.5, (steps, 3))
    ladders[:, 0, :, 1] = random.normal([0.15, 0.1, 0.3], 0.01, (steps, 3))
    ladders[:, 1, :, 0] = random.uniform(0, 0.5, (steps, 3))
    ladders[:, 1, :, 1] = random.normal([0.1, 0.22, 0.05], 0.01, (steps, 3))
    ladders[..., 1] *= scale
    limits = Limits(4.0, 0.4, 4.0, 4.0, 4.0, 0.95, 0.95)
    start, stored = 200.0 * (seed % 2), random.uniform(0.4, 4)
    return Problem(ladders, 0, steps, start, 900, limits, stored, hold=seed % 3 == 0)


def worth_eur(plan, problem):
    kwh, prices = problem.usable_rungs()
    eur = 0.0
    for step, moved in enumerate(plan.power_kw * problem.hours):
        side, left = int(moved < 0), abs(moved)
        for size, price in zip(kwh[step, side], prices[step, side], strict=True):
            eur += (2 * side - 1) * min(left, size) * price
            left -= min(left, size)
    return eur - (problem.peaks.added_eur(plan.power_kw) if problem.peaks else 0.0)


def assert_is_bounded(plan, problem, best_eur):
    verify(plan, problem)
    assert plan.objective_eur == pytest.approx(worth_eur(plan, problem), abs=ROUNDING)
    assert -1e-6 <= best_eur - plan.objective_eur <= plan.gap_eur + 1e-6
    assert plan.gap_eur <= max(0.005, 0.001 * abs(best_eur))
    assert plan.solver == ("bounded" if plan.gap_eur else "exact")


@pytest.mark.parametrize("scale", [1, 300])
@pytest.mark.parametrize("bold", [exact._BOLD, (300.0, 300.0, 300.0)], ids=["usual", "too bold"])
def test_a_thinned_plan_is_within_its_gap(scale, bold, monkeypatch):
    """A first try that is too bold must be noticed, and made again."""
    monkeypatch.setattr(exact, "_BOLD", bold)
    monkeypatch.setattr(exact, "bold_leeway", exact.bold_leeway.__wrapped__)
    thinning, unthinned, bounded = ExactSolver(tolerance=Tolerance()), ExactSolver(room=20_000), 0
    for seed in range(40):
        problem = sharing_problem(seed, scale=scale)
        plan = thinning.solve(problem)
        assert_is_bounded(plan, problem, unthinned.solve(problem).objective_eur)
        bounded += plan.gap_eur > 0
    assert bounded > 8


def test_a_window_that_moves_on_keeps_to_its_gap():
    unthinned, bounded, lost = ExactSolver(room=20_000), 0, 0
    for seed in range(6):
        whole, rolling = sharing_problem(seed, 80), ExactSolver(tolerance=Tolerance())
        for first in range(0, 48, 1 + seed % 2):
            problem = replace(whole, first=first, steps=32)
            plan, best_eur = rolling.solve(problem), unthinned.solve(problem).objective_eur
            assert_is_bounded(plan, problem, best_eur)
            whole.stored_kwh = plan.schedule[1, 0]
            bounded += plan.gap_eur > 0
            lost += best_eur - plan.objective_eur > 1e-5
    assert bounded > 100
    assert lost > 10


def test_the_long_optimum_stays_an_upper_bound():
    for seed in range(1, 30, 3):
        problem = replace(sharing_problem(seed, 48), start=0.0, stored_kwh=0.4)
        best_eur = ExactSolver(room=20_000).solve(problem).objective_eur
        eur, is_thinned = most_eur(problem.ladders, 900, problem.limits, Tolerance(0.1))
        assert is_thinned
        assert best_eur - ROUNDING <= eur <= best_eur + 0.1 / 2  # It is half a day.


def test_the_exact_solver_thins_nothing():
    problem = sharing_problem(1, 16)
    assert make_solver("auto").solve(problem).gap_eur > 0
    plan = make_solver("exact").solve(problem)
    assert (plan.solver, plan.gap_eur) == ("exact", 0)
    assert plan.objective_eur == pytest.approx(HighsSolver().solve(problem).objective_eur, abs=1e-6)


def test_the_search_for_levels_needs_no_highs_and_keeps_to_its_gap():
    searching, highs, bounded = ExactSolver(tolerance=Tolerance()), HighsSolver(60, EXACTLY), 0
    for seed in range(16):
        random = np.random.default_rng(seed)
        peaks = Peaks(
            draw_kw=random.uniform(-2, 2, 6),
            group=random.integers(3, size=6) + 3 * (np.arange(6) >= random.integers(3, 9)),
            paid_kw=np.sort(random.choice([0.0, 0.5, 1.5], (2, 3))),
            eur_per_kw=random.uniform(0, 0.1, (2, 3)) * random.integers(2, size=(2, 3)),
        )
        problem = replace(sharing_problem(seed, 6, scale=5), peaks=peaks)
        plan = searching.solve(problem)
        assert_is_bounded(plan, problem, highs.solve(problem).objective_eur)
        bounded += plan.gap_eur > 0
    assert bounded > 6


def test_highs_as_the_fallback_tells_its_gap():
    problem = sharing_problem(1, 16)
    plan = HighsSolver(60, Tolerance(0.05)).solve(problem)
    lost_eur = ExactSolver().solve(problem).objective_eur - plan.objective_eur
    assert lost_eur - 1e-6 <= plan.gap_eur
    assert 0 < plan.gap_eur <= 0.05


def test_the_second_opinion_allows_for_the_gap_and_no_more():
    bench = Bench(price=[10, 500])
    bench.read(0.5)
    planned, second = bench.manager.replan(), SecondOpinion(bench.manager.site)
    planned.plan.gap_eur = 0.03
    for off_eur, is_alarming in ((-0.03, False), (-0.04, True), (0.03, True)):
        opinion = second.on(planned._replace(optimum_eur=planned.optimum_eur + off_eur))
        assert opinion.is_alarming == is_alarming
