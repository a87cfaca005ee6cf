"""Work that is kept from one solve for the next changes no answer."""

from dataclasses import replace

import numpy as np
import pytest

from commonwatt.errors import PlanningError
from commonwatt.planning import reserve_offer
from commonwatt.planning.exact import ExactSolver
from commonwatt.planning.problem import EXACTLY, Limits, Problem, Tolerance
from commonwatt.planning.reserve_bounds import Needs, ReserveBounds
from commonwatt.planning.verify import verify

LIMITS = Limits(4.0, 0.4, 4.0, 4.0, 4.0, 0.95, 0.95)
STEPS = 24


def draw_problem(random):
    """Feeding in pays best only beyond the first rung, so value functions are not concave."""
    ladders = np.zeros((2 * STEPS, 2, 3, 2))
    ladders[..., 0] = random.uniform(0, 0.5, (2 * STEPS, 2, 3))
    ladders[..., 1] = random.normal([[0.15, 0.1, 0.3], [0.1, 0.22, 0.05]], 0.01, (2 * STEPS, 2, 3))
    return Problem(ladders, 0, STEPS, 0.0, 900, LIMITS, 2.0, hold=bool(random.integers(2)))


def bounds_of(problem):
    return ReserveBounds(problem, LIMITS, Needs(1.25, 0.4, 0.4), np.full((2, STEPS), np.inf))


@pytest.mark.parametrize("tolerance", [EXACTLY, Tolerance()], ids=["exact", "thinned"])
@pytest.mark.parametrize("seed", range(4))
def test_a_solver_that_has_seen_other_bounds_agrees_with_a_new_one(seed, tolerance):
    random = np.random.default_rng(seed)
    problem, reserve_kw = draw_problem(random), np.zeros(2 * STEPS + 1)
    solver = ExactSolver(room=5000, tolerance=tolerance)
    for _ in range(30):
        reserve_kw[random.integers(len(reserve_kw), size=4)] = random.choice([0, 1.5, 3], 4)
        if random.random() < 0.3:
            problem = replace(problem, first=problem.first + 1, start=random.choice([0.0, 300.0]))
        problem.bounds = bounds_of(problem)(reserve_kw[problem.first :])[0]
        plan, best = solver.solve(problem), ExactSolver(room=5000).solve(problem)
        verify(plan, problem)
        assert -1e-7 <= best.objective_eur - plan.objective_eur <= plan.gap_eur + 1e-7
        assert plan.gap_eur <= tolerance.eur


@pytest.mark.parametrize("seed", range(6))
def test_ruling_offers_out_saves_solves_and_chooses_the_same(seed, monkeypatch):
    random = np.random.default_rng(seed)
    problem, eur_per_kw = draw_problem(random), random.uniform(0, 0.02, 8)
    blocks = [slice(step, step + 2) for step in range(4, 20, 2)]

    def choose():
        solver, solved = ExactSolver(room=5000), []
        solve = solver.solve
        solver.solve = lambda one: solved.append(one) or solve(one)
        terms = np.zeros(STEPS + 1), blocks, eur_per_kw, np.full(8, 3.2), solver
        kw = reserve_offer.choose_reserve_kw(problem, bounds_of(problem), *terms)
        return kw.tolist(), len(solved)

    kw, solves = choose()
    monkeypatch.setattr(reserve_offer._Solved, "rule_out", lambda *_: False)
    plain_kw, plain_solves = choose()
    assert kw == plain_kw
    assert solves < plain_solves


def test_a_thinning_solver_takes_more_room_before_it_hands_over():
    problem = draw_problem(np.random.default_rng(0))
    with pytest.raises(PlanningError, match="breakpoints"):
        ExactSolver(room=100).solve(problem)
    plan = ExactSolver(room=100, tolerance=Tolerance()).solve(problem)
    best_eur = ExactSolver(room=5000).solve(problem).objective_eur
    assert plan.objective_eur == pytest.approx(best_eur, abs=0.005)
