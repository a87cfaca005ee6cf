"""Whether the batteries that are to hold a limit may use their full power for it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from commonwatt.adapters.devices.batteries import each_alone
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.journal.schema import FILE_NAME
from commonwatt.connections.site import Connections
from commonwatt.daemon.checks.finding import Finding
from commonwatt.daemon.commissioning.record import has_pass
from commonwatt.errors import InputError
from commonwatt.settings.site import Site


def check_held_limits(site: Site) -> Iterator[Finding]:
    if not site.has_battery:
        return
    connections = Connections(site)
    holders = [
        battery.id
        for battery in site.fleet
        if any(one.is_held for one in connections.circuit_behind(battery.behind).limited_path())
    ]
    try:
        saved = _saved_state(site) if holders else {}
    except (sqlite3.Error, InputError) as error:
        yield Finding("hold_limit", "note", f"the passes of `commission` cannot be read. {error}")
        return
    alone = each_alone(site)
    if lacking := [f"'{name}'" for name in holders if not has_pass(alone[name], saved, name)]:
        yield Finding(
            "hold_limit",
            "note",
            f"{', '.join(lacking) if site.batteries else 'the battery'} did not pass "
            "commissioning yet. While a battery's direction is unchecked, it covers only "
            "part of a large excess.",
        )


def _saved_state(site: Site) -> dict[str, Any]:
    if not (file := site.storage.directory / FILE_NAME).exists():
        return {}
    with closing(Journal(file, read_only=True)) as journal:
        return journal.state()
