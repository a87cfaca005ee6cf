"""What `settle --out` writes."""

import re
from pathlib import Path

from commonwatt_sim.report.statement import render_statement
from commonwatt_sim.settlement.settle import Settlement
from commonwatt_sim.settlement.statement import first_and_last_day
from commonwatt_sim.tables import write_csv

__all__ = ["describe_period", "render_statement", "write_settlement"]


def describe_period(settlement: Settlement) -> str:
    return "{} to {}".format(*first_and_last_day(settlement.totals, settlement.site.zone))


def write_settlement(settlement: Settlement, folder: Path) -> None:
    """A file's name is made from the id, which could hold anything, so it is numbered and plain."""
    documents, statements = settlement.statements(), folder / "statements"
    statements.mkdir(parents=True, exist_ok=True)
    names = [
        f"{n:03}-{re.sub(r'[^A-Za-z0-9_-]+', '_', document['id'])[:40]}.html"
        for n, document in enumerate(documents, 1)
    ]
    write_csv(settlement.members.assign(statement=names), folder / "members.csv")
    for name, document in zip(names, documents, strict=True):
        (statements / name).write_text(render_statement(document), encoding="utf-8")
