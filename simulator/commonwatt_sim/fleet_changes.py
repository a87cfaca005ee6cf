"""A site with its batteries changed."""

from collections.abc import Sequence

from commonwatt.settings.batteries import ListedBattery
from commonwatt.settings.plant import NO_BATTERY
from commonwatt.settings.site import Site


def setting_of(site: Site, battery: ListedBattery, key: str) -> str:
    """The dotted key that sets `key` for this battery."""
    ids = [one.id for one in site.batteries]
    return f"batteries.{ids.index(battery.id)}.{key}" if battery.id in ids else f"battery.{key}"


def with_batteries(site: Site, batteries: Sequence[ListedBattery]) -> Site:
    """These take the place of both `[battery]` and `[[batteries]]`."""
    changed = site.model_copy(update={"battery": NO_BATTERY, "batteries": list(batteries)})
    changed.model_fields_set.discard("battery")
    return changed
