"""Columns that are parts of one series, as a meter's tariffs are."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from commonwatt.errors import InputError
from commonwatt.series.series import Kind, Series
from commonwatt.timebase import HOUR

_TARIFFS = (
    r"(?:t|f|tariff?[ae]?|tarief|rate|fascia)[ _-]?[1-4]|(?<=[12]\.8\.)[1-4]",
    r"high|low|hoog|laag|ht|nt|hp|hc|day|night|dag|nacht|(?:off[ _-]?)?peak",
)
_TARIFF = re.compile(rf"(?<![a-z0-9])(?:{'|'.join(_TARIFFS)})(?![a-z0-9])")


def added(parts: Mapping[str, Series]) -> Series:
    """Energy by column, summed over the time that all have. Their intervals may differ."""
    edges = np.unique(np.concatenate([t for p in parts.values() for t in (p.starts, p.ends)]))
    starts, ends = edges[:-1], edges[1:]
    total, having = np.zeros(len(starts)), np.zeros(len(starts), np.int64)
    for part in parts.values():
        row = (np.searchsorted(part.starts, starts, side="right") - 1).clip(0)
        total += part.values[row] * ((ends - starts) / (part.ends - part.starts)[row])
        having += (part.starts[row] <= starts) & (starts < part.ends[row])
    if not (whole := having == len(parts)).any():
        raise InputError("there is no time at which all of these columns have a value.")
    common = [
        n for n in next(iter(parts.values())).notes if all(n in p.notes for p in parts.values())
    ]
    own = [f"{name}: {n}" for name, part in parts.items() for n in part.notes if n not in common]
    if seconds := (ends - starts)[(having > 0) & ~whole].sum():
        own.append(
            f"The sum lacks {seconds / HOUR:,.4g} h in which only some columns have a value."
        )
    return Series(Kind.ENERGY, starts[whole], ends[whole], total[whole], (*common, *own))


def other_tariffs(chosen: Sequence[str], offered: Sequence[str]) -> Iterator[str]:
    """A note, if columns that differ from the chosen ones only in their tariff are left out."""
    stems = {_stem(name) for name in chosen if _TARIFF.search(name.casefold())}
    if stems and (others := [n for n in offered if n not in chosen and _stem(n) in stems]):
        listed = ", ".join(f'"{name}"' for name in (*chosen, *others))
        yield (
            f"It also has {', '.join(map(repr, others))}. If these are tariffs of one meter, add "
            f"them up with column = [{listed}]."
        )


def _stem(name: str) -> str:
    return _TARIFF.sub("*", name.casefold())
