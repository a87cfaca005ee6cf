"""A solver that is given up on when it overruns."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, Protocol, TypeVar

from commonwatt.errors import PlanningError
from commonwatt.words.details import detail

MAX_STUCK_THREADS = 3

_Problem = TypeVar("_Problem", contravariant=True)
_Plan = TypeVar("_Plan", covariant=True)


class _Solver(Protocol[_Problem, _Plan]):
    def solve(self, problem: _Problem) -> _Plan: ...


class DeadlineSolver(Generic[_Problem, _Plan]):
    """A thread cannot be killed, so one that hangs is left behind, with its solver."""

    def __init__(self, make_solver: Callable[[], _Solver[_Problem, _Plan]], seconds: float) -> None:
        self._make_solver = make_solver
        self._seconds = seconds
        self._solver: _Solver[_Problem, _Plan] | None = None
        self._stuck: list[threading.Thread] = []

    @property
    def is_stuck(self) -> bool:
        return sum(thread.is_alive() for thread in self._stuck) >= MAX_STUCK_THREADS

    def solve(self, problem: _Problem) -> _Plan:
        self._stuck = [thread for thread in self._stuck if thread.is_alive()]
        if self.is_stuck:
            raise PlanningError(detail("solvers_hang", count=len(self._stuck)))
        solver, self._solver = self._solver or self._make_solver(), None
        answer: Future[_Plan] = Future()

        def work() -> None:
            try:
                answer.set_result(solver.solve(problem))
            except Exception as error:
                answer.set_exception(error)

        thread = threading.Thread(target=work, name="solver", daemon=True)
        thread.start()
        thread.join(self._seconds)
        if not answer.done():
            self._stuck.append(thread)
            raise PlanningError(detail("solver_overran", seconds=self._seconds))
        plan = answer.result()
        self._solver = solver
        return plan
