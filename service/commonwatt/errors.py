"""The errors that commonwatt raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from commonwatt.words.details import detail


class InputError(ValueError):
    """A setting, file or argument cannot be used. The message names it, and the remedy."""


class PlanningError(RuntimeError):
    """No trustworthy plan could be made."""


class CheckError(RuntimeError):
    """A result failed one of its own consistency checks, so it is not reported."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put a key or a file before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Name the choice nearest to `word`, or list the choices if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return detail("did_you_mean", name=by_folded[nearest[0]])
    names = list(by_folded.values())
    return detail("choose_from", names=", ".join(names[:30]) + (", ..." if len(names) > 30 else ""))
