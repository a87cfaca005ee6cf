"""Find the settings that a command would ignore, and warn of them."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from functools import cache, wraps
from typing import Literal, NamedTuple, ParamSpec, TypeVar
from weakref import WeakValueDictionary

from commonwatt.settings.effects.cautions import cautions
from commonwatt.settings.effects.keys import Setting, changed_settings, match_length
from commonwatt.settings.effects.rule import Rule
from commonwatt.settings.effects.rules import RULES
from commonwatt.settings.effects.table import COMMANDS, PRICING, row_of
from commonwatt.settings.effects.use import Use
from commonwatt.settings.site import Site

log = logging.getLogger(__name__)

_MOST_KEYS_NAMED = 8
_P = ParamSpec("_P")
_R = TypeVar("_R")

_warned: WeakValueDictionary[tuple[int, str], Site] = WeakValueDictionary()
"""A script may plan one site for every hour of a year."""
_is_inside_a_command: ContextVar[bool] = ContextVar("is_inside_a_command", default=False)


class Ignored(NamedTuple):
    paths: tuple[str, ...]
    rule: Rule

    def message(self, commands: Sequence[str]) -> str:
        named, more = self.paths[:_MOST_KEYS_NAMED], len(self.paths) - _MOST_KEYS_NAMED
        keys = in_words([*named, f"{more:,} more"] if more > 0 else named)
        verb = "has" if len(self.paths) == 1 else "have"
        # The replay of a design follows more settings than the choice of that design does.
        names = ["`size`'s own model" if c == "size" else f"`{c}`" for c in commands]
        where = in_words(names, "or")
        return f"{keys} {verb} no effect on {where}, because {self.rule.cause}. {self.rule.remedy}"


def in_words(items: Sequence[str], joint: str = "and") -> str:
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def classify(key: str, command: str) -> Literal["effect", "irrelevant", "warning"]:
    """What holds on any site. Rules with a condition can turn the first two into a warning."""
    if any(rule.when is None for rule in rules_for(key, command)):
        return "warning"
    return "effect" if command in row_of(key).commands else "irrelevant"


@cache
def rules_for(key: str, command: str) -> list[Rule]:
    return [
        rule
        for rule in RULES
        if command in (rule.on or row_of(key).commands) and match_length(rule.keys, key)
    ]


def ignored_settings(
    site: Site, command: str, *, variants: Iterable[Site] = (), compare: bool = False
) -> list[Ignored]:
    """`variants` are the sites that a study runs. A key is ignored only if all of them ignore it.

    `compare` is the flag of `backtest`.
    """
    also_realistic = compare or (command == "study" and site.study.realistic)
    rules: dict[str, Rule | None] = {}
    for variant in list(variants) or [site]:
        use = Use(variant, also_realistic)
        for setting in changed_settings(variant):
            if rules.get(setting.path, True):
                rules[setting.path] = _broken_rule(setting, use, command)
    return [
        Ignored(tuple(path for path in rules if rules[path] is rule), rule)
        for rule in dict.fromkeys(filter(None, rules.values()))
    ]


def _broken_rule(setting: Setting, use: Use, command: str) -> Rule | None:
    rules = rules_for(setting.key, command)
    rule = next((r for r in rules if r.when is None or r.when(use, setting.table)), None)
    is_in_front = (  # The front is a study.
        command == "size" and use.site.sizing.front and classify(setting.key, "study") == "effect"
    )
    return _broken_rule(setting, use, "study") if rule and is_in_front else rule


def warnings_of_any_command(site: Site) -> list[str]:
    """`settle` and `size` are left out where they would refuse the site."""
    sizing, commands = site.sizing, dict.fromkeys(COMMANDS, site.has_battery)
    commands["settle"] = site.has_members
    commands["size"] = site.has_members and any((sizing.pv, sizing.wind, sizing.battery))
    found: dict[Ignored, list[str]] = {}
    for command in filter(commands.get, commands):
        for ignored in ignored_settings(site, command):
            found.setdefault(ignored, []).append(command)
    return [*(ignored.message(names) for ignored, names in found.items()), *cautions(site)]


def warn_of_ignored_settings(
    site: Site, command: str, *, variants: Iterable[Site] = (), compare: bool = False
) -> None:
    """Log each warning, once for a site. The arguments are those of `ignored_settings`.

    A site that lacks a whole part is refused first, since warnings would only bury that.
    """
    if _is_inside_a_command.get():
        return
    site.require_parts_for(command)
    variants = list(variants) or [site]
    found = ignored_settings(site, command, variants=variants, compare=compare)
    messages = [ignored.message([command]) for ignored in found]
    if command in PRICING:
        messages += [text for variant in variants for text in cautions(variant)]
    for message in messages:
        if (id(site), message) not in _warned:
            _warned[id(site), message] = site
            log.warning("%s", message)


def warns_of_ignored_settings(command: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """For a command that runs others on sites of its own making. Those then warn of nothing."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        @wraps(function)
        def warning(*args: _P.args, **kwargs: _P.kwargs) -> _R:
            if isinstance(site := args[0] if args else kwargs.get("site"), Site):
                warn_of_ignored_settings(site, command)
            token = _is_inside_a_command.set(True)
            try:
                return function(*args, **kwargs)
            finally:
                _is_inside_a_command.reset(token)

        return warning

    return decorate
