"""What `backtest --out` writes."""

from pathlib import Path

import pandas as pd

from commonwatt.market.ledger import cash_eur
from commonwatt_sim.replay.backtest import DEFAULT_YEARS
from commonwatt_sim.replay.report_data import report_data_of
from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.replay.strategies import LABELS
from commonwatt_sim.replay.summary import (
    COMPARISON_HEADER,
    comparison_row,
    eur,
    summary_lines,
    years,
)
from commonwatt_sim.report.lifetime import (
    GLOSSARY,
    assumptions,
    key_figures,
    lifetime_charts,
    note_on_npv,
)
from commonwatt_sim.report.page import Grid, Part, write_page
from commonwatt_sim.tables import write_csv


def write_backtest(result: BacktestResult, compared: list[BacktestResult], folder: Path) -> None:
    site, life = result.site, result.lifetime
    write_csv(result.years, folder / "years.csv")
    write_csv(result.steps, folder / "steps.csv")
    figures = key_figures(result.appraisal, life) if life.length_years >= 1 else []
    parts = [
        Part("In brief", text=note_on_npv(life), figures=figures, facts=summary_lines(result)[1:]),
        Part("Assumptions", facts=assumptions(site)),
    ]
    if compared:
        write_csv(pd.DataFrame(r.summary() for r in compared)[_COMPARED], folder / "comparison.csv")
        parts.append(
            Part(
                "Other ways to run it",
                tables=[Grid(COMPARISON_HEADER, map(comparison_row, compared))],
            )
        )
    parts += [Part("Year by year", charts=lifetime_charts(site, report_data_of(result))), GLOSSARY]
    subtitle = (
        f"Backtest of a {site.battery.capacity_kwh:,g} kWh battery. {LABELS[result.strategy]}."
    )
    write_page(folder / "report.html", site.title, subtitle, _answer(result), parts)


_COMPARED = ["foresight", "capture_rate", "npv_eur", "npv_star_eur", "payback_years", "irr"]


def _answer(result: BacktestResult) -> str:
    money, life = result.appraisal, result.lifetime
    if life.length_years < 1:
        earned = eur(cash_eur(life.years[0]))
        return f"The battery earned {earned}. Less than a year is too short to judge an investment."
    period = f"Over {years(life.length_years)}"
    amount = eur(abs(money.npv_star_eur))
    if money.npv_star_eur <= 0 and not life.replacement_years and life.length_years < DEFAULT_YEARS:
        return f"{period} this battery falls {amount} short, with life left. Replay more years."
    if money.npv_star_eur <= 0:
        return f"This battery does not pay. {period} it loses {amount} in today's money."
    text = f"This battery pays. {period} it earns {amount} more than it costs, in today's money."
    if result.strategy == "perfect":
        text += " That assumes perfect forecasts, so it is an upper limit."
    return text
