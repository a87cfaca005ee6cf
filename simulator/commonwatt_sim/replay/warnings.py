"""What a user should know about a site and its data before trusting a replay."""

import logging
from collections.abc import Iterator

from commonwatt.ageing.measured_range import outside_measured_range
from commonwatt.connections.limits import COMMUNITY
from commonwatt.connections.site import Connections
from commonwatt.connections.tariffs import tariffs_out_of_date
from commonwatt.history import History
from commonwatt.market.caveats import caveats
from commonwatt.series.members import all_members
from commonwatt.series.read import Files
from commonwatt.settings.effects.countries import preset_out_of_date, too_many_for_rounds
from commonwatt.settings.inputs import LIMITS
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR
from commonwatt_sim.replay.pv_plants import curtailable_kwh

log = logging.getLogger(__name__)

_ROUNDING_KW = 1e-6


def warn_about_replay(site: Site, history: History, steps: int) -> None:
    for warning in replay_warnings(site, history, steps):
        log.warning(warning)


def replay_warnings(site: Site, history: History, steps: int) -> Iterator[str]:
    connections = Connections(site)
    for one in site.fleet:
        name = f"Battery '{one.id}': " if site.batteries else ""
        yield from (name + text for text in outside_measured_range(site.of_battery(one.id)))
    yield from caveats(site, history)
    first, last = history.origin, history.origin + history.step_seconds * (steps - 1)
    yield from tariffs_out_of_date(site, first, last)
    yield from preset_out_of_date(site, first, last)
    yield from too_many_for_rounds(site, lambda: len(all_members(site, Files())))
    for host in filter(None, site.pools()):
        if not all(
            map(connections.of_member(site.member(host)).membership.includes, (first, last))
        ):
            yield f"The battery stays idle while its host, '{host}', is not a member."
    if names := history.estimated_members(steps):
        yield (
            f"The files of {', '.join(map(repr, names[:5]))}{' and others' * (len(names) > 5)} "
            "lack dates that the replay repeats while they are members. Those are estimated from "
            'their nearest days. To avoid that, give a whole year, with align = "calendar" if '
            "it is another one."
        )
    if connections.grid.meter == COMMUNITY and not site.grid.hold_limit:
        yield from _passed_limits(site, history, connections)
    if history.load_kwh.min() < 0:
        yield (
            "The load is negative at times, so it is read as a net meter. Self-consumption and "
            "self-sufficiency then leave out the PV that is used behind that meter."
        )


def _passed_limits(site: Site, history: History, connections: Connections) -> Iterator[str]:
    """An excess that plants can hold back passes no limit."""
    step, hours = history.step_seconds, history.step_seconds / HOUR
    draw_kwh = (
        connections.battery.limit.curtailed_kwh(history.host_draw_kwh, step) - history.net_kwh
    )
    spared_kwh = curtailable_kwh(site, history.played(0, len(history)))
    flows_kw = draw_kwh / hours, -(draw_kwh + spared_kwh) / hours
    limits_kw = connections.grid.limits_kw(history)
    for key, kw, limit_kw in zip(LIMITS, flows_kw, limits_kw, strict=True):
        if passed := hours * (kw > limit_kw + _ROUNDING_KW).sum():
            name = f"its {key.replace('_', ' ')}" if getattr(site.inputs, key) else f"grid.{key}_kw"
            yield (
                f"Without the battery, the community passes {name} in {passed:,g} h of the data. "
                "The battery never adds to that. To have it cover the excess, set "
                "grid.hold_limit = true."
            )
