"""The pinball loss of PV forecasts with a real weather feed, in % of a plant's capacity.

The data are from the solar track of the Global Energy Forecasting Competition 2014 (GEFCom2014):
three plants' output as a share of capacity, and ECMWF's forecasts for them. Plant 1 chose the
weights. Plants 2 and 3 only judge them, and must stay out of any tuning.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import SHARED, Figure
from commonwatt.arrays import Floats
from commonwatt.forecast import analogues
from commonwatt.forecast.analogues import FED_PV, OF_PV, PV, UTC_OFFSET
from commonwatt.forecast.learner import HIGH, LEVELS, LOW, PAST_HOURS

Trust = Callable[[int], float]
"""The feed's share of the weight, by lead."""

RIVALS: dict[str, Trust] = {
    "50% then 85%": lambda lead: 0.85 if lead else 0.5,
    "feed with its errors": lambda _: 1.0,
}
LEADS = {"0": (0, 0), "1": (1, 1), "2-5": (2, 5), "6-23": (6, 23)}
_CALIBRATION_DAYS = 30
_DAYLIGHT_W_PER_M2 = 20


def measure() -> Iterator[Figure]:
    if SHARED is None:
        return
    for plant in (1, 2, 3):
        output, light = read_plant(SHARED, plant)
        scores = compare(output, light, feed_of(output, light))
        for label, (first, last) in LEADS.items():
            yield from _figures(f"{plant}, {label} h", scores[scores.lead.between(first, last)])
        yield from _figures(f"{plant}, all", scores, share_of_unfed=0.9)
        rough = compare(output, light, rough_feed_of(output, light))
        yield from _figures(f"{plant}, rough feed", rough)


def _figures(label: str, scores: pd.DataFrame, share_of_unfed: float = np.inf) -> Iterator[Figure]:
    means = scores.groupby("method", sort=False).mean()
    for method, row in means.iterrows():
        band = "" if method == "feed as it is" else f" (in band {row.in_band:.0%})"
        most = share_of_unfed * means.loss["no feed"] if method == "forecaster" else np.inf
        yield Figure(f"plant {label}: {method}{band}", row.loss, "%", at_most=round(most, 2))


def read_plant(shared: Path, plant: int) -> tuple[Floats, Floats]:
    """Output, and forecast irradiance in W/m², as [day, hour]. A day is one run of the model."""
    folder = shared / "data/markets"
    weather = pd.read_csv(
        folder / "gefcom2014-solar-predictors1.csv", usecols=["ZONEID", "TIMESTAMP", "VAR169"]
    )
    rows = weather[plant == weather.ZONEID].merge(
        pd.read_csv(folder / "gefcom2014-solar-train2.csv")
    )
    # Labels are ends of hours, and each run sums its J/m² from the row of 01:00.
    joules = np.diff(rows.VAR169.to_numpy().reshape(-1, 24), prepend=0.0)
    return rows.POWER.to_numpy().reshape(-1, 24), np.maximum(joules / 3600, 0.0)


def feed_of(output: Floats, light: Floats) -> Floats:
    """Irradiance times this hour's yield on earlier days, as the files give no tilt or azimuth."""
    made, shone = (
        pd.DataFrame(days).rolling(_CALIBRATION_DAYS, min_periods=1).sum().shift().to_numpy()
        for days in (output, light)
    )
    return np.clip(light * made / np.maximum(shone, _DAYLIGHT_W_PER_M2), 0.0, 1.0)


def rough_feed_of(output: Floats, light: Floats) -> Floats:
    """One yield for all hours and seasons, like a feed that takes a tilted array to be flat."""
    made, shone = (
        pd.DataFrame(days.sum(axis=1)).cumsum().shift().to_numpy() for days in (output, light)
    )
    return np.clip(light * made / shone, 0.0, 1.0)


def compare(
    output: Floats, light: Floats, feed: Floats, rivals: Mapping[str, Trust] = RIVALS
) -> pd.DataFrame:
    """A row for each method and forecast of a daylight hour: its lead, loss and `in_band`."""
    scratch = analogues.scratch_space()
    is_day, actual = light.ravel() > _DAYLIGHT_W_PER_M2, output.ravel()
    fed, unfed = np.full((2, len(actual), analogues.COLUMNS), np.nan)
    fed[:, UTC_OFFSET] = unfed[:, UTC_OFFSET] = 0
    fed[:, FED_PV] = feed.ravel()
    quantiles, leads, rows = defaultdict(list), [], []
    derived = 0
    for now in range(PAST_HOURS, len(actual)):
        hours = 24 - now % 24  # Later hours are in a run that has not begun.
        scored = np.flatnonzero(is_day[now : now + hours])
        for method, table in (("no feed", unfed), ("forecaster", fed)):
            table[derived:now, PV] = actual[derived:now]
            analogues.derive(table, derived, now + hours, now)
            out = np.empty((3, hours, len(LEVELS)))
            analogues.forecast(table, now, (0.0, 0.0), LEVELS, scratch, out)
            quantiles[method].extend(out[OF_PV, scored])
        derived = now
        for lead in scored.tolist():
            for method, trust in rivals.items():
                quantiles[method].append(_reweighted(fed, now, lead, trust(lead), scratch))
            quantiles["feed as it is"].append(np.full(len(LEVELS), fed[now + lead, FED_PV]))
            leads.append(lead)
            rows.append(now + lead)
    return pd.concat(
        _score(np.array(values), actual[rows]).assign(method=method, lead=leads)
        for method, values in quantiles.items()
    )


def _reweighted(
    table: Floats, now: int, lead: int, trust: float, scratch: tuple[Floats, Floats, Floats]
) -> Floats:
    """The last forecast's quantiles at another trust, since its own is compiled in."""
    samples, weights, bins = scratch
    n = analogues._scenarios(table, now, lead, weights, samples)
    # Scenarios come in pairs that share a weight: the forecaster's own, then the feed's.
    pairs = samples[analogues._WEIGHT, :n].reshape(-1, 2)
    pairs[:] = (pairs[:, :1] + pairs[:, 1:]) * (1 - trust, trust)
    out = np.empty(len(LEVELS))
    analogues._quantiles(samples, OF_PV, n, bins, LEVELS, out)
    return out


def _score(quantiles: Floats, actual: Floats) -> pd.DataFrame:
    error = actual[:, None] - quantiles
    pinball = np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=1)
    in_band = (quantiles[:, LOW] <= actual) & (actual <= quantiles[:, HIGH])
    return pd.DataFrame({"loss": 100 * pinball, "in_band": in_band})
