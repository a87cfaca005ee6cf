"""The table of members and the statements that `settle --out` writes."""

import re
from datetime import tzinfo
from pathlib import Path

import pandas as pd

from commonwatt_sim.report.statement import render_statement
from commonwatt_sim.settlement.lines import Json
from commonwatt_sim.settlement.statement import first_and_last_day
from commonwatt_sim.tables import write_csv

__all__ = ["describe_period", "render_statement", "write_settlement"]

_STATEMENT_NAME = re.compile(r"\d{3,4}-[A-Za-z0-9_-]{1,40}\.html")


def describe_period(summary: Json, zone: tzinfo) -> str:
    return "{} to {}".format(*first_and_last_day(summary, zone))


def write_settlement(summary: Json, documents: list[Json], folder: Path) -> None:
    """A file's name is made from the id, which could hold anything, so it is numbered and plain."""
    statements = folder / "statements"
    statements.mkdir(parents=True, exist_ok=True)
    for earlier in statements.iterdir():
        if _STATEMENT_NAME.fullmatch(earlier.name):
            earlier.unlink()
    names = [
        f"{n:03}-{re.sub(r'[^A-Za-z0-9_-]+', '_', document['id'])[:40]}.html"
        for n, document in enumerate(documents, 1)
    ]
    write_csv(pd.DataFrame(summary["members"]).assign(statement=names), folder / "members.csv")
    for name, document in zip(names, documents, strict=True):
        (statements / name).write_text(render_statement(document), encoding="utf-8")
