"""Capture rates on the data that the forecaster was tuned on, and on other data."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.common import SHARED, SITE, Figure
from commonwatt import load_site
from commonwatt.history import History
from commonwatt.series.history import load_history
from commonwatt_sim.replay.backtest import run_backtest


def measure() -> Iterator[Figure]:
    site = load_site(SITE, {"ageing.update_days": 365})
    history = load_history(site)
    for label, inputs, least in _cases(history.inputs()):
        case = History.from_inputs(history.times[0], 3600, inputs)
        realistic, yesterday = (
            run_backtest(site, case, 8760, strategy=name) for name in ("realistic", "yesterday")
        )
        baseline, band = 100 * yesterday.capture_rate, realistic.forecast_scores["share_in_band"]
        label += f" (yesterday {baseline:.1f}%, in band {band:.0%})"
        yield Figure(
            label, 100 * realistic.capture_rate, "%", at_least=max(least, round(baseline, 1))
        )


def _cases(florence: dict) -> Iterator[tuple[str, dict, float]]:
    """With the least capture rate of each: 92%, or else that of the first release."""
    yield "80 homes, 2023", florence, 92
    if SHARED is None:
        return
    prices = pd.read_excel(SHARED / "data/paper/PUN.xlsx", engine="calamine")
    for homes, year, least in [
        (135, 2020, 92),
        (205, 2023, 92),
        (80, 2018, 82.8),
        (80, 2019, 83.8),
        (80, 2021, 84.3),
        (80, 2022, 90.1),
    ]:
        changed = {"price": prices[f"PUN_{year}"].to_numpy(), "load": florence["load"] * homes / 80}
        yield f"{homes} homes, {year}", florence | changed, least
    us = pd.read_csv(SHARED / "data/community/citylearn-15-homes.csv")
    totals = {name: us.filter(like=f"_{name}_").sum(axis=1).to_numpy() for name in ("pv", "load")}
    yield "15 US homes", florence | totals, 92.2
    australian = pd.read_csv(SHARED / "data/community/sgsc-2013-14-homes.csv", index_col=0)
    # Five days are moved to the end, so that 2013's Tuesday start meets 2023's Sunday start.
    load = australian.sum(axis=1).to_numpy().reshape(-1, 2).sum(axis=1)
    load = pd.Series([*load[120:], *load[:120]]).to_numpy()
    yield "14 Australian homes x 3", florence | {"load": 3 * load}, 84.6
