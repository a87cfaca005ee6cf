"""Check an operator's correction, work it out from the journal, and enter it in the books."""

import unicodedata
from collections import defaultdict
from typing import Self

import numpy as np
from pydantic import model_validator

from commonwatt.adapters.devices.batteries import chosen_battery
from commonwatt.adapters.journal.correction import Correction, Summary
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.payloads import Payload, Time, moment
from commonwatt.arrays import Floats
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.errors import InputError
from commonwatt.market.corrections import Step, booked_ids, booked_pool, corrected, sums, voided
from commonwatt.market.ledger import Ledger
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, floor_to, iso

LONGEST_DAYS = 31
LONGEST_REASON = 500
_LEAST_SHARE_METERED = 0.5


class CorrectionOrder(Payload):
    start: Time
    end: Time
    reason: str
    kwh: tuple[float, float] | None = None
    """Charged and discharged. Without them the period is voided."""
    battery: str | None = None
    """Without it, voiding is for all batteries."""

    @property
    def span(self) -> tuple[float, float]:
        return self.start.timestamp(), self.end.timestamp()

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        if fault := objection(*self.span, self.reason, self.kwh):
            raise ValueError(fault)
        return self


def objection(start: float, end: float, reason: str, kwh: tuple[float, float] | None) -> str | None:
    """What is wrong with an order, whatever the books hold."""
    if odd := [time for time in (start, end) if time % HOUR]:
        return f"Only whole hours of UTC can be corrected, and {iso(odd[0])} is within one"
    if not 0 < end - start <= LONGEST_DAYS * DAY + HOUR:  # A month may have a clock change.
        return f"The period must end after it starts, and last at most {LONGEST_DAYS} days"
    if kwh and not all(0 <= value < float("inf") for value in kwh):
        return "Each energy must be a number of kWh, 0 or more"
    if len(reason) > LONGEST_REASON:
        return f"The reason has {len(reason):,} characters; the limit is {LONGEST_REASON}"
    if not reason.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in reason):
        return "The reason must be one line of text"
    return None


def check_closed(order: CorrectionOrder, ledger: Ledger, now: float) -> None:
    start, end = order.span
    unclosed = [time for time in (*ledger.open_times, max(now, start)) if start <= time < end]
    if unclosed:
        raise InputError(
            f"The hour from {iso(floor_to(min(unclosed), HOUR))} is still open. The daemon closes "
            "an hour once it is over, its price is known and the battery has reported again."
        )


def work_out(
    order: CorrectionOrder, site: Site, journal: Journal, now: float, via: str
) -> Correction:
    """This changes nothing, and may be slow."""
    start, end = order.span
    old = [Step(*step) for step in journal.ledger(start, end)]
    if not old:
        raise InputError(f"Nothing is booked from {iso(start)} to {iso(end)}.")
    name = None
    if order.kwh is not None or order.battery is not None:
        name = chosen_battery(site, order.battery)
    if name is None or (order.kwh is None and all(booked_ids(step) == [name] for step in old)):
        new = voided(old)
    else:
        _check_filled(old, start, end)
        pool = booked_pool(site, old, name)
        charged_kwh, discharged_kwh = order.kwh or (0.0, 0.0)
        new = corrected(pool, old, charged_kwh, discharged_kwh, _host_kwh(pool, journal, old), name)
    summary = Summary(
        time=moment(now),
        via=via,
        reason=order.reason,
        action="voided" if order.kwh is None else "corrected",
        start=order.start,
        end=order.end,
        before=sums(old),
        after=sums(new),
        battery=order.battery,
    )
    return Correction(summary, old, new)


def enter(correction: Correction, ledger: Ledger, recorder: BatchRecorder) -> None:
    """The next batch then holds both the new rows and the totals that they lead to."""
    before = correction.summary.before
    for name, after in correction.summary.after.items():
        ledger.totals[name] = ledger.totals.get(name, 0.0) - before.get(name, 0.0) + after
    if ledger.late:
        for time, seconds, row in correction.new:
            ledger.late.wait_again(time, seconds, row)
    recorder.correction(correction)


def _check_filled(steps: list[Step], start: float, end: float) -> None:
    """An hour without rows has no conditions to price its energy on."""
    ends = [start, *(step.time + step.seconds for step in steps)]
    for expected, found in zip(ends, [*(step.time for step in steps), end], strict=True):
        if found != expected:
            raise InputError(
                f"The hour from {iso(floor_to(min(expected, found), HOUR))} is not booked, or not "
                "in whole. Correct the hours before and after it separately."
            )


def _host_kwh(site: Site, journal: Journal, steps: list[Step]) -> dict[int, list[float]]:
    """The host's own PV and load decide what the battery was worth, and no ledger row has them."""
    if not (host := site.host):
        return {}
    # An hour that waited for its price may be booked in other steps than it was metered in.
    seen: dict[int, Floats] = defaultdict(lambda: np.zeros(3))
    for time, seconds, members in journal.members(steps[0].time, sum(steps[-1][:2])):
        pv, load, share = members.get(host.id, [0.0] * 3)
        for minute in range(time, time + seconds, 60):
            seen[minute] += share * np.array([pv / seconds, load / seconds, 1])
    metered = {}
    for time, seconds, _ in steps:
        *kwh_a_second, share = np.mean([seen[m] for m in range(time, time + seconds, 60)], axis=0)
        if share < _LEAST_SHARE_METERED:
            raise InputError(
                f"The battery is behind '{host.id}', whose meter has too few readings from "
                f"{iso(time)} to price other energy. That hour can only be voided."
            )
        metered[time] = [float(kwh * seconds / share) for kwh in kwh_a_second]
    return metered
