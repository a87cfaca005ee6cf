"""Bids and frequency reserve on Germany's prices of 2024."""

from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.common import SHARED, Figure, run_command
from commonwatt import load_site
from commonwatt_sim import backtest
from commonwatt_sim.replay import activation
from commonwatt_sim.replay.lifetime import objective_eur

_OPTIMUM_EUR = 13_005.12
"""Of one linear program over the whole year."""
_BIDS = {"replay.foresight": "realistic", "market.bids": True}
_ACTIVE = _BIDS | {"reserve.activation_share": 0.0485}
_CASES = [
    ("Reserve, perfect foresight", {}, 0.97 * _OPTIMUM_EUR),
    ("Reserve and bids, realistic", _BIDS, 11_900),
    ("The same, with the default activation", _ACTIVE, 0),
    ("Bids alone, realistic", _BIDS | {"reserve": None, "inputs.reserve_price": None}, 3_700),
]


def measure() -> Iterator[Figure]:
    if SHARED is None:
        return
    file = SHARED / "reference/germany.toml"
    for label, changes, least in _CASES:
        year = backtest(load_site(file, changes), years=1).lifetime.years[0]
        yield Figure(label, objective_eur(year), "EUR", least, _OPTIMUM_EUR)
    soc = pd.read_csv(SHARED / "data/soc/nrel-frequency-reserve.csv")
    slots = np.arange(0, soc["Time_s"].max(), activation.SLOT_SECONDS)
    moved = np.diff(np.interp(slots, soc["Time_s"], soc["SOC"]))
    answers = (moved / np.abs(moved).mean()).tolist()
    with patch.object(activation, "answers", lambda: answers):
        year = backtest(load_site(file, _ACTIVE), years=1).lifetime.years[0]
    yield Figure("The default activation, drifting as NREL's year", objective_eur(year), "EUR")
    seconds = run_command("backtest", file, "--years", 20, "--json")[0]
    yield Figure("20 years with reserve, whole process", seconds, "s", at_most=120)
