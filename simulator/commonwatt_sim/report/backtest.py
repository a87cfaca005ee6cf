"""What `backtest --out` writes."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from commonwatt_sim.replay.fleet_questions import Answer, answers_table
from commonwatt_sim.replay.report_data import report_data_of
from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.replay.strategies import LABELS
from commonwatt_sim.replay.summary import (
    battery_table,
    comparison_table,
    replay_lines,
)
from commonwatt_sim.report.expectation import assumes, expectation_parts
from commonwatt_sim.report.left_out import left_out_parts
from commonwatt_sim.report.lifetime import (
    GLOSSARY,
    assumptions,
    lifetime_charts,
    note_on_npv,
)
from commonwatt_sim.report.page import Grid, Part, write_page
from commonwatt_sim.studies.expectation import Expectation
from commonwatt_sim.tables import write_csv
from commonwatt_sim.verdict import Verdict


def write_backtest(
    result: BacktestResult,
    verdict: Verdict,
    compared: list[BacktestResult],
    expected: Expectation | None,
    folder: Path,
    answers: Sequence[Answer] = (),
) -> None:
    """A run of less than a year has no `expected`."""
    site, life = result.site, result.lifetime
    write_csv(result.years, folder / "years.csv")
    write_csv(result.steps, folder / "steps.csv")
    left_out, keys = left_out_parts(
        [verdict.site], "backtest", result.caveats, realistic=bool(compared)
    )
    how = LABELS[result.strategy].lower()
    unlike = "These figures know the future, so they differ from the answer above."
    parts = [
        *(
            expectation_parts(expected)
            if expected
            else [Part("What it assumes", assumes(verdict.site))]
        ),
        *left_out,
        Part("Assumptions", facts=assumptions(site)),
        Part(
            f"The replay in detail, with {how}",
            text=[*[unlike] * (verdict.strategy != result.strategy), *note_on_npv(life)],
            facts=replay_lines(result),
            tables=[Grid(*battery_table(result))] if site.batteries else [],
        ),
    ]
    if compared:
        write_csv(pd.DataFrame(r.summary() for r in compared)[_COMPARED], folder / "comparison.csv")
        parts.append(
            Part(
                "Other ways to run it",
                tables=[Grid(*comparison_table(compared))],
            )
        )
    if answers:
        facts, table = [answer.line() for answer in answers], Grid(*answers_table(answers))
        parts.append(Part("The members' batteries", facts=facts, tables=[table]))
    charts = lifetime_charts(site, report_data_of(result))
    parts += [Part(f"Year by year, with {how}", charts=charts), GLOSSARY, keys]
    subtitle = f"Backtest of a {site.combined.capacity_kwh:,g} kWh battery."
    if (count := len(site.fleet)) > 1:
        subtitle = (
            f"Backtest of {count} batteries, with {site.combined.capacity_kwh:,g} kWh in all."
        )
    write_page(folder / "report.html", site.title, subtitle, verdict.text, parts, pays=verdict.pays)


_COMPARED = ["foresight", "capture_rate", "npv_eur", "npv_star_eur", "payback_years", "irr"]
