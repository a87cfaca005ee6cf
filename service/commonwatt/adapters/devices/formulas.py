"""Sums and differences of named values, such as `drawn - fed` or `0.5 * power_kw`."""

import re
from collections.abc import Callable
from functools import cache

_NUMBER, _NAME = r"\d+(?:\.\d+)?(?:e-?\d+)?", r"[A-Za-z_]\w*"
_TERM = re.compile(rf"\s*([+-]?)\s*(?:({_NUMBER})(?:\s*\*\s*({_NAME}))?|({_NAME}))\s*", re.ASCII)


@cache
def terms_of(formula: str) -> tuple[tuple[float, str | None], ...]:
    """Each term's factor and name. A number on its own has no name."""
    terms: list[tuple[float, str | None]] = []
    position = 0
    while position < len(formula) or not terms:
        match = _TERM.match(formula, position)
        if not match or (terms and not match[1]):
            raise ValueError("not a sum such as 'a + b - c' or '0.5 * a'")
        terms.append((float(match[1] + (match[2] or "1")), match[3] or match[4]))
        position = match.end()
    return tuple(terms)


def names_in(formula: str) -> list[str]:
    return [name for _, name in terms_of(formula) if name]


def evaluate(formula: str, value_of: Callable[[str], float | None]) -> float | None:
    """The result is None if any value in the formula is None."""
    total = 0.0
    for factor, name in terms_of(formula):
        if (value := value_of(name) if name else 1.0) is None:
            return None
        total += factor * value
    return total
