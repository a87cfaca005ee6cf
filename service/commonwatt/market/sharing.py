"""Shared energy is settled by the hour, whatever the length of a step."""

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.conditions import Conditions
from commonwatt.timebase import HOUR

_FINE_HOURS = 2
_ENDLESS_KWH = 1e8


def hourly_mean(values: Floats, step_seconds: int) -> Floats:
    """Give each step the mean of the known values in its hour."""
    per_hour = HOUR // step_seconds
    if per_hour == 1:
        return values
    hours = values.reshape(-1, per_hour, *values.shape[1:])
    known = np.maximum(np.isfinite(hours).sum(axis=1), 1)
    mean: Floats = np.repeat(np.nansum(hours, axis=1) / known, per_hour, axis=0)
    return mean


def hourly_surplus_kwh(conditions: Conditions) -> Floats:
    """Each hour's surplus, spread evenly over its steps."""
    surplus, step = conditions.surplus_kwh, conditions.step_seconds
    if step == HOUR:
        return surplus
    offset_within_hour = np.minimum(
        hourly_mean(surplus, step), hourly_mean(conditions.need_kwh, step)
    )
    return hourly_mean(surplus, step) - offset_within_hour


def surplus_left_kwh(net_kwh: Floats, window_steps: int) -> Floats:
    """Each window's surplus or need, split over the steps that have one of that sign.

    A plan that counts each step against its part is paid at least what it counted on, since a
    sum of minima is at most the minimum of the sums.
    """
    if window_steps == 1:
        return net_kwh
    net = np.nan_to_num(net_kwh).reshape(-1, window_steps)
    left = net.sum(axis=1, keepdims=True)
    weights = np.maximum(np.sign(left) * net, 0.0)
    parts: Floats = left * weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return parts.ravel()


def never_too_hopeful(left_kwh: Floats, worth: Floats, window_steps: int) -> Floats:
    """`left_kwh` is as [step, outcome]. Where a fee makes sharing a loss, counting too little of it
    would promise too much. There a step must reckon with all of its window's surplus or need."""
    if window_steps == 1 or not (is_loss := worth < 0).any():
        return left_kwh
    in_window = left_kwh.reshape(-1, window_steps, left_kwh.shape[1]).sum(axis=1)
    whole = np.where(in_window > 0, _ENDLESS_KWH, -_ENDLESS_KWH).repeat(window_steps, axis=0)
    return np.where(is_loss[:, None], whole, left_kwh)


def shared_by_charging_kwh(conditions: Conditions, charged_kwh: Floats) -> Floats:
    """The surplus that each hour's charging takes up, split over its steps by their charging."""
    surplus = hourly_surplus_kwh(conditions)
    if conditions.step_seconds == HOUR:
        return np.minimum(surplus, charged_kwh)
    charged = hourly_mean(charged_kwh, conditions.step_seconds)
    shared: Floats = charged_kwh * np.minimum(surplus, charged) / np.where(charged > 0, charged, 1)
    return shared


def surplus_outcomes(conditions: Conditions) -> Floats:
    """Equally likely surpluses, as [step, outcome]."""
    if conditions.spread is None:
        return hourly_surplus_kwh(conditions)[:, None]
    outcomes = np.maximum(conditions.spread.net_kwh, 0.0)
    if outcomes.shape[1] % 3 == 0:  # Later hours are planned again: a third of the rungs do.
        fine_steps = _FINE_HOURS * HOUR // conditions.step_seconds
        later = conditions.spread.by_outlook(outcomes)[:, fine_steps:]
        later[..., ::3] = later[..., 2::3] = later[..., 1::3]
    return outcomes


def few_outcomes(median: Floats, outcomes: Floats | None) -> Floats:
    """A third of a forecast's outcomes, or the one value where it is certain."""
    return median[:, None] if outcomes is None else outcomes[:, 1::3]
