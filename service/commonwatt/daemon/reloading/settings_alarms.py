"""Standing alarms about the settings that a daemon runs on."""

from commonwatt.control.manager import Manager
from commonwatt.daemon.reloading.site_file import WatchedSiteFile
from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt.words.details import Detail, detail

_MOST_NAMED = 5


def review_settings(file: WatchedSiteFile, manager: Manager, now: float) -> None:
    """This may read the file, so it is not for the control thread."""
    pending, alarms = file.pending(), manager.alarms
    if isinstance(pending, InputError):
        cause = str(pending).partition("\n")[0]
        alarms.raise_("site_file_bad", detail("site_file_bad", cause=cause), now)
    else:
        alarms.clear_("site_file_bad")
    keys = "" if isinstance(pending, InputError) else ", ".join(pending[:_MOST_NAMED])
    alarms.set_("site_file_changed", detail("site_file_changed", keys=keys) if keys else None, now)
    alarms.set_("prices_not_real", _unreal_prices(manager.site), now)
    for battery in manager.batteries:
        doubt = other_battery(manager.kept_for[battery.id], manager.identities[battery.id])
        alarms.set_("journal_differs", doubt, now, battery.label)


def other_battery(kept_for: tuple[object, ...], identity: tuple[str, float]) -> Detail | None:
    """What to say of a journal that was begun for another site or capacity."""
    if kept_for == identity:
        return None
    before, now = (
        detail("site_and_capacity", name=name, kwh=kwh) for name, kwh in (kept_for, identity)
    )
    return detail("journal_differs", before=before, now=now)


def _unreal_prices(site: Site) -> Detail | None:
    price = site.inputs.price
    if price is None or price.feeds or price.file is None:
        return None
    if "synthetic" in f"{price.file.name} {price.column}".casefold():
        return detail("prices_synthetic", file=price.file.name)
    if price.align == "calendar":
        return detail("prices_of_another_year", file=price.file.name)
    return None
