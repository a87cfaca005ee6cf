"""What `backtest --out` writes."""

from pathlib import Path

from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.tables import write_csv


def write_backtest(result: BacktestResult, compared: list[BacktestResult], folder: Path) -> None:
    write_csv(result.years, folder / "years.csv")
    write_csv(result.steps, folder / "steps.csv")
