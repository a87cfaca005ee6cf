"""What `backtest --out` writes."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from commonwatt.market.ledger import cash_eur
from commonwatt_sim.replay.fleet_questions import Answer, answers_table
from commonwatt_sim.replay.report_data import report_data_of
from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.replay.strategies import LABELS
from commonwatt_sim.replay.summary import (
    battery_table,
    comparison_table,
    first_years,
    summary_lines,
)
from commonwatt_sim.report.expectation import expectation_parts, judgement
from commonwatt_sim.report.lifetime import (
    GLOSSARY,
    assumptions,
    lifetime_charts,
    note_on_npv,
)
from commonwatt_sim.report.page import Grid, Part, write_page
from commonwatt_sim.studies.expectation import Expectation
from commonwatt_sim.tables import write_csv


def write_backtest(
    result: BacktestResult,
    compared: list[BacktestResult],
    expected: Expectation | None,
    folder: Path,
    answers: Sequence[Answer] = (),
) -> None:
    """A run of less than a year has no `expected`."""
    site, life = result.site, result.lifetime
    write_csv(result.years, folder / "years.csv")
    write_csv(result.steps, folder / "steps.csv")
    replayed = {each.strategy: each.lifetime for each in (result, *compared)}
    full, lead = replayed.get("realistic"), ""
    if expected and expected.shortened and not full and "perfect" in replayed:
        # The first years alone would miss ageing, and an incentive or a member that ends later.
        full = expected.with_real_forecasts(replayed["perfect"])
        lead = (
            "This is an estimate: the whole period with perfect foresight, less the "
            f"{expected.forecast_loss:.0%} of earnings that real forecasts lose in "
            f"{first_years(expected.lifetime.length_years)}."
        )
    parts = [
        *(expectation_parts(expected, full, lead) if expected else []),
        Part(
            f"This replay, with {LABELS[result.strategy].lower()}",
            text=note_on_npv(life),
            facts=summary_lines(result)[1:],
            tables=[Grid(*battery_table(result))] if site.batteries else [],
        ),
        Part("Assumptions", facts=assumptions(site)),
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
    parts += [Part("Year by year", charts=lifetime_charts(site, report_data_of(result))), GLOSSARY]
    subtitle = f"Backtest of a {site.combined.capacity_kwh:,g} kWh battery."
    if (count := len(site.fleet)) > 1:
        subtitle = (
            f"Backtest of {count} batteries, with {site.combined.capacity_kwh:,g} kWh in all."
        )
    answer = judgement(expected, full) if expected else _too_short(result)
    write_page(folder / "report.html", site.title, subtitle, answer, parts)


_COMPARED = ["foresight", "capture_rate", "npv_eur", "npv_star_eur", "payback_years", "irr"]


def _too_short(result: BacktestResult) -> str:
    earned = result.site.money.whole(cash_eur(result.lifetime.years[0]))
    subject = "batteries" if len(result.site.fleet) > 1 else "battery"
    return f"The {subject} earned {earned}. Less than a year is too short to judge an investment."
