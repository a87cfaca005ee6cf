"""Alarms about days that were not sold, and about sales that the settings no longer cover."""

from commonwatt.control.manager import Manager
from commonwatt.words.details import detail, joined


def review_markets(manager: Manager, now: float) -> None:
    site, sold, bidder = manager.site, manager.commitments, manager.bidder
    missed = bidder.missed(now) if bidder else []
    messages = [
        detail("no_reserve", day=str(day))
        if gate == "reserve"
        else detail("no_schedule", day=str(day))
        for gate, day in missed
    ]
    manager.alarms.set_("gate_missed", joined(messages), now)
    off = {} if site.market.bids else {"market.bids": sold.schedule.copy()}
    if not site.reserve:
        off["[reserve]"] = sold.offered | sold.awarded
    unkept = [
        detail("sold_but_off", setting=setting)
        for setting, table in off.items()
        if any(kw and time + sold.step_seconds > now for time, kw in table.items())
    ]
    manager.alarms.set_("market_off", joined(unkept), now)
