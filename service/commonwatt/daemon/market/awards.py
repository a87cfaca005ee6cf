"""Check an award of reserve, and put it in force."""

from itertools import pairwise

from commonwatt.adapters.market_payloads import AwardPayload
from commonwatt.control.manager import Manager
from commonwatt.errors import InputError
from commonwatt.planning.problem import Limits
from commonwatt.planning.reserve_bounds import Needs
from commonwatt.settings.base import given_or
from commonwatt.timebase import DAY, floor_to, iso
from commonwatt.words.details import detail

FURTHEST_DAYS = 8


def accept_award(award: AwardPayload, manager: Manager, now: float, via: str) -> None:
    """All of it or nothing. Steps that are over stay as they were."""
    site, sold = manager.site, manager.commitments
    if not (reserve := site.reserve) or not manager.is_obeyed:
        raise InputError(detail("award_unasked"))
    new = Limits.of(site.combined, site.combined.capacity_kwh)
    needs = Needs.of(reserve.power_margin, reserve.energy_minutes, new.values)
    most_kw = min(needs.most_for_battery_kw(new), given_or(reserve.max_kw, float("inf")))
    blocks = sorted((b.start.timestamp(), b.end.timestamp(), b.kw) for b in award.blocks)
    for start, end, kw in blocks:
        if start % sold.step_seconds or end % sold.step_seconds or end <= start:
            minutes = site.planner.step_minutes
            raise InputError(detail("award_off_steps", start=iso(start), minutes=minutes))
        if kw > most_kw + 1e-6:
            raise InputError(detail("award_too_large", kw=kw, most_kw=most_kw))
    for (_, end, _), (start, _, _) in pairwise(blocks):
        if start < end:
            raise InputError(detail("award_overlaps", start=iso(start)))
    if not now < blocks[-1][1] <= now + FURTHEST_DAYS * DAY:
        raise InputError(detail("award_out_of_time", days=FURTHEST_DAYS))
    before = sold.awards
    for start, end, kw in blocks:
        manager.award(max(int(start), floor_to(now, sold.step_seconds)), int(end), kw)
    if sold.awards != before:
        manager.recorder.event(now, "award", award.model_dump(mode="json") | {"via": via})
