"""Solve subproblems on the workers, and run a design of fixed sizes through the full year."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from commonwatt.arrays import Floats
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.inputs import SizingInputs
from commonwatt_sim.sizing.sized_connection import BATTERY
from commonwatt_sim.sizing.solve import Solution, Task, solve
from commonwatt_sim.sizing.subproblems import subproblem_for
from commonwatt_sim.studies.study import Stage
from commonwatt_sim.workers import Workers


@dataclass(frozen=True, eq=False)
class Runner:
    inputs: SizingInputs
    workers: Workers
    deadline: float
    stage: Stage

    def may_stop_at(self, best: Design) -> bool:
        """Whether the design is close enough to its bound, or the time is up."""
        return best.is_within(self.inputs.site.sizing.gap) or time.time() >= self.deadline

    def run(self, label: str, tasks: list[Task]) -> list[list[Solution] | None]:
        answers = {}
        with self.stage(label) as progress:
            for task, answer in self.workers.run(solve, tasks):
                answers[task] = answer
                progress(len(answers), len(tasks))
        return [answers[task] for task in tasks]

    def price(
        self,
        label: str,
        like: Design,
        sizes: Floats,
        month_ends: Floats | None,
        healths: Sequence[float],
    ) -> tuple[list[Design], Floats | None] | None:
        """Run held sizes through the full year. Returns the designs, and the prices of sharing."""
        held = [meter.held_at(size) for meter, size in zip(like.meters, sizes, strict=True)]
        idle = Design.idle(self.inputs, held, like.sharing, sizes)
        if not (owners := np.flatnonzero(sizes[:, BATTERY]).tolist()):
            return [replace(idle, meters=like.meters) for _ in healths], None
        groups = [owners] if like.sharing else [[number] for number in owners]
        pieces = [(group, subproblem_for(idle, group)) for group in groups]
        if month_ends is not None and len(month_ends) > 1:
            month = self.inputs.terms.month
            pieces = [
                (
                    group,
                    replace(
                        subproblem,
                        steps=np.flatnonzero(month == m),
                        ends=(month_ends[m - 1], month_ends[m]),
                    ),
                )
                for group, subproblem in pieces
                for m in range(len(month_ends))
            ]
        answers = [
            a
            for a in self.run(
                label, [Task(subproblem, self.deadline, healths) for _, subproblem in pieces]
            )
            if a
        ]
        if len(answers) < len(pieces):
            return None
        designs = [
            replace(
                idle,
                meters=like.meters,
                battery_kwh=idle.battery_kwh.copy(),
                month_ends=month_ends,
            )
            for _ in healths
        ]
        for (group, subproblem), solutions in zip(pieces, answers, strict=True):
            for design, solution in zip(designs, solutions, strict=True):
                design.battery_kwh[np.ix_(np.array(group), subproblem.steps)] = solution.battery_kwh
        return designs, np.concatenate([solutions[0].buyers_part for solutions in answers])
