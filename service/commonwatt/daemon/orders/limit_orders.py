"""Set or clear a timed limit, whichever way the word arrives."""

import math
from dataclasses import replace

from commonwatt.adapters.payloads import LimitPayload
from commonwatt.connections.timed import TimedLimit
from commonwatt.control.manager import Manager
from commonwatt.errors import InputError
from commonwatt.words.details import detail

_LEAST_WATTS, _MOST_RATINGS = 1000, 20
"""A limit beyond both is taken for watts."""


def obey_limit(order: LimitPayload, manager: Manager, now: float, via: str) -> bool:
    """Returns whether anything has changed."""
    timed = manager.timed_limits
    changes = timed.changes
    if order.member not in timed.circuits:
        raise InputError(detail("limit_on_idle_meter", member=order.member))
    if order.action == "clear":
        if not manager.clear_limits(order.member, order.id) and order.id is not None:
            raise InputError(detail("no_such_limit", id=order.id))
    else:
        limit = order.message(now, via)
        _check_unit(limit, manager)
        if not (via == "MQTT" and _is_repeated(limit, manager)):
            manager.set_limit(limit)
    return timed.changes != changes


def _is_repeated(limit: TimedLimit, manager: Manager) -> bool:
    """A broker may deliver a message twice, and its minutes would then count from each arrival."""
    return limit.minutes is not None and any(
        old.until > limit.start
        and replace(old, start=limit.start, until=limit.until, id=0) == limit
        for old in (record.limit for record in manager.timed_limits.records)
    )


def _check_unit(limit: TimedLimit, manager: Manager) -> None:
    usual = [kw for kw in manager.timed_limits.circuits[limit.member].limit if kw < math.inf]
    size_kw = max([sum(one.rating_kw for one in manager.batteries), *usual])
    kw = max(limit.import_kw or 0.0, limit.export_kw or 0.0)
    if kw >= _LEAST_WATTS and kw > _MOST_RATINGS * size_kw:
        raise InputError(detail("limit_in_watts", kw=kw, meant_kw=kw / 1000))
