"""Where an operator's command goes."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from commonwatt.cli.common import open_site
from commonwatt.errors import CheckError, InputError
from commonwatt.money import Money

if TYPE_CHECKING:
    from commonwatt.adapters.state_payload import StatePayload
    from commonwatt.settings.site import Site

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Target:
    folder: Path
    site: "Site | None"
    """None if the daemon was found without the site file."""
    daemons_zone: str = "UTC"
    daemons_money: Money = field(default_factory=Money)

    @property
    def money(self) -> Money:
        return self.site.money if self.site else self.daemons_money

    @property
    def zone(self) -> ZoneInfo:
        return self.site.zone if self.site else ZoneInfo(self.daemons_zone)

    def site_of_stopped(self) -> "Site":
        if self.site is None:
            raise CheckError("The daemon has just stopped. Nothing was changed.")
        return self.site


def reach(site_file: Path, assignments: list[str] | None, command: str = "status") -> Target:
    """A daemon that runs on this file goes before whatever the file says by now."""
    from commonwatt.daemon.orders.locating import folders_of
    from commonwatt.settings.loading import parse_assignments

    chosen = parse_assignments(assignments or []).get("storage.directory")
    folders = [site_file.absolute().parent / str(chosen)] if chosen else [*folders_of(site_file)]
    try:
        site = open_site(site_file, assignments)
        site.require_parts_for(command)
    except InputError as error:
        if not (target := _running(folders)):
            raise
        log.warning("%s\nThe daemon runs on the settings that it last took.", error)
        return target
    own = site.storage.directory
    elsewhere = _running([folder for folder in folders if folder.resolve() != own.resolve()])
    if elsewhere and not _state_in(own):
        return elsewhere
    return Target(own, site)


def _running(folders: list[Path]) -> Target | None:
    for folder in folders:
        if state := _state_in(folder):
            return Target(folder, None, state.timezone, Money(state.currency, state.language))
    return None


def _state_in(folder: Path) -> "StatePayload | None":
    from commonwatt.daemon.orders.command_socket import ask
    from commonwatt.daemon.orders.orders import Order

    return ask(folder, Order())
