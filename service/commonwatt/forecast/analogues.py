"""Quantiles of PV and load, from what followed similar hours in the recent past.

PV is a clear-sky output times a sky from 0 to 1, and load a usual load times an excess. Each past
hour at about this time of day is a scenario: the skies and excesses that followed it, weighted by
how much its sky was like the one just seen. `hours` has a row for each hour, past and future.
"""

import math

import numpy as np

from commonwatt.arrays import Floats, inner_kernel, kernel

# Columns that are given. NaN is unknown.
PV, LOAD, FED_PV, FED_LOAD, SUN, RATED_PV, DAY_KIND, UTC_OFFSET = range(8)
# Columns that `derive` fills.
CLEAR, SKY, RECENT_PV, RECENT_CLEAR, USUAL, EXCESS = range(8, 14)
COLUMNS = 14

# Rows of a forecast.
OF_PV, OF_LOAD, OF_NET = range(3)
_WEIGHT = 3

DAYS_REMEMBERED = 60
_CLEAR_DAYS = 14
_USUAL_DAYS = 28
_USUAL_DECAY = 0.9
_OTHER_KIND_OF_DAY = 0.15
_RECENT_DECAY = 0.6
_NEIGHBOUR_HOURS = 2
_SKY_WIDTH = 0.18
_RECENT_WIDTH = 0.3
_SKY_PERSISTENCE = 0.7
_LOAD_PERSISTENCE = 0.8
_DAY_DECAY = 0.98
_DUSK = 0.02
"""Below this share of the day's peak, output says little of the sky."""
_FEED_TRUST = 0.8
"""A weather feed's share of the weight at long leads. See `benchmarks/weather.py`."""
_BINS = 48


def scratch_space() -> tuple[Floats, Floats, Floats]:
    candidates = DAYS_REMEMBERED * (2 * _NEIGHBOUR_HOURS + 1)
    return np.zeros((4, 2 * candidates + 1)), np.zeros(candidates), np.zeros(_BINS)


@inner_kernel
def _or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


@inner_kernel
def _clear_sky(hours: Floats, row: int, now: int) -> float:
    """The most that this hour gave lately, moved with the sun. Without any, the rating."""
    best = -1.0
    for past in range(row - 24, max(min(row, now) - 24 * _CLEAR_DAYS - 1, -1), -24):
        if past < now and not math.isnan(hours[past, PV]):
            moved = _or((hours[row, SUN] + 0.1) / (hours[past, SUN] + 0.1), 1.0)
            best = max(best, hours[past, PV] * moved)
    return best if best >= 0 else float(hours[row, RATED_PV])


@inner_kernel
def _usual_load(hours: Floats, row: int, now: int) -> float:
    """The mean at this local hour, mostly of recent days of this kind."""
    total = weights = 0.0
    age = 1.0
    for day in range(row - 24, max(min(row, now) - 24 * _USUAL_DAYS - 1, 0), -24):
        past = day + int(hours[row, UTC_OFFSET] - hours[day, UTC_OFFSET])
        if 0 <= past < now and not math.isnan(hours[past, LOAD]):
            alike = hours[past, DAY_KIND] == hours[row, DAY_KIND]
            weight = age if alike else age * _OTHER_KIND_OF_DAY
            total += weight * hours[past, LOAD]
            weights += weight
        age *= _USUAL_DECAY
    return total / weights if weights else np.nan


@kernel
def derive(hours: Floats, first: int, end: int, now: int) -> None:
    """Fill the derived columns. A row uses only earlier rows, and none from `now` on."""
    for row in range(max(first, 1), end):
        clear = hours[row, CLEAR] = _clear_sky(hours, row, now)
        usual = hours[row, USUAL] = _or(hours[row, FED_LOAD], _usual_load(hours, row, now))
        peak = 0.0
        for earlier in range(max(row - 24, 0), row):
            peak = max(peak, _or(hours[earlier, CLEAR], 0.0))
        is_day = clear > _DUSK * peak and not math.isnan(hours[row, PV])
        hours[row, SKY] = min(hours[row, PV] / clear, 1.3) if is_day else np.nan
        hours[row, EXCESS] = min(hours[row, LOAD] / usual, 5.0) if usual > 0 else np.nan
        for column, source in ((RECENT_PV, PV), (RECENT_CLEAR, CLEAR)):
            before = _RECENT_DECAY * _or(hours[row - 1, column], 0.0)
            hours[row, column] = before + hours[row, source] if is_day else before


@inner_kernel
def _weigh(hours: Floats, now: int, weights: Floats) -> None:
    sky = hours[now - 1, SKY]
    recent = hours[now - 1, RECENT_PV] / hours[now - 1, RECENT_CLEAR]
    n, age = 0, 1.0
    for day in range(1, DAYS_REMEMBERED + 1):
        for shift in range(-_NEIGHBOUR_HOURS, _NEIGHBOUR_HOURS + 1):
            before = now - 24 * day + shift - 1
            distance = (
                0.0 if math.isnan(sky) else _or((sky - hours[before, SKY]) / _SKY_WIDTH, 2.0) ** 2
            )
            then = hours[before, RECENT_PV] / hours[before, RECENT_CLEAR]
            distance += _or((recent - then) / _RECENT_WIDTH, 0.0) ** 2
            weights[n] = age / (1 + distance) ** 2
            n += 1
        age *= _DAY_DECAY


@kernel
def _scenarios(hours: Floats, now: int, lead: int, weights: Floats, samples: Floats) -> int:
    """Write the scenarios of one hour to `samples`, and return how many there are."""
    row = now + lead
    clear, usual, fed = _or(hours[row, CLEAR], 0.0), hours[row, USUAL], hours[row, FED_PV]
    sky_memory, load_memory = _SKY_PERSISTENCE ** (lead + 1), _LOAD_PERSISTENCE ** (lead + 1)
    # The sky just seen says more than a feed, which takes over as that fades.
    trust = 0.0 if math.isnan(fed) else _FEED_TRUST * (1 - sky_memory)
    reach = _NEIGHBOUR_HOURS if clear > 0 else 0
    n = 0
    for day in range(1, DAYS_REMEMBERED + 1):
        for shift in range(-reach, reach + 1):
            origin = now - 24 * day + shift
            past = origin + lead
            if past >= now:
                continue
            sky, unseen = hours[past, SKY], math.isnan(hours[past, PV] + hours[past, CLEAR])
            if math.isnan(sky) and (
                shift or (unseen if clear else math.isnan(hours[past, EXCESS]))
            ):
                continue
            lead_in_sky = _or(hours[now - 1, SKY] - hours[origin - 1, SKY], 0.0)
            lead_in_load = _or(hours[now - 1, EXCESS] - hours[origin - 1, EXCESS], 0.0)
            pv = clear * max(_or(sky, 0.5) + sky_memory * lead_in_sky, 0.0)
            load = usual * max(_or(hours[past, EXCESS], 1.0) + load_memory * lead_in_load, 0.0)
            index = (day - 1) * (2 * _NEIGHBOUR_HOURS + 1) + shift + _NEIGHBOUR_HOURS
            weight = weights[index] if clear > 0 else 1.0
            n = _add(samples, n, pv, load, weight * (1 - trust))
            if trust:  # The feed, as wrong as it was then.
                error = (hours[past, PV] - hours[past, FED_PV]) / hours[past, CLEAR]
                pv = max(fed + clear * min(max(_or(error, 0.0), -1.0), 1.0), 0.0)
                n = _add(samples, n, pv, load, weight * trust)
    return n


@inner_kernel
def _add(samples: Floats, n: int, pv: float, load: float, weight: float) -> int:
    samples[OF_PV, n], samples[OF_LOAD, n], samples[OF_NET, n] = pv, load, pv - load
    samples[_WEIGHT, n] = weight
    return n + 1


@kernel
def _quantiles(samples: Floats, of: int, n: int, bins: Floats, levels: Floats, out: Floats) -> None:
    """By a histogram, which is several times cheaper than sorting."""
    low = high = samples[of, 0]
    for i in range(n):
        low, high = min(low, samples[of, i]), max(high, samples[of, i])
    width, total = (high - low) / _BINS, 0.0
    per_width = 1 / width if width > 1e-12 else 0.0
    for b in range(_BINS):
        bins[b] = 0.0
    for i in range(n):
        bins[min(int((samples[of, i] - low) * per_width), _BINS - 1)] += samples[_WEIGHT, i]
        total += samples[_WEIGHT, i]
    b, below = 0, 0.0
    for k in range(len(levels)):
        while b < _BINS - 1 and below + bins[b] < levels[k] * total:
            below += bins[b]
            b += 1
        out[k] = low + width * (b + min((levels[k] * total - below) / bins[b], 1.0))


@kernel
def forecast(
    hours: Floats,
    now: int,
    latest: tuple[float, float],
    levels: Floats,
    scratch: tuple[Floats, Floats, Floats],
    out: Floats,
) -> None:
    """Fill `out[of, lead, level]`. On the first day it leans on `latest`: PV and load now."""
    samples, weights, bins = scratch
    _weigh(hours, now, weights)
    for lead in range(out.shape[1]):
        row = now + lead
        hours[row, USUAL] = _or(hours[row, USUAL], latest[1])
        n = _scenarios(hours, now, lead, weights, samples)
        if not n:
            guess = _or(0.6 * hours[row, CLEAR], 0.0) if lead else latest[0]
            n = _add(samples, 0, _or(hours[row, FED_PV], guess), hours[row, USUAL], 1.0)
        for of in range(3):
            _quantiles(samples, of, n, bins, levels, out[of, lead])
