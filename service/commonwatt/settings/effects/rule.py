"""A case in which a user would expect a key to take effect, and it does not."""

from collections.abc import Callable
from typing import Any, NamedTuple

from commonwatt.settings.effects.use import Use

IN_THE_REPLAY = "The replay of the design counts it."


class Rule(NamedTuple):
    keys: str
    cause: str
    """Completes "It has no effect, because ..."."""
    remedy: str
    when: Callable[[Use, Any], object] | None = None
    """Given the use and the table that holds the key. By default always."""
    on: tuple[str, ...] = ()
    """By default, the commands in which the key would take effect."""
