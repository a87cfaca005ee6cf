"""Outside `control/`, the manager and its batteries are changed only through methods."""

import ast
import re
from pathlib import Path

import pytest

from support.bench import Bench
from support.sites import at

ROOT = Path(__file__).parents[2]


def writes(source):
    """The targets of assignments that lie within something called a manager."""
    nodes = (node for node in ast.walk(ast.parse(source)) if hasattr(node, "ctx"))
    targets = (ast.unparse(node) for node in nodes if not isinstance(node.ctx, ast.Load))
    return [target for target in targets if re.search(r"manager(\(\))?\.\w", target)]


def test_nothing_outside_control_writes_a_field_of_the_manager_or_a_battery():
    files = [file for top in ("service", "simulator") for file in (ROOT / top).rglob("*.py")]
    outside = [file for file in files if "control" not in file.relative_to(ROOT).parts]
    assert len(outside) > 300
    assert [(file.name, found) for file in outside if (found := writes(file.read_text()))] == []


@pytest.mark.parametrize(
    "line",
    [
        "manager.kept_for = 1",
        "a, self._manager.battery.override = 1, 2",
        "self.manager().x[0] += 1",
    ],
)
def test_such_a_write_is_noticed(line):
    assert writes(line)


def test_planning_sells_nothing_and_changes_no_plan_until_the_manager_takes_it():
    settings = {"market.bids": True, "market.gate_hour": 7, "reserve.max_kw": 20}
    settings["inputs.reserve_price"] = {"file": "unread.csv"}
    bench = Bench(settings, price=[100, 200] * 48, reserve_price=[30] * 96)
    bench.time, manager = at("2023-06-01T07:00:00+02:00"), bench.manager
    bench.read(0.5)
    planned = manager.planner.plan(bench.time, manager.limits, 0.5, manager.gates_due(bench.time))
    assert [len(table) for table in planned.sale] == [24, 24]
    sold = manager.commitments
    assert (manager.in_force.plan, sold.offered, sold.schedule) == (None, {}, {})
    manager.replan()
    assert (sold.offered, sold.schedule) == planned.sale
