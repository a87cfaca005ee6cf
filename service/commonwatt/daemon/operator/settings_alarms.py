"""Standing alarms about the settings that a daemon runs on."""

from commonwatt.control.manager import Manager
from commonwatt.daemon.operator.site_file import WatchedSiteFile
from commonwatt.errors import InputError
from commonwatt.settings.site import Site

_MOST_NAMED = 5


def review_settings(file: WatchedSiteFile, manager: Manager, now: float) -> None:
    """This may read the file, so it is not for the control thread."""
    pending, alarms = file.pending(), manager.alarms
    is_bad = isinstance(pending, InputError)
    alarms.set_("site_file_bad", str(pending).partition("\n")[0] if is_bad else None, now)
    keys = "" if isinstance(pending, InputError) else ", ".join(pending[:_MOST_NAMED])
    alarms.set_("site_file_changed", keys and f"The site file differs in {keys}.", now)
    alarms.set_("prices_not_real", _unreal_prices(manager.site), now)
    alarms.set_("journal_differs", other_battery(manager.kept_for, manager.site.identity), now)


def other_battery(kept_for: tuple[object, ...], identity: tuple[str, float]) -> str | None:
    """What to say of a journal that was begun for another site or capacity."""
    if kept_for == identity:
        return None
    before, now = (f"site '{name}' with {kwh:g} kWh" for name, kwh in (kept_for, identity))
    return f"The journal is of {before}, but the site file is of {now}."


def _unreal_prices(site: Site) -> str | None:
    price = site.inputs.price
    if price.feeds or price.file is None:
        return None
    if "synthetic" in f"{price.file.name} {price.column}".casefold():
        return f"The prices in {price.file.name} are synthetic."
    if price.align == "calendar":
        return f"The prices in {price.file.name} are laid over this year from another."
    return None
