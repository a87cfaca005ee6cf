"""The site file of a running daemon: whether it has changed, and what a reload can take."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from commonwatt.errors import InputError
from commonwatt.settings.loading import load_site
from commonwatt.settings.members import Member
from commonwatt.settings.site import Site

NEEDS_RESTART = (
    *("site.id", "site.currency", "battery.behind", "planner.step_minutes"),
    *("mqtt", "controller", "meters", "influxdb", "storage", "web"),
)
"""Connections are made once, and the open hour's books have one currency, step and meter."""


class WatchedSiteFile:
    """`overrides` are those of `--set`, which stay in force."""

    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.path, self._overrides = path.absolute(), overrides
        self.in_force = load_site(path, overrides)
        self._seen: tuple[object, Site | InputError] = None, self.in_force

    def load(self) -> Site:
        """The file as it is now. Raises InputError unless a running daemon can take it."""
        site = load_site(self.path, self._overrides)
        if lasting := [*_needing_restart(self.in_force, site)]:
            raise InputError(f"A change of {', '.join(lasting)} needs a restart.")
        return site

    def pending(self) -> list[str] | InputError:
        """The keys that differ from those in force, or what is wrong with the file."""
        stamp: object = False
        with suppress(OSError):
            status = self.path.stat()
            stamp = status.st_mtime_ns, status.st_size, status.st_ino
        if stamp != self._seen[0]:
            try:
                self._seen = stamp, load_site(self.path, self._overrides)
            except InputError as error:
                self._seen = stamp, error
        site = self._seen[1]
        return site if isinstance(site, InputError) else changed_keys(self.in_force, site)


def changed_keys(old: Site, new: Site) -> list[str]:
    """Each is named as `section.key`, or by the name of its list."""
    if old is new:
        return []
    before, keys = old.model_dump(), []
    for name, section in new.model_dump().items():
        if isinstance(section, dict) and isinstance(before[name], dict):
            keys += [f"{name}.{key}" for key in section if section[key] != before[name][key]]
        elif section != before[name]:
            keys.append(name)
    # Merely naming [incentive] switches it on under a netted tariff.
    return keys or ["incentive"] * (old.paid_incentive != new.paid_incentive)


def check_metered_members(site: Site, members: Sequence[Member]) -> None:
    ids = {None, *(member.id for member in members)}
    if gone := [meter.member for meter in site.meters if meter.member not in ids]:
        raise InputError(f"[[meters]] still has a meter of '{gone[0]}', who is no member.")


def _places(site: Site) -> dict[str, object]:
    return {battery.id: (battery.behind, battery.controller) for battery in site.batteries}


def _needing_restart(old: Site, new: Site) -> Iterator[str]:
    for key in changed_keys(old, new):
        if key in NEEDS_RESTART or key.partition(".")[0] in NEEDS_RESTART:
            yield key
    if _places(old) != _places(new):
        yield "which batteries there are, or of their controller or behind,"
    if old.inputs.pushed() != new.inputs.pushed():
        yield "the inputs that have an mqtt feed"
