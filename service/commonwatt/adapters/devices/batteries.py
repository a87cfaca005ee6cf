"""Which batteries a site has, for code that serves one at a time."""

from commonwatt.errors import InputError, suggest
from commonwatt.settings.batteries import SITE_BATTERY
from commonwatt.settings.site import Site
from commonwatt.words.details import detail

BATTERY = "controller"
_MOST_NAMED = 8


def each_alone(site: Site) -> dict[str, Site]:
    """By id, the site as if it had only that battery."""
    if not site.batteries:
        return {SITE_BATTERY: site}
    return {battery.id: site.of_battery(battery.id) for battery in site.fleet}


def controller_key(battery_id: str) -> str:
    """What its device is called in messages."""
    return BATTERY if battery_id == SITE_BATTERY else f"batteries.{battery_id}.{BATTERY}"


def chosen_id(ids: list[str], given: str | None) -> str:
    """The battery that an order is for. A site's only one need not be named."""
    if given is None and len(ids) > 1:
        listed = ", ".join(ids[:_MOST_NAMED]) + ", ..." * (len(ids) > _MOST_NAMED)
        raise InputError(detail("name_a_battery", count=len(ids), ids=listed))
    if given is not None and given not in ids:
        raise InputError(detail("no_such_battery", battery=given, hint=suggest(given, ids)))
    return given or ids[0]


def chosen_battery(site: Site, given: str | None) -> str:
    return chosen_id([battery.id for battery in site.fleet] or [SITE_BATTERY], given)
